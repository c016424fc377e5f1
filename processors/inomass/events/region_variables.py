"""The variables that a region's cuts can name. `docs/searches.md` lists them.

Masses and momenta are in GeV. A variable that an event does not have, such as the third lepton's
pT among two, is NaN there, and so fails every comparison.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import awkward as ak
import numpy as np

from inomass.errors import InputError
from inomass.events.expressions import evaluate
from inomass.events.search_objects import SearchObjects
from inomass.kinematics import isr_variables, m_t2, m_tautau
from inomass.kinematics.arrays import Floats, Mask, momenta
from inomass.kinematics.constants import ELECTRON, MUON

# The trial mass of ATLAS's m_T2, with which a signal ends near 100 GeV plus its splitting.
_TRIAL_MASS = 100.0


class Variables(Mapping[str, Any]):
    """The variables of some events by name. Each is computed when it is first asked for.

    Parameters
    ----------
    objects
        Those of the events.
    own
        The user's variables, as expressions.
    """

    def __init__(self, objects: SearchObjects, own: Mapping[str, str]) -> None:
        for name in own.keys() & _DEFINITIONS.keys():
            raise InputError(f"search.variables: the name {name!r} is taken")
        self.objects, self._own = objects, own
        self._known: dict[str, Any] = {}
        self._underway: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        if name in self._underway:
            raise InputError(f"the variable {name} depends on itself")
        if name not in self._known:
            self._underway.add(name)
            own = self._own.get(name)
            self._known[name] = _DEFINITIONS[name](self) if own is None else evaluate(own, self)
            self._underway.remove(name)
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in _DEFINITIONS or name in self._own

    def __iter__(self) -> Iterator[str]:
        return (name for name in (*_DEFINITIONS, *self._own) if not name.startswith("_"))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def of_events(self, passed: Mask) -> "Variables":
        """The variables of the events that have `passed`."""
        return Variables(self.objects.of_events(passed), self._own)


def _numbers(values: ak.Array) -> Floats:
    filled: Floats = np.ma.filled(ak.to_numpy(values).astype(np.float64), np.nan)
    return filled


def _nth(lists: ak.Array, index: int) -> ak.Array:
    """The four-momentum at `index` in each event's list, or NaN."""
    one = ak.firsts(lists[:, index : index + 1])
    return momenta({name: _numbers(getattr(one, name)) for name in ("px", "py", "pz", "E")})


def _transverse_mass(lepton: ak.Array, met: ak.Array) -> Floats:
    return _numbers(np.sqrt(2 * lepton.pt * met.pt * (1 - np.cos(lepton.phi - met.phi))))


def _pairs(leptons: ak.Array) -> ak.Array:
    """Every pair of leptons, the lightest first, with the indices `i` and `j` of the two."""
    i, j = ak.unzip(ak.argcombinations(leptons, 2))
    first, second = leptons[i], leptons[j]
    columns = {"i": i, "j": j, "m": (first + second).mass, "distance": first.deltaR(second)}
    pairs = ak.zip(columns | {"sfos": first.pdg_id == -second.pdg_id, "flavour": abs(first.pdg_id)})
    return pairs[ak.argsort(pairs.m)]


def _in_pair(variables: Variables) -> ak.Array:
    """For each lepton, whether it is in the lightest SFOS pair."""
    index, pair = ak.local_index(variables["leptons"]), ak.firsts(variables["_sfos"])
    return (index == ak.fill_none(pair.i, -1)) | (index == ak.fill_none(pair.j, -1))


def _pair_sum(leptons: ak.Array) -> ak.Array:
    return _nth(leptons, 0) + _nth(leptons, 1)


def _flavour(leptons: ak.Array, flavour: int) -> ak.Array:
    return leptons[abs(leptons.pdg_id) == flavour]


def _count(lists: ak.Array) -> Any:
    return np.asarray(ak.num(lists))


