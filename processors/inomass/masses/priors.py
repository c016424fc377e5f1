"""What is known about each parameter before the measured events are seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from inomass.config import Config
from inomass.config.measurement import Estimate
from inomass.kinematics.arrays import Floats
from inomass.masses.fastsim.chains import DECAY_MODELS, TAUS
from inomass.masses.parameters import Hypothesis

MASSES, YIELD, BACKGROUNDS = "masses", "signal yield", "backgrounds"
HEAVIER_STATES, DECAY_MODEL, PRODUCTION = (
    "heavier electroweakinos",
    "decay model",
    "production spectrum",
)
RADIATION, LEPTON_SCALE, EFFICIENCY = "radiation", "lepton scale", "lepton efficiency"
MET_SCALE, MET_RESOLUTION, ISOLATION = "MET scale", "MET resolution", "isolation"
DETECTOR_GROUPS = (LEPTON_SCALE, EFFICIENCY, ISOLATION, MET_SCALE, MET_RESOLUTION)

# A parameter that is stated to be exact keeps this width, so that its prior can be inverted.
_NARROWEST = 1e-4


class Prior(NamedTuple):
    """A normal distribution. `group` is the source of error under which its effect is listed."""

    mean: float
    width: float
    group: str


@dataclass(frozen=True)
class JointPrior:
    """A multivariate normal distribution of named parameters, each in its own unit."""

    names: list[str]
    groups: list[str]
    means: Floats
    covariance: Floats

    @classmethod
    def of(cls, priors: Mapping[str, Prior]) -> Self:
        """Independent parameters."""
        means, widths, groups = zip(*priors.values(), strict=True)
        covariance = np.diag(np.maximum(widths, _NARROWEST) ** 2)
        return cls(list(priors), list(groups), np.array(means, float), covariance)

    @classmethod
    def joined(cls, parts: Sequence["JointPrior"]) -> Self:
        """Independent sets of parameters, one after another."""
        return cls(
            [name for each in parts for name in each.names],
            [group for each in parts for group in each.groups],
            np.concatenate([each.means for each in parts]),
            block_diag(*(each.covariance for each in parts)),
        )

    @cached_property
    def widths(self) -> Floats:
        """Of each parameter alone."""
        return np.sqrt(np.diag(self.covariance))

    def indices(self, names: Sequence[str]) -> list[int]:
        """Where these parameters stand."""
        return [self.names.index(name) for name in names]

    def vector(self, values: Hypothesis) -> Floats:
        """These values in the order of `names`, with the mean for any that is missing."""
        return np.array(list(map(values.get, self.names, self.means)), float)

    def named(self, vector: Floats) -> dict[str, float]:
        """The inverse of `vector`."""
        return dict(zip(self.names, vector.tolist(), strict=True))

    def restricted(self, names: Sequence[str]) -> Self:
        """Of these parameters alone."""
        rows = self.indices(names)
        groups = [self.groups[row] for row in rows]
        return type(self)(
            list(names), groups, self.means[rows], self.covariance[np.ix_(rows, rows)]
        )

    def updated(self, known: "JointPrior") -> Self:
        """With `known` in place of its parameters, which must be independent of the rest."""
        rows = self.indices(known.names)
        means, covariance = self.means.copy(), self.covariance.copy()
        means[rows], covariance[np.ix_(rows, rows)] = known.means, known.covariance
        return type(self)(self.names, self.groups, means, covariance)


def _choice(
    states: Sequence[str], group: str, chances: Mapping[tuple[str, ...], float]
) -> JointPrior:
    """Fractions of decay models, with the mean and the covariance of one choice for each state."""
    names = [
        (index, model)
        for index, state in enumerate(states)
        for model in list(DECAY_MODELS[state])[1:]
    ]
    chosen = np.array(
        [[choice[index] == model for choice in chances] for index, model in names], float
    )
    weights = list(chances.values())
    means, covariance = np.average(chosen, 1, weights), np.cov(chosen, aweights=weights, bias=True)
    return JointPrior(
        [f"{states[i]}:{model}" for i, model in names], [group] * len(names), means, covariance
    )


# Neither relative sign of the neutralinos is preferred. Wino-like and higgsino-like charginos both
# have nearly vector couplings. Many official samples decay by phase space, and then both do.
_CHARGINO_CHANCES = {
    "vector": 0.55,
    "axial": 0.08,
    "v_minus_a": 0.16,
    "v_plus_a": 0.16,
    "phase_space": 0.05,
}
_DECAY_CHANCES: dict[tuple[str, ...], float] = {
    (neutralino, chargino): 0.35 * chance
    for neutralino in ("same_sign", "opposite_sign")
    for chargino, chance in _CHARGINO_CHANCES.items()
} | {("phase_space", "phase_space"): 0.26, ("phase_space", "vector"): 0.04}
DECAY_PRIORS = (
    _choice(("neutralino", "chargino"), DECAY_MODEL, _DECAY_CHANCES),
    _choice(
        ("heavier_neutralino",),
        HEAVIER_STATES,
        {("same_sign",): 0.45, ("opposite_sign",): 0.45, ("phase_space",): 0.1},
    ),
)
# Leptons from taus, relative to the W's branching: nature has them, and many samples do not.
TAU_PRIORS = {"recorded": Prior(1, 0.1, DECAY_MODEL), "simulated": Prior(0.3, 0.45, DECAY_MODEL)}
# The relative width in rapidity: Pythia's parton densities differ by up to 3.5%, and 7% is as from
# 14 to 11 TeV. The key says whether `fit.energy` is given.
RAPIDITY_PRIORS = {True: Prior(0, 0.025, PRODUCTION), False: Prior(0, 0.07, "collision energy")}
# Leptons are lost near jets and near their own photons for one reason, a strict isolation. The
# correlation is below 1 as the cone's size and the recovery of photons act on them differently.
_ISOLATION_CORRELATION = 0.8

THEORY_PRIORS = {
    # A polarisation of a third, times the lepton's analysing power of about a third.
    "helicity_polarisation": Prior(0, 0.1, DECAY_MODEL),
    "beam_polarisation": Prior(0, 0.1, DECAY_MODEL),
    # The rate at large recoil by a factor of three, as between a shower and a matched sample; and
    # from Pythia's own shower to one without hard emissions, as it is run on an unmatched sample.
    "radiation_1": Prior(0, 0.6, RADIATION),
    "radiation_2": Prior(0, 0.4, RADIATION),
    "radiation_3": Prior(0, 0.25, RADIATION),
    "radiation_4": Prior(0, 0.15, RADIATION),
    "shower_cutoff": Prior(1, 3.0, RADIATION),
    # The parents' momenta by 12%, which is several times the effect of other parton densities or
    # energies, to allow for squark exchange and for couplings that are not purely vector.
    "hardness": Prior(0, 0.2, PRODUCTION),
    "hardness_spread": Prior(0, 0.1, PRODUCTION),
    "hardness_with_recoil": Prior(0, 0.1, PRODUCTION),
    "polar_angle": Prior(0, 0.3, PRODUCTION),
    "azimuth": Prior(0, 0.15, PRODUCTION),
    # Logarithms of gaps in GeV, each within a factor of two. A third neutralino matters only while
    # its decay is off the Z's shell, and heavy states only until their cross-section has fallen.
    "heavier_gap": Prior(math.log(20), 0.7, HEAVIER_STATES),
    "cascade_gap": Prior(math.log(150), 0.7, HEAVIER_STATES),
    # Logarithms of factors on the rates in `chains`, which mixing and phase space change.
    **dict.fromkeys(("neutralino_pairs", "chargino_pairs"), Prior(0, 0.7, HEAVIER_STATES)),
    **dict.fromkeys(("mixed_pairs", "through_z", "through_higgs"), Prior(0, 1, HEAVIER_STATES)),
    **dict.fromkeys(
        ("to_lsp", "to_neutralino", "to_heavier_neutralino"), Prior(0, 0.7, HEAVIER_STATES)
    ),
    # Relative to their rates beside WZ at leading order. Some generators leave either out.
    "virtual_photons": Prior(0.7, 0.6, BACKGROUNDS),
    "zz": Prior(1, 0.7, BACKGROUNDS),
    # Higher orders add much to dibosons at large recoil.
    "diboson_radiation_1": Prior(0, 1.0, BACKGROUNDS),
    "diboson_radiation_2": Prior(0, 0.5, BACKGROUNDS),
    "diboson_hardness": Prior(0, 1.0, BACKGROUNDS),
}


# The fit keeps the detector's parameters within these. Most are the limits of `[detector]`. The
# response of a soft recoil is R − a − b, which the losses a and b may raise by 0.5 at most, and
# the MET's resolution lies between 0.5 and 100 GeV.
DETECTOR_RANGES: dict[str, tuple[float, float]] = {
    "log_met_resolution": (math.log(0.5), math.log(100)),
    "recoil.response": (0.3, 1.5),
    "recoil.soft_loss": (-0.3, 1),
    "recoil.medium_loss": (-0.2, 1),
    "recoil.variance_along": (0, 20),
    "recoil.variance_across": (0, 20),
    "recoil.tail_fraction": (0, 0.5),
    "isolation.recoil": (0, 5),
    "isolation.photons": (0, 1),
    "isolation.leptons": (0, 10),
    "isolation_core": (0, 10),
    **{
        f"{flavour}.{name}_inefficiency": (0, 3)
        for flavour in ("electron", "muon")
        for name in ("soft", "forward")
    },
}
# A strict isolation loses every lepton with a photon, so this one may stand at either limit.
REACHED_LIMITS = ("isolation.photons",)


def physical_range(name: str) -> tuple[float, float]:
    """The limits within which the fit keeps a parameter."""
    kind = name.partition(":")[0]
    if name in DETECTOR_RANGES:
        return DETECTOR_RANGES[name]
    if ":" in name and kind in DECAY_MODELS:
        return 0, 1
    is_rate = kind in ("yield", "dataset", TAUS, "virtual_photons", "zz")
    return 0 if is_rate else -math.inf, math.inf


def detector_prior(config: Config) -> JointPrior:
    """The prior that a detector gives, once `complete_detector` has filled all its keys."""
    detector, selection = config.detector, config.selection

    def prior(estimate: Estimate | None, group: str) -> Prior:
        assert estimate
        return Prior(*estimate, group)

    priors = {
        "lepton_scale": Prior(
            detector.lepton_scale - 1,
            max(detector.lepton_scale_uncertainty, config.variations.lepton_scale),
            LEPTON_SCALE,
        ),
        # No calibration of a MET is finer than 2 GeV, and the scores need some width.
        "log_met_resolution": Prior(
            math.log(max(detector.met_resolution, 2.0)),
            detector.met_resolution_uncertainty,
            MET_RESOLUTION,
        ),
    }
    for name, estimate in detector.recoil:
        group = MET_SCALE if name in ("response", "soft_loss", "medium_loss") else MET_RESOLUTION
        priors[f"recoil.{name}"] = prior(estimate, group)
    for flavour in ("electron", "muon"):
        response = getattr(detector, flavour)
        for name in ("soft_inefficiency", "forward_inefficiency"):
            priors[f"{flavour}.{name}"] = prior(getattr(response, name), EFFICIENCY)
    priors |= {f"isolation.{name}": prior(each, ISOLATION) for name, each in detector.isolation}

    turn_on = max(priors[f"{flavour}.soft_inefficiency"].width for flavour in ("electron", "muon"))
    near_jets = priors["isolation.recoil"]
    triggered = bool(selection.triggers or selection.primary_datasets)
    priors |= {
        # The ratio of the flavours' efficiencies within a factor of 1.6, which the events measure.
        "electron_efficiency": Prior(0, 0.5, EFFICIENCY),
        # A turn-on's curvature is a lesser part of its slope.
        "turn_on_shape": Prior(0, 0.4 * turn_on, EFFICIENCY),
        # From a trigger that needs no lepton, to one that loses nearly all events with soft ones.
        "trigger": Prior(0, 2.0 * triggered, EFFICIENCY),
        # The width in azimuth by 20%, as from a cone of 0.5 to one of 0.3.
        "isolation_width": Prior(0, 0.2 * math.hypot(near_jets.mean, near_jets.width), ISOLATION),
        # Leptons may spoil each other's isolation in a narrower cone only. To lose nearly all of
        # them there takes a value of 3, which is two widths where the detector is unknown.
        "isolation_core": Prior(0, 3 * priors["isolation.leptons"].width, ISOLATION),
    }
    joint = JointPrior.of(priors)
    jets, photons = joint.indices(["isolation.recoil", "isolation.photons"])
    shared = _ISOLATION_CORRELATION * joint.widths[jets] * joint.widths[photons]
    joint.covariance[jets, photons] = joint.covariance[photons, jets] = shared
    return joint
