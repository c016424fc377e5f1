"""A detector that measures particle by particle, and shares no formula with the mass fit.

The fit describes the recoil, the efficiencies and the isolation by smooth functions. Here they
follow from hadrons, thresholds, tables and cones, so a closure also tests those functions.
Momenta are in GeV, and transverse vectors are complex numbers.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inomass.formats.objects import Events, collection
from inomass.kinematics.arrays import Floats, Integers, Mask, momenta
from inomass.kinematics.compiled import compiled
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.simulation.cascades import Particles, Truth, joined

# The reach in |η| of ATLAS's and CMS's trackers and calorimeters.
_TRACKER, _CALORIMETER = 2.5, 4.9
# Three in five hadrons are charged. A soft collision's have this mean pT.
_CHARGED_SHARE, _SOFT_PT = 0.6, 0.55
# A hadron takes a quarter of its parton's remaining pT on average, and the last one less than
# 1 GeV. It leaves the parton's direction by a shower's angle and by a relative pT.
_SOFTNESS, _LAST_HADRON, _SHOWER_ANGLE, _RELATIVE_PT = 3.0, 1.0, 0.2, 1.0
# An FSR photon's angle is even in its logarithm, so most lie in any cone around their lepton.
_PHOTONS_IN_CONE = 0.9
# So many soft collisions and bunch crossings are made for a sample, whose events share them.
_COLLISIONS, _CROSSINGS = 2000, 4000
# The luminosity, and with it the pile-up, varies by this share about its mean during a fill.
_LUMINOSITY_SPREAD = 0.3


class LeptonTable(NamedTuple):
    """The efficiency of one flavour in bins of measured pT and of |η|, and its resolution.

    Attributes
    ----------
    pt_edges, by_pt
        Each bin's lower edge and its efficiency. Nothing is found below the first.
    eta_edges, by_eta
        Each bin's upper edge and a further factor. Nothing is found beyond the last.
    resolution
        Relative, at η = 0. It grows with the material that the lepton crosses, as √cosh η.
    most_relative_isolation
        Leptons with a larger share of their pT in their cone are not stored.
    """

    pt_edges: tuple[float, ...]
    by_pt: tuple[float, ...]
    eta_edges: tuple[float, ...]
    by_eta: tuple[float, ...]
    resolution: float
    most_relative_isolation: float = math.inf

    def efficiency(self, pt: Floats, eta: Floats) -> Floats:
        by_pt = np.array([0, *self.by_pt])[np.searchsorted(self.pt_edges, pt)]
        return np.asarray(
            by_pt * np.array([*self.by_eta, 0])[np.searchsorted(self.eta_edges, abs(eta))]
        )


class Calorimeter(NamedTuple):
    """How hadrons are measured.

    Attributes
    ----------
    tracked
        The chance that a charged hadron in the tracker is measured there, and so exactly.
    stochastic
        The calorimeter's resolution at 1 GeV, which falls as 1/√E to a constant of 5%.
    threshold
        The least pT that is noticed.
    lost
        The chance that a hadron is missed whatever its pT.
    jet_pt, jet_scale, soft_scale
        Partons above `jet_pt` are calibrated as jets. Each kind has its factor on the measured pT.
    """

    tracked: float
    stochastic: float
    threshold: float
    lost: float
    jet_pt: float
    jet_scale: float
    soft_scale: float


@dataclass(frozen=True)
class ParticleDetector:
    """Calling it with true events gives those in which it finds two leptons or more.

    Attributes
    ----------
    electron, muon, lepton_scale, calorimeter
        How leptons and hadrons are measured.
    cone
        The radius in ΔR of the isolation sums.
    leptons_in_cones
        Whether other leptons count in those sums.
    collisions, particles_per_collision
        The mean number of soft collisions in an event, and of the particles of each that cannot
        be told from those of the hard one.
    """

    electron: LeptonTable
    muon: LeptonTable
    lepton_scale: float
    calorimeter: Calorimeter
    cone: float
    leptons_in_cones: bool
    collisions: float
    particles_per_collision: float

    def __call__(self, truth: Truth, rng: np.random.Generator) -> Events:
        events = len(truth.invisible)
        order = np.argsort(truth.leptons.event, kind="stable")
        leptons = truth.leptons.take(order)
        true_pt, eta, phi = directions = _directions(leptons)
        pt, found, limit = self._measure_leptons(leptons.pdg_id, true_pt, eta, rng)
        stored = np.bincount(leptons.event, found, events) > 1

        partons = joined(truth.partons)
        partons = partons.take(np.flatnonzero(stored[partons.event]))
        partons = partons.take(np.argsort(partons.event, kind="stable"))
        missed, track, neutral = _measure_hadrons(
            _directions(partons),
            partons.event,
            directions,
            np.searchsorted(leptons.event, np.arange(events + 1)),
            Calorimeter(*map(float, self.calorimeter)),
            self.cone,
            rng,
        )
        if self.leptons_in_cones:
            track += _leptons_in_cones(leptons.event, directions, self.cone)
        if truth.radiated is not None:
            neutral += truth.radiated[order] * (rng.random(len(pt)) < _PHOTONS_IN_CONE)
        neutral = np.maximum(neutral + self._pileup_in_cones(len(pt), rng), 0)
        found &= (track + neutral < limit * pt) & stored[leptons.event]

        np.add.at(missed, leptons.event, found * (true_pt - pt) * np.exp(1j * phi))
        met = (truth.invisible @ [1, 1j] + missed)[stored] - self._pileup(stored.sum(), rng)
        columns = {"pt": pt, "eta": eta, "phi": phi, "charge": -1.0 * np.sign(leptons.pdg_id)}
        columns |= {"track_isolation": track, "neutral_isolation": neutral}

        def flavour(code: int) -> Any:
            rows = found & (np.abs(leptons.pdg_id) == code)
            counts = np.bincount(leptons.event[rows], minlength=events)[stored]
            return collection(counts, {name: each[rows] for name, each in columns.items()})

        return Events(
            flavour(ELECTRON), flavour(MUON), momenta({"pt": np.abs(met), "phi": np.angle(met)})
        )

    def _measure_leptons(
        self, pdg_id: Integers, true_pt: Floats, eta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Mask, Floats]:
        """Each one's measured pT, whether it is found, and its `most_relative_isolation`."""
        pt, chance, limit = np.zeros((3, len(pdg_id)))
        for code, table in ((ELECTRON, self.electron), (MUON, self.muon)):
            rows = np.abs(pdg_id) == code
            width = table.resolution * np.sqrt(np.cosh(eta[rows].clip(-_TRACKER, _TRACKER)))
            pt[rows] = self.lepton_scale * true_pt[rows] / rng.normal(1, width)
            chance[rows] = table.efficiency(pt[rows], eta[rows])
            limit[rows] = table.most_relative_isolation
        return pt, rng.random(len(pt)) < chance, limit

    def _pileup(self, events: int, rng: np.random.Generator) -> Any:
        """The summed pT of each event's soft particles."""
        sizes = rng.geometric(1 / self.particles_per_collision, _COLLISIONS)
        particles = rng.exponential(_SOFT_PT, sizes.sum()) * _phases(sizes.sum(), rng)
        collisions = np.add.reduceat(particles, np.cumsum(sizes) - sizes)
        luminosity = rng.uniform(1 - _LUMINOSITY_SPREAD, 1 + _LUMINOSITY_SPREAD, _CROSSINGS)
        crossing = np.repeat(np.arange(_CROSSINGS), rng.poisson(self.collisions * luminosity))
        crossings = np.zeros(_CROSSINGS, complex)
        np.add.at(
            crossings, crossing, rng.choice(collisions, len(crossing)) * _phases(len(crossing), rng)
        )
        return rng.choice(crossings, events) * _phases(events, rng)

    def _pileup_in_cones(self, leptons: int, rng: np.random.Generator) -> Floats:
        """The soft particles' pT in each cone, less its mean, as after a correction by area."""
        share = self.cone**2 / (4 * _CALORIMETER)
        mean = share * self.collisions * self.particles_per_collision
        return rng.gamma(rng.poisson(mean, leptons), _SOFT_PT) - mean * _SOFT_PT


