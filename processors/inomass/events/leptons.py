"""The paper's hard and isolated leptons."""

import math
from typing import Any

import awkward as ak
import numpy as np

from inomass.config import Config
from inomass.config.analysis import LeptonCuts
from inomass.formats.objects import Events, in_lists
from inomass.kinematics.arrays import Floats, Integers, Mask, for_kernel, momenta
from inomass.kinematics.compiled import compiled_for_many, helper
from inomass.kinematics.constants import ELECTRON, ELECTRON_MASS, MUON, MUON_MASS

Columns = dict[str, Any]
_Flavour = tuple[Mask, Floats, Floats, Floats, Floats]


def isolation_limits(cuts: LeptonCuts) -> dict[str, float]:
    """In GeV, for each sum that a file may store."""
    return {
        "track_isolation": cuts.max_track_isolation,
        "neutral_isolation": cuts.max_neutral_isolation,
        "total_isolation": cuts.max_track_isolation + cuts.max_neutral_isolation,
    }


def passes(leptons: Any, cuts: LeptonCuts) -> Any:
    """Which leptons of one flavour pass its cuts. They may be jagged, or a dict of columns."""
    fields = leptons if isinstance(leptons, dict) else leptons.fields
    good = (leptons["pt"] > cuts.min_pt) & (abs(leptons["eta"]) < cuts.max_abs_eta)
    for name, limit in isolation_limits(cuts).items():
        if cuts.isolated and name in fields:
            good = good & (leptons[name] < limit)
    return good & leptons["identified"] if "identified" in fields else good


def select_leptons(events: Events, config: Config) -> ak.Array:
    """The good leptons of each event, electrons first.

    Returns
    -------
    `N * var * Momentum3D`
        With `pt`, `eta`, `phi` and `pdg_id`, which is negative for a positive charge.
    """
    electrons = electrons_apart(events, config)

    def flavour(leptons: ak.Array, cuts: LeptonCuts) -> tuple[Integers, _Flavour]:
        offsets, flat = flat_columns(leptons)
        charge, pt, eta, phi = (for_kernel(flat[name]) for name in ("charge", "pt", "eta", "phi"))
        return offsets, (passes(flat, cuts), charge, pt, eta, phi)

    e, mu = flavour(electrons, config.electron), flavour(events.muons, config.muon)
    offsets, pdg_id, pt, eta, phi = _merge_good(e[0], mu[0], e[1], mu[1])
    return in_lists(offsets, momenta({"pt": pt, "eta": eta, "phi": phi, "pdg_id": pdg_id}))


def of_events(leptons: ak.Array, index: Integers, count: int) -> ak.Array:
    """`leptons[index]` for events that each have `count` of them, as one block of memory."""
    offsets, flat = flat_columns(leptons)
    rows, starts = np.empty(count * len(index), np.int64), offsets.take(index)
    for slot in range(count):
        np.add(starts, slot, out=rows[slot::count])
    taken = momenta({name: column.take(rows) for name, column in flat.items()})
    return in_lists(np.arange(0, len(rows) + 1, count), taken)


def electrons_apart(events: Events, config: Config) -> ak.Array:
    """The electrons that are not a selected muon seen twice."""
    if not (distance := config.electron.min_muon_distance):
        return events.electrons
    # A good muon fakes an electron just beyond its own limit in η too.
    muons = events.muons[passes(events.muons, config.muon.replace(max_abs_eta=math.inf))]
    return events.electrons[is_apart(events.electrons, muons, distance)]


def is_apart(objects: ak.Array, others: ak.Array, distance: float) -> ak.Array:
    """For each object, whether all the others of its event are farther than `distance` in ΔR."""
    one, other = ak.unzip(ak.cartesian([objects, others], nested=True))
    return ~ak.any(one.deltaR(other) <= distance, axis=2)


def are_finite(events: Events, config: Config) -> Mask:
    """False where MET, or a lepton that its other numbers would let pass, is NaN or infinite."""
    finite = np.isfinite(np.asarray(events.met["pt"])) & np.isfinite(np.asarray(events.met["phi"]))
    for leptons, cuts in ((events.electrons, config.electron), (events.muons, config.muon)):
        offsets, flat = flat_columns(leptons)
        if math.isfinite(sum(column.sum() for column in flat.values())):
            continue
        known = {name: np.isfinite(column) for name, column in flat.items()}
        at_best = {
            name: np.where(known[name], column, np.inf if name == "pt" else 0)
            for name, column in flat.items()
        }
        doubtful = np.logical_and(passes(at_best, cuts), ~np.all(list(known.values()), axis=0))
        finite[np.searchsorted(offsets, np.flatnonzero(doubtful), side="right") - 1] = False
    mask: Mask = finite
    return mask


def count_charges(leptons: ak.Array) -> tuple[Integers, Integers]:
    """Each event's total charge, and how many disjoint OSSF pairs its leptons can form."""
    offsets, flat = flat_columns(leptons)
    return _count_charges(offsets, for_kernel(flat["pdg_id"], np.int8))


