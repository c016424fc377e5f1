"""Jets from the generator's partons or hadrons, as a detector would measure and tag them."""

from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np
import vector

from inomass.config.generator import Generator
from inomass.formats.objects import Events, collection
from inomass.kinematics.arrays import Floats, as_vectors, momenta
from inomass.simulation.cascades import Particles, transverse_sum

_RADIUS = 0.4
_CALORIMETER_ETA, _TRACKER_ETA = 4.5, 2.5
# In GeV. Softer jets than the first rarely fluctuate up to the second, from which jets are kept.
_CLUSTERED_PT, _KEPT_PT = 10.0, 15.0
_LABELLING_PT = 5.0
_CHARM, _BOTTOM = 4, 5


def with_jets(
    events: Events, true: Particles, settings: Generator, rng: np.random.Generator
) -> Events:
    """Add the measured jets to `events`, and their errors to the MET. See `true_jets`."""
    vectors, flavour = as_vectors(true.momenta), true.pdg_id
    noise, stochastic, constant = settings.jet_resolution
    resolution = np.sqrt((noise / vectors.rho) ** 2 + stochastic**2 / vectors.rho + constant**2)
    response = rng.normal(1, resolution)
    kept = response * vectors.rho > _KEPT_PT

    rate = np.select([flavour == _BOTTOM, flavour == _CHARM, True], settings.tag_rates)
    columns = {
        "pt": response * vectors.rho,
        "eta": vectors.eta,
        "phi": vectors.phi,
        "mass": response * np.maximum(vectors.tau, 0),
        "b_tagged": (rng.random(len(rate)) < rate) & (np.abs(vectors.eta) < _TRACKER_ETA),
    }
    counts = np.bincount(true.event[kept], minlength=len(events))
    jets = collection(counts, {name: values[kept] for name, values in columns.items()})

    errors = true._replace(momenta=true.momenta * (kept * (response - 1))[:, None])
    met = np.asarray(events.met["pt"]) * np.exp(1j * np.asarray(events.met["phi"]))
    met = met - transverse_sum([errors], len(events)) @ [1, 1j]
    return replace(events, jets=jets, met=momenta({"pt": np.abs(met), "phi": np.angle(met)}))


def true_jets(partons: Particles, labels: Particles, events: int) -> Particles:
    """Anti-kt jets in the order of their events, each coded by its heaviest quark: 5, 4 or 0.

    `partons` are all that the events show beside their leptons, and `labels` the particles whose
    code 5 or 4 marks a jet as b or c.
    """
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