def _phases(count: int, rng: np.random.Generator) -> Any:
    return np.exp(2j * np.pi * rng.random(count))


def _directions(particles: Particles) -> Floats:
    """The rows pT, η and φ."""
    x, y, z, _ = particles.momenta.T
    pt = np.maximum(np.hypot(x, y), 1e-9)
    return np.array([pt, np.arcsinh(z / pt), np.arctan2(y, x)])


def _leptons_in_cones(event: Integers, directions: Floats, cone: float) -> Floats:
    """The pT of the other leptons in each one's cone. An event's leptons are adjacent."""
    (pt, eta, phi), sums = directions, np.zeros(len(event))
    for step in range(1, np.bincount(event).max(initial=0)):
        one = np.flatnonzero(event[step:] == event[:-step])
        azimuth = (phi[one] - phi[one + step] + np.pi) % (2 * np.pi) - np.pi
        one = one[np.hypot(eta[one] - eta[one + step], azimuth) < cone]
        sums[one] += pt[one + step]
        sums[one + step] += pt[one]
    return sums


@compiled
def _measure_hadrons(
    partons: Floats,
    event: Integers,
    leptons: Floats,
    offsets: Integers,
    calorimeter: Calorimeter,
    cone: float,
    rng: np.random.Generator,
) -> tuple[Any, Floats, Floats]:
    """Break the partons up into hadrons, and measure those.

    Parameters
    ----------
    partons, event
        Their `_directions`, and the event of each.
    leptons, offsets
        Their `_directions`, and where each event's start.
    calorimeter, cone, rng
        As in `ParticleDetector`.

    Returns
    -------
    The hadrons' true less their measured pT for each event, and the pT of the tracks and of the
    rest in each lepton's cone.
    """
    missed = np.zeros(len(offsets) - 1, np.complex128)
    track, neutral = np.zeros(leptons.shape[1]), np.zeros(leptons.shape[1])
    for i in range(len(event)):
        remaining = partons[0, i]
        scale = calorimeter.jet_scale if remaining > calorimeter.jet_pt else calorimeter.soft_scale
        while remaining > 0:
            pt = remaining
            if remaining > _LAST_HADRON:
                pt *= 1 - rng.random() ** (1 / _SOFTNESS)
            remaining -= pt
            spread = math.hypot(_SHOWER_ANGLE, math.atan(_RELATIVE_PT / pt))
            eta = partons[1, i] + spread * rng.standard_normal()
            phi = partons[2, i] + spread * rng.standard_normal()

            charged = abs(eta) < _TRACKER and rng.random() < _CHARGED_SHARE
            seen = pt
            if abs(eta) > _CALORIMETER or rng.random() < calorimeter.lost:
                seen = 0.0
            elif not (charged and rng.random() < calorimeter.tracked):
                width = math.hypot(calorimeter.stochastic / math.sqrt(pt * math.cosh(eta)), 0.05)
                spread = math.sqrt(math.log1p(width**2))  # A log-normal, whose mean is 1.
                seen *= math.exp(spread * (rng.standard_normal() - spread / 2))
            if seen < calorimeter.threshold:
                seen = 0.0
            missed[event[i]] += (pt - scale * seen) * complex(math.cos(phi), math.sin(phi))

            for j in range(offsets[event[i]], offsets[event[i] + 1]):
                azimuth = (phi - leptons[2, j] + math.pi) % (2 * math.pi) - math.pi
                if (eta - leptons[1, j]) ** 2 + azimuth**2 < cone**2:
                    if charged:
                        track[j] += pt if seen else 0.0
                    else:
                        neutral[j] += seen
    return missed, track, neutral