def four_momenta(leptons: ak.Array) -> ak.Array:
    """All events' leptons in one row, as Cartesian `Momentum4D`, in which sums are quick."""
    _, flat = flat_columns(leptons)
    pt, eta, phi = (for_kernel(flat[name]) for name in ("pt", "eta", "phi"))
    rows = _cartesian_rows(pt, eta, phi, for_kernel(flat["pdg_id"], np.int8))
    vectors: ak.Array = momenta(dict(zip(("px", "py", "pz", "E"), rows, strict=True)))
    return vectors


def flat_columns(lists: ak.Array) -> tuple[Integers, Columns]:
    """Where each event's objects start, and each of their fields as one NumPy array."""
    layout = lists.layout
    if not (
        isinstance(layout, ak.contents.ListOffsetArray)
        and layout.content.is_record
        and layout.offsets[0] == 0
    ):
        layout = ak.to_packed(lists).layout.to_ListOffsetArray64(True)
    columns = {
        name: layout.content[name].to_backend_array()[: layout.offsets[-1]]
        for name in layout.fields
    }
    return for_kernel(layout.offsets.data, np.int64), columns


@compiled_for_many
def _merge_good(
    electron_offsets: Integers, muon_offsets: Integers, electrons: _Flavour, muons: _Flavour
) -> tuple[Integers, Any, Floats, Floats, Floats]:
    """`ak.concatenate([electrons[good], muons[good]], axis=1)`, several times as fast.

    A loop over each event's leptons would be mispredicted, so running totals give their places.
    """
    electrons_before, muons_before = _totals(electrons[0]), _totals(muons[0])
    electron_ends, muon_ends = electrons_before[electron_offsets], muons_before[muon_offsets]
    size = electrons_before[-1] + muons_before[-1]
    pdg_id, kinematics = np.empty(size + 1, np.int8), np.empty((3, size + 1))
    for leptons, offsets, own_before, others_before, flavour in (
        (electrons, electron_offsets, electrons_before, muon_ends[:-1], ELECTRON),
        (muons, muon_offsets, muons_before, electron_ends[1:], MUON),
    ):
        good, charge, pt, eta, phi = leptons
        events_starting = np.zeros(len(good) + 1, np.int32)
        for start in offsets[:-1]:
            events_starting[start] += 1
        event = -1
        for i in range(len(good)):
            event += events_starting[i]
            place = size + good[i] * (own_before[i] + others_before[event] - size)  # Or the spare.
            pdg_id[place] = flavour - 2 * flavour * int(charge[i] > 0)
            kinematics[0, place], kinematics[1, place], kinematics[2, place] = pt[i], eta[i], phi[i]
    pt, eta, phi = kinematics[0, :size], kinematics[1, :size], kinematics[2, :size]
    return electron_ends + muon_ends, pdg_id[:size], pt, eta, phi


@helper
def _totals(good: Mask) -> Integers:
    totals = np.zeros(len(good) + 1, np.int64)
    for i in range(len(good)):
        totals[i + 1] = totals[i] + good[i]
    return totals


@compiled_for_many
def _count_charges(offsets: Integers, pdg_id: Any) -> tuple[Any, Any]:
    # Running totals need no branch. e⁺, e⁻, μ⁺ and μ⁻ each have 12 bits of one integer.
    totals = np.zeros(len(pdg_id) + 1, np.int64)
    for i in range(len(pdg_id)):
        kind = 2 * int(abs(pdg_id[i]) == MUON) + int(pdg_id[i] > 0)
        totals[i + 1] = totals[i] + (1 << 12 * kind)
    charge, pairs = np.empty((2, len(offsets) - 1), np.int16)
    for event in range(len(charge)):
        counts = totals[offsets[event + 1]] - totals[offsets[event]]
        e_plus, e_minus = counts & 0xFFF, counts >> 12 & 0xFFF
        mu_plus, mu_minus = counts >> 24 & 0xFFF, counts >> 36
        charge[event] = e_plus - e_minus + mu_plus - mu_minus
        pairs[event] = min(e_plus, e_minus) + min(mu_plus, mu_minus)
    return charge, pairs


@compiled_for_many
def _cartesian_rows(pt: Floats, eta: Floats, phi: Floats, pdg_id: Any) -> Floats:
    rows = np.empty((4, len(pt)))
    for i in range(len(pt)):
        rows[0, i], rows[1, i], rows[2, i], rows[3, i] = cartesian(pt[i], eta[i], phi[i], pdg_id[i])
    return rows


@helper
def cartesian(pt: float, eta: float, phi: float, pdg_id: int) -> tuple[float, float, float, float]:
    """One lepton's px, py, pz and E."""
    mass = ELECTRON_MASS if abs(pdg_id) == ELECTRON else MUON_MASS
    rising = math.exp(eta)
    pz = 0.5 * pt * (rising - 1 / rising)
    half = math.tan(phi / 2)  # One tangent is quicker than a sine and a cosine.
    scale = pt / (1 + half**2)
    return scale * (1 - half**2), scale * 2 * half, pz, math.sqrt(pt**2 + pz**2 + mass**2)
