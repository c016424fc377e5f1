"""Simulated events as the branches of a NanoAOD file."""

from typing import Any

import awkward as ak
import numpy as np

from inomass.events.objects import Events, Leptons
from inomass.kinematics.arrays import Floats, as_vectors
from inomass.kinematics.constants import ELECTRON, ELECTRON_MASS, MUON, MUON_MASS
from inomass.simulation.cascades import Truth, joined

# NanoAOD rounds too. Eleven bits keep a value to 0.05%, and compress to half the size.
_SLIM_MANTISSA_BITS = 11


def branches(
    events: Events, truth: Truth, weight: Floats, first_number: int, *, slim: bool = False
) -> dict[str, Any]:
    """A `slim` file has no generator truth, and rounded numbers."""
    single = _rounded if slim else lambda values: np.asarray(values, np.float32)

    def leptons(seen: Leptons, flavour: int, mass: float) -> Any:
        floats = {
            "pt": seen.pt,
            "eta": seen.eta,
            "phi": seen.phi,
            "mass": np.full(len(seen.pt), mass),
            "pfRelIso03_chg": seen.track_isolation / seen.pt,
            "pfRelIso03_all": (seen.track_isolation + seen.neutral_isolation) / seen.pt,
        }
        charge = seen.charge.astype(np.int32)
        flat = {name: single(values) for name, values in floats.items()}
        lists = ak.unflatten(
            ak.zip(flat | {"charge": charge, "pdgId": -flavour * charge}), np.diff(seen.offsets)
        )
        return lists[ak.argsort(lists.pt, ascending=False)]

    columns = {
        "run": np.ones(len(events), np.uint32),
        "luminosityBlock": np.ones(len(events), np.uint32),
        "event": np.arange(first_number, first_number + len(events), dtype=np.uint64),
        "genWeight": single(weight),
        "MET_pt": single(events.met_pt),
        "MET_phi": single(events.met_phi),
        "Electron": leptons(events.electrons, ELECTRON, ELECTRON_MASS),
        "Muon": leptons(events.muons, MUON, MUON_MASS),
    }
    if slim:
        return columns
    x, y = truth.invisible.T
    generated = {"GenMET_pt": single(np.hypot(x, y)), "GenMET_phi": single(np.arctan2(y, x))}
    return columns | generated | {"GenPart": _generator_particles(truth)}


def _generator_particles(truth: Truth) -> Any:
    """The produced electroweakinos and the final leptons. The steps between are not kept."""
    particles = joined([*truth.parents, truth.leptons])
    event, pdg_id, rows = particles.take(np.argsort(particles.event, kind="stable"))
    momenta, parent = as_vectors(rows), np.abs(pdg_id) > MUON
    mass = np.where(parent, momenta.tau, np.where(np.abs(pdg_id) == MUON, MUON_MASS, ELECTRON_MASS))
    floats = {"pt": momenta.rho, "eta": momenta.eta, "phi": momenta.phi, "mass": mass}
    integers = {
        "pdgId": pdg_id,
        "status": np.where(parent, 62, 1),
        "genPartIdxMother": 0 * pdg_id - 1,
    }
    flat = {name: values.astype(np.float32) for name, values in floats.items()}
    flat |= {name: values.astype(np.int32) for name, values in integers.items()}
    return ak.unflatten(ak.zip(flat), np.bincount(event, minlength=len(truth.invisible)))


def _rounded(values: Any) -> Any:
    fraction, exponent = np.frexp(values)
    steps = 2**_SLIM_MANTISSA_BITS
    return np.ldexp(np.round(fraction * steps) / steps, exponent).astype(np.float32)
