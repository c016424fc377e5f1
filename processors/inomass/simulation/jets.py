"""Jets from the generator's partons or hadrons, as a detector would measure and tag them."""

from typing import Any

import awkward as ak
import numpy as np
import vector

from inomass.config.generator import Generator
from inomass.kinematics.arrays import Floats, as_vectors
from inomass.simulation.cascades import Particles, transverse_sum

_RADIUS = 0.4
_CALORIMETER_ETA, _TRACKER_ETA = 4.5, 2.5
# In GeV. Softer jets than the first rarely fluctuate up to the second, from which jets are kept.
_CLUSTERED_PT, _KEPT_PT = 10.0, 15.0
_LABELLING_PT = 5.0
_CHARM, _BOTTOM = 4, 5


def with_jets(
    columns: dict[str, Any],
    partons: Particles,
    settings: Generator,
    rng: np.random.Generator,
    heavy_flavour: Particles | None = None,
) -> dict[str, Any]:
    """Add anti-kt jets to the branches of a NanoAOD file, and their errors to its MET.

    Parameters
    ----------
    columns
        The branches of N events, with `MET_pt` and `MET_phi`.
    partons
        All that those events show beside their leptons, in GeV.
    settings
        The jets' resolution and the rates of b tags.
    rng
        Draws both.
    heavy_flavour
        What labels a jet as b or c, by the code 5 or 4. The default is the quarks among `partons`.
    """
    events = len(columns["MET_pt"])
    true = _cluster(partons, heavy_flavour or partons, events)
    momenta, flavour = as_vectors(true.momenta), true.pdg_id
    noise, stochastic, constant = settings.jet_resolution
    resolution = np.sqrt((noise / momenta.rho) ** 2 + stochastic**2 / momenta.rho + constant**2)
    response = rng.normal(1, resolution)
    kept = response * momenta.rho > _KEPT_PT

    rate = np.select([flavour == _BOTTOM, flavour == _CHARM, True], settings.tag_rates)
    tagged = (rng.random(len(rate)) < rate) & (np.abs(momenta.eta) < _TRACKER_ETA)
    floats = {
        "pt": response * momenta.rho,
        "eta": momenta.eta,
        "phi": momenta.phi,
        "mass": response * np.maximum(momenta.tau, 0),
        "btagDeepFlavB": tagged,
    }
    flat = ak.zip({name: values[kept].astype(np.float32) for name, values in floats.items()})
    jets = ak.unflatten(flat, np.bincount(true.event[kept], minlength=events))

    errors = true._replace(momenta=true.momenta * (kept * (response - 1))[:, None])
    met = columns["MET_pt"] * np.exp(1j * columns["MET_phi"])
    met = met - transverse_sum([errors], events) @ [1, 1j]
    return columns | {
        "Jet": jets[ak.argsort(jets.pt, ascending=False)],
        "MET_pt": np.abs(met).astype(np.float32),
        "MET_phi": np.angle(met).astype(np.float32),
    }


def _cluster(partons: Particles, labels: Particles, events: int) -> Particles:
    """The true jets in the order of their events, each coded by its heaviest quark: 5, 4 or 0."""
    import fastjet

    seen, labels = _in_calorimeter(partons), _in_calorimeter(labels)
    definition = fastjet.JetDefinition(fastjet.antikt_algorithm, _RADIUS)
    jets = fastjet.ClusterSequence(_by_event(seen, events), definition).inclusive_jets(
        _CLUSTERED_PT
    )

    flavour = np.zeros(ak.sum(ak.num(jets)), np.int64)
    hard = np.hypot(*labels.momenta.T[:2]) > _LABELLING_PT
    for code in (_CHARM, _BOTTOM):
        quarks = _by_event(
            labels.take(np.flatnonzero(hard & (np.abs(labels.pdg_id) == code))), events
        )
        jet, quark = ak.unzip(ak.cartesian([jets, quarks], nested=True))
        flavour[ak.to_numpy(ak.flatten(ak.any(jet.deltaR(quark) < _RADIUS, axis=2)))] = code
    flat = ak.flatten(jets)
    rows: Floats = np.column_stack([ak.to_numpy(flat[name]) for name in ("px", "py", "pz", "E")])
    return Particles(np.repeat(np.arange(events), ak.num(jets)), flavour, rows)


def _in_calorimeter(particles: Particles) -> Particles:
    px, py, pz, _ = particles.momenta.T
    return particles.take(np.flatnonzero(np.abs(pz) < np.hypot(px, py) * np.sinh(_CALORIMETER_ETA)))


def _by_event(particles: Particles, events: int) -> Any:
    rows = particles.momenta[np.argsort(particles.event, kind="stable")]
    flat = vector.zip(dict(zip(("px", "py", "pz", "E"), rows.T.copy(), strict=True)))
    return ak.unflatten(flat, np.bincount(particles.event, minlength=events))