# Each takes the other variables, `v`. Names with an underscore are only steps on the way.
_DEFINITIONS: dict[str, Callable[[Variables], Any]] = {
    # Lists of objects
    "leptons": lambda v: v.objects.leptons,
    "electrons": lambda v: _flavour(v["leptons"], ELECTRON),
    "muons": lambda v: _flavour(v["leptons"], MUON),
    "jets": lambda v: v.objects.jets,
    # Missing momentum and jets
    "met": lambda v: _numbers(v.objects.met.pt),
    "met_phi": lambda v: _numbers(v.objects.met.phi),
    "n_jets": lambda v: _count(v["jets"]),
    "n_b_jets": lambda v: _count(v.objects.b_jets),
    "pt_j1": lambda v: _numbers(ak.firsts(v["jets"].pt)),
    "_dphi": lambda v: np.arccos(np.cos(v["jets"].phi - v["met_phi"])),
    "dphi_j1": lambda v: _numbers(ak.firsts(v["_dphi"])),
    "min_dphi_jets": lambda v: _numbers(ak.min(v["_dphi"], axis=1)),
    # Leptons
    "n_leptons": lambda v: _count(v["leptons"]),
    "pt_l1": lambda v: _numbers(_nth(v["leptons"], 0).pt),
    "pt_l2": lambda v: _numbers(_nth(v["leptons"], 1).pt),
    "pt_l3": lambda v: _numbers(_nth(v["leptons"], 2).pt),
    "ht_leptons": lambda v: _numbers(ak.sum(v["leptons"].pt, axis=1)),
    "pt_leptons": lambda v: np.hypot(
        *(_numbers(ak.sum(v["leptons"][x], axis=1)) for x in ("px", "py"))
    ),
    "m_3l": lambda v: _numbers((_pair_sum(v["leptons"]) + _nth(v["leptons"], 2)).mass),
    # Pairs of leptons
    "_pairs": lambda v: _pairs(v["leptons"]),
    "_sfos": lambda v: v["_pairs"][v["_pairs"].sfos],
    "n_sfos": lambda v: _count(v["_sfos"]),
    "m_ll": lambda v: _numbers(ak.firsts(v["_sfos"].m)),
    "m_ll_max": lambda v: _numbers(ak.max(v["_sfos"].m, axis=1)),
    "ee": lambda v: _numbers(ak.firsts(v["_sfos"].flavour)) == ELECTRON,
    "mumu": lambda v: _numbers(ak.firsts(v["_sfos"].flavour)) == MUON,
    "dr_ll": lambda v: _numbers(ak.min(v["_pairs"].distance, axis=1)),
    "dr_sfos": lambda v: _numbers(ak.min(v["_sfos"].distance, axis=1)),
    # The W's lepton: the hardest one outside the lightest SFOS pair
    "_in_pair": _in_pair,
    "_others": lambda v: v["leptons"][~v["_in_pair"] & (v["n_sfos"] > 0)],
    "w_is_electron": lambda v: _numbers(ak.firsts(abs(v["_others"].pdg_id))) == ELECTRON,
    # Leptons and missing momentum
    "mt_l1": lambda v: _transverse_mass(_nth(v["leptons"], 0), v.objects.met),
    "mt_w": lambda v: _transverse_mass(_nth(v["_others"], 0), v.objects.met),
    "m_tautau": lambda v: m_tautau(_nth(v["leptons"], 0), _nth(v["leptons"], 1), v.objects.met),
    "mt2_100": lambda v: m_t2(
        _pair_sum(v["leptons"][v["_in_pair"]]), _nth(v["_others"], 0), v.objects.met, _TRIAL_MASS
    ),
    "_jigsaw": lambda v: isr_variables(v["leptons"], v["jets"], v.objects.met),
    "r_isr": lambda v: v["_jigsaw"].r_isr,
    "mt_s": lambda v: v["_jigsaw"].mt_s,
}
