"""The two-, three- and four-lepton channels."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inomass.config import Config
from inomass.events.objects import Events, Leptons
from inomass.kinematics.arrays import Floats, Integers, Mask, for_kernel
from inomass.kinematics.compiled import compiled_for_many
from inomass.kinematics.constants import ELECTRON, ELECTRON_MASS, MUON, MUON_MASS

_Columns = tuple[Integers, Mask, Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class Channel:
    """Events with equally many leptons. Lepton arrays are [lepton, event], electrons first."""

    entry: Integers
    pdg_id: Integers
    pt: Floats
    eta: Floats
    momenta: Floats
    met_pt: Floats
    met_phi: Floats

    @cached_property
    def met(self) -> Floats:
        return np.column_stack([self.met_pt * each(self.met_phi) for each in (np.cos, np.sin)])

    @property
    def recoil(self) -> Floats:
        """U = |MET + Σ pT(ℓ)|: what the leptons and the invisible particles recoil against."""
        x, y = (self.met[:, axis] + self.momenta[:, :, axis].sum(axis=0) for axis in (0, 1))
        size: Floats = np.sqrt(x**2 + y**2)
        return size


class Channels:
    """The selection of one batch of events. A channel's leptons are built when first used."""

    def __init__(self, events: Events, config: Config, accepted: Mask) -> None:
        self.events = events
        self.good_electrons = events.electrons.passing(config.electron)
        self.good_muons = events.muons.passing(config.muon)
        self._electrons = _columns(events.electrons, self.good_electrons)
        self._muons = _columns(events.muons, self.good_muons)

        e_plus, e_minus = _count_by_charge(*self._electrons[:3])
        mu_plus, mu_minus = _count_by_charge(*self._muons[:3])
        leptons = (e_plus + e_minus + mu_plus + mu_minus) * accepted
        ossf_pairs = np.minimum(e_plus, e_minus) + np.minimum(mu_plus, mu_minus)
        missing_momentum = events.met_pt > config.selection.min_met

        two, three, four = leptons == 2, leptons == 3, leptons == 4
        self.steps: dict[str, Mask] = {
            "two_leptons": two,
            "dilepton": two & (e_plus + mu_plus == 1),
            "three_leptons": three,
            "three_leptons_ossf": three & (ossf_pairs == 1),
            "trilepton": three & (ossf_pairs == 1) & missing_momentum,
            "four_leptons": four,
            "four_leptons_ossf": four & (ossf_pairs == 2),
            "four_lepton": four & (ossf_pairs == 2) & missing_momentum,
        }

    @cached_property
    def dilepton(self) -> Channel:
        return self._channel("dilepton", 2)

    @cached_property
    def trilepton(self) -> Channel:
        return self._channel("trilepton", 3)

    @cached_property
    def four_lepton(self) -> Channel:
        return self._channel("four_lepton", 4)

    def _channel(self, name: str, leptons: int) -> Channel:
        entry = np.flatnonzero(self.steps[name])
        pdg_id, pt, eta, momenta = _gather(entry, self._electrons, self._muons, leptons)
        met_pt, met_phi = self.events.met_pt[entry], self.events.met_phi[entry]
        return Channel(entry, pdg_id, pt, eta, momenta, met_pt, met_phi)


def _columns(leptons: Leptons, good: Mask) -> _Columns:
    pt, eta, phi, charge = (
        for_kernel(each) for each in (leptons.pt, leptons.eta, leptons.phi, leptons.charge)
    )
    return for_kernel(leptons.offsets, np.int64), good, charge, pt, eta, phi


@compiled_for_many
def _count_by_charge(offsets: Integers, good: Mask, charge: Floats) -> tuple[Integers, Integers]:
    # Running totals need no branch, which the CPU would mispredict for most events.
    totals = np.zeros((len(good) + 1, 2), np.int32)
    for j in range(len(good)):
        totals[j + 1, 0] = totals[j, 0] + (good[j] & (charge[j] > 0))
        totals[j + 1, 1] = totals[j, 1] + (good[j] & (charge[j] <= 0))
    counts = np.empty((2, len(offsets) - 1), np.int16)
    for i in range(len(offsets) - 1):
        counts[0, i] = totals[offsets[i + 1], 0] - totals[offsets[i], 0]
        counts[1, i] = totals[offsets[i + 1], 1] - totals[offsets[i], 1]
    return counts[0], counts[1]


@compiled_for_many
def _gather(
    entry: Integers, electrons: _Columns, muons: _Columns, size: int
) -> tuple[Integers, Floats, Floats, Floats]:
    """The good leptons of the given events, each of which has exactly `size` of them."""
    pdg_id = np.empty((size, len(entry)), np.int64)
    pts, etas = np.empty((size, len(entry))), np.empty((size, len(entry)))
    momenta = np.empty((size, len(entry), 4))
    filled = np.zeros(len(entry), np.int64)
    for leptons, flavour, mass in ((electrons, ELECTRON, ELECTRON_MASS), (muons, MUON, MUON_MASS)):
        offsets, good, charge, pt, eta, phi = leptons
        for i in range(len(entry)):
            for j in range(offsets[entry[i]], offsets[entry[i] + 1]):
                if good[j]:
                    slot, rising = filled[i], math.exp(eta[j])
                    pz = 0.5 * pt[j] * (rising - 1 / rising)
                    pdg_id[slot, i] = -flavour if charge[j] > 0 else flavour
                    pts[slot, i], etas[slot, i] = pt[j], eta[j]
                    momenta[slot, i, 0] = pt[j] * math.cos(phi[j])
                    momenta[slot, i, 1] = pt[j] * math.sin(phi[j])
                    momenta[slot, i, 2] = pz
                    momenta[slot, i, 3] = math.sqrt(pt[j] ** 2 + pz**2 + mass**2)
                    filled[i] += 1
    return pdg_id, pts, etas, momenta
