"""Every way to form opposite-sign same-flavour (OSSF) pairs. Each result has one row a pairing."""

from typing import Any

import awkward as ak
import numpy as np

from inomass.config.analysis import Box, Solver
from inomass.events.dileptons import pair_flavour
from inomass.events.leptons import flat_columns, four_momenta
from inomass.kinematics import scan_masses
from inomass.kinematics.arrays import Floats, Integers, Mask, momenta, records, take


def pair_dileptons(leptons: ak.Array, met: ak.Array) -> ak.Array:
    """The leptons `first` and `second`, and `met`, for events of two leptons.

    Their `flavour` is 11 or 13, or 0 for eμ, and `charge` is that of the first.
    """
    one, other = flat_columns(leptons)[1]["pdg_id"].reshape(-1, 2).T
    vectors = four_momenta(leptons)
    pairs: ak.Array = records(
        {
            "first": vectors[0::2],
            "second": vectors[1::2],
            "flavour": pair_flavour(one, other),
            "charge": -np.sign(one),
            "met": _cartesian(met),
        }
    )
    return pairs


def by_charge(pairs: ak.Array) -> dict[str, ak.Array]:
    """The columns of opposite-sign pairs, with their leptons as `plus` and `minus`."""
    both = ak.concatenate([pairs.first, pairs.second])
    rows, swapped = np.arange(len(pairs)), np.asarray(pairs.charge) < 0
    plus, minus = both[rows + len(pairs) * swapped], both[rows + len(pairs) * ~swapped]
    return {"plus": plus, "minus": minus, "met": pairs.met, "flavour": pairs.flavour}


def pair_trileptons(leptons: ak.Array, met: ak.Array) -> ak.Array:
    """The pair `plus` and `minus`, the `third` lepton and `met`, for events of three leptons.

    `event` is the row's event, and `pairing` counts its rows: eee and μμμ have two.
    """
    event, pairing, pairs = _rows(_ossf_pairs(leptons, 3))
    plus, minus = (np.asarray(pairs[name]) for name in ("plus", "minus"))
    plus, minus, third = (3 * event + slot for slot in (plus, minus, 3 - plus - minus))
    vectors, pdg_id = four_momenta(leptons), flat_columns(leptons)[1]["pdg_id"]
    pairings: ak.Array = records(
        {
            "event": event,
            "pairing": pairing.astype(np.int8),
            "pair_flavour": pdg_id[minus],
            "third_pdg_id": pdg_id[third],
            "plus": take(vectors, plus),
            "minus": take(vectors, minus),
            "third": take(vectors, third),
            "met": take(_cartesian(met), event),
        }
    )
    return pairings


def pair_without_ossf(leptons: ak.Array, met: ak.Array) -> dict[str, Any]:
    """The columns of e±e±μ∓ and μ±μ±e∓ events, one row an event.

    The like-sign leptons are `leading` and `subleading` in pT, and each pairs with the `odd` one.
    """
    flat = flat_columns(leptons)[1]
    pdg_id, pt = flat["pdg_id"].reshape(-1, 3), flat["pt"].reshape(-1, 3)
    is_odd = np.sign(pdg_id) != np.sign(pdg_id).sum(axis=1, keepdims=True)
    order = np.argsort(np.where(is_odd, np.inf, -pt), axis=1)
    leading, subleading, odd = order.T + 3 * np.arange(len(order))
    vectors = four_momenta(leptons)
    return {
        "odd_pdg_id": flat["pdg_id"][odd],
        "leading": take(vectors, leading),
        "subleading": take(vectors, subleading),
        "odd": take(vectors, odd),
        "met": _cartesian(met),
    }


def pair_four_leptons(leptons: ak.Array, met: ak.Array) -> ak.Array:
    """`plus1`, `minus1`, `plus2`, `minus2` and `met`, with `event` and `pairing` as above."""
    both = ak.combinations(_ossf_pairs(leptons, 4), 2, fields=["1", "2"])
    first, second = both["1"], both["2"]
    event, pairing, both = _rows(both[(first.plus != second.plus) & (first.minus != second.minus)])
    vectors = four_momenta(leptons)
    columns = {
        charge + pair: take(vectors, 4 * event + np.asarray(both[pair, charge]))
        for pair in ("1", "2")
        for charge in ("plus", "minus")
    }
    pairings: ak.Array = records(
        {"event": event, "pairing": pairing} | columns | {"met": take(_cartesian(met), event)}
    )
    return pairings


def lightest_pairings(pairings: ak.Array, m_ll: Floats) -> Integers:
    """For each trilepton event, the row of its lighter pair."""
    first = np.flatnonzero(np.asarray(pairings["pairing"]) == 0)
    last = np.append(first, len(m_ll))[1:] - 1
    return np.where(m_ll[first] <= m_ll[last], first, last)


def recoil(met: ak.Array, *leptons: ak.Array) -> Floats:
    """U = |MET + Σ pT(ℓ)|: what the leptons and the invisible particles recoil against."""
    x, y = (sum(np.asarray(each[name]) for each in (met, *leptons)) for name in ("px", "py"))
    size: Floats = np.sqrt(x**2 + y**2)
    return size


def in_box(m_ll: Any, m_l2l: Any, box: Box) -> Mask:
    """Whether each pairing lies in the paper's corner of the Dalitz plot."""
    near_edge = np.abs(np.asarray(m_ll) - box.edge) < box.half_width
    inside: Mask = near_edge & (np.asarray(m_l2l) < box.edge + box.margin)
    return inside


def scan_box(pairings: ak.Array, box: Mask, solver: Solver, lightest_chargino: float) -> ak.Array:
    """The paper's grid scan, which is too slow for the pairings outside the box."""
    inside = (pairings[name][box] for name in ("plus", "minus", "third", "met"))
    found = scan_masses(*inside, min_chargino_mass=lightest_chargino, **solver.grid.model_dump())
    counts = np.zeros(len(box), np.int64)
    counts[box] = ak.num(found)
    return ak.unflatten(ak.flatten(found), counts)


def _ossf_pairs(leptons: ak.Array, count: int) -> ak.Array:
    """`N * var * {plus, minus}`: the positions of each pair's leptons among an event's `count`."""
    pdg_id = flat_columns(leptons)[1]["pdg_id"].reshape(-1, count)
    plus, minus = pdg_id[:, :, None], pdg_id[:, None, :]
    is_pair = (plus == -minus) & (minus > 0)
    _, *slots = np.nonzero(is_pair)
    pairs = records(dict(zip(("plus", "minus"), slots, strict=True)))
    return ak.unflatten(pairs, is_pair.sum(axis=(1, 2)))


def _rows(lists: ak.Array) -> tuple[Integers, Integers, ak.Array]:
    """The items of all lists, each with the index of its list and its index in it."""
    counts = np.asarray(ak.num(lists))
    event = np.repeat(np.arange(len(counts)), counts)
    return event, np.arange(len(event)) - (np.cumsum(counts) - counts)[event], ak.flatten(lists)


def _cartesian(met: ak.Array) -> Any:
    pt, phi = np.asarray(met["pt"]), np.asarray(met["phi"])
    return momenta({"px": pt * np.cos(phi), "py": pt * np.sin(phi)})
