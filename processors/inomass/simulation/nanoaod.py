"""Simulated events as the branches of a NanoAOD file."""

from collections.abc import Callable
from typing import Any

import awkward as ak
import numpy as np
from coffea.nanoevents.methods import candidate

from inomass.events.leptons import flat_columns
from inomass.formats.objects import Events
from inomass.kinematics.arrays import Floats, as_vectors
from inomass.kinematics.constants import ELECTRON, ELECTRON_MASS, MUON, MUON_MASS
from inomass.simulation.cascades import Truth, joined

# NanoAOD rounds too. Eleven bits keep a value to 0.05%, and compress to half the size.
_SLIM_MANTISSA_BITS = 11


def branches(events: Events, weight: Floats, truth: Truth | None = None) -> dict[str, Any]:
    """The events are numbered from 1. Without `truth` the file is slim, and has rounded numbers."""
    single = (lambda values: np.asarray(values, np.float32)) if truth else _rounded

    columns = {
        "run": np.ones(len(events), np.uint32),
        "luminosityBlock": np.ones(len(events), np.uint32),
        "event": np.arange(1, 1 + len(events), dtype=np.uint64),
        "genWeight": single(weight),
        "MET_pt": single(np.asarray(events.met["pt"])),
        "MET_phi": single(np.asarray(events.met["phi"])),
        "Electron": _leptons(events.electrons, ELECTRON, single),
        "Muon": _leptons(events.muons, MUON, single),
    }
    if events.jets is not None:
        offsets, flat = flat_columns(events.jets)
        flat["btagDeepFlavB"] = flat.pop("b_tagged").astype(float)
        columns["Jet"] = _hardest_first(
            {name: single(each) for name, each in flat.items()}, offsets
        )
    if not truth:
        return columns
    x, y = truth.invisible.T
    generated = {"GenMET_pt": single(np.hypot(x, y)), "GenMET_phi": single(np.arctan2(y, x))}
    return columns | generated | {"GenPart": _generator_particles(truth)}


def nano_events(events: Events) -> ak.Array:
    """The events as a user's own cut sees them, under the names of NanoAOD and of Delphes."""

    def named(objects: ak.Array, kind: str, **aliases: str) -> ak.Array:
        fields = {name: objects[name] for name in objects.fields}
        fields |= {alias: objects[name] for alias, name in aliases.items()}
        return ak.zip(fields, with_name=kind, behavior=candidate.behavior)

    delphes = {"PT": "pt", "Eta": "eta", "Phi": "phi", "Charge": "charge"}
    met = named(events.met, "Momentum2D", MET="pt", Phi="phi")
    columns = {
        name: named(_leptons(seen, flavour, np.asarray), "PtEtaPhiMCandidate", **delphes)
        for name, seen, flavour in (
            ("Electron", events.electrons, ELECTRON),
            ("Muon", events.muons, MUON),
        )
    }
    columns |= dict.fromkeys(("MET", "PFMET", "PuppiMET", "MissingET"), met)
    columns |= {"event": np.arange(len(events))}
    return ak.zip(columns, depth_limit=1, behavior=candidate.behavior)


def _leptons(seen: ak.Array, flavour: int, single: Callable[[Any], Any]) -> Any:
    """One collection, hardest first. `single` converts each floating-point column."""
    offsets, flat = flat_columns(seen)
    pt, track = flat["pt"], flat.get("track_isolation", 0.0)
    floats = {name: flat[name] for name in ("pt", "eta", "phi")} | {
        "mass": np.full(len(pt), ELECTRON_MASS if flavour == ELECTRON else MUON_MASS),
        "pfRelIso03_chg": track / pt,
        "pfRelIso03_all": (track + flat.get("neutral_isolation", 0.0)) / pt,
    }
    charge = flat["charge"].astype(np.int32)
    columns = {name: single(values) for name, values in floats.items()}
    columns |= {"charge": charge, "pdgId": -flavour * charge}
    if "origin" in flat:
        columns["genPartFlav"] = flat["origin"].astype(np.uint8)
    return _hardest_first(columns, offsets)


def _hardest_first(columns: dict[str, Any], offsets: Any) -> Any:
    lists = ak.unflatten(ak.zip(columns), np.diff(offsets))
    return lists[ak.argsort(lists.pt, ascending=False)]


def _generator_particles(truth: Truth) -> Any:
    """The new particles and the final leptons. The steps between are not kept."""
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
