"""Putting the likelihood together: data, backgrounds, and what is known beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inomass.config import Config
from inomass.edge.search import Edge
from inomass.events.weights import NOMINAL
from inomass.kinematics.line_shapes import NEUTRALINO_CURRENTS
from inomass.masses.anchors import Anchor, anchor_correction
from inomass.masses.calibration import Calibration
from inomass.masses.hypotheses import (
    CASCADE_GAP,
    CASCADES,
    HEAVIER,
    HeavierNeutralino,
    Point,
    Window,
)
from inomass.masses.likelihood import BACKGROUNDS, STATISTICAL, Likelihood, Prior, Template
from inomass.masses.observables import Observables, observables
from inomass.masses.redecay import Scenario
from inomass.masses.sideband import moved_below, sideband_rows
from inomass.output.reading import WeightedCandidates

SIDEBAND = "from the sideband"
HEAVIER_STATES = "heavier electroweakinos"

PRODUCTION_PRIORS = {
    "recoil": Prior(0, 0.2, "radiation"),
    "hardness": Prior(0, 0.15, "production spectrum"),
    "angle": Prior(0, 0.15, "production spectrum"),
    "rapidity": Prior(0, 0.1, "collision energy"),
}
# Any one model lies within about 1.3 widths of these, and a chargino is most often near vector.
_DECAY_PRIORS = {
    "neutralino:opposite_sign": (0.33, 0.6),
    "neutralino:phase_space": (0.33, 0.6),
    "chargino:axial": (0.0, 0.4),
    "chargino:v_minus_a": (0.15, 0.45),
    "chargino:v_plus_a": (0.15, 0.45),
    "chargino:phase_space": (0.3, 0.55),
}
_UNCONSTRAINED, _FIXED = 100.0, 1e-4
# The sideband, relative to the measured events, beyond which heavier states enter the model;
# and how far above the first edge their own is put, in GeV, if it cannot be seen.
_HEAVY_SIDEBAND, _UNSEEN_STEP = 0.08, 35.0
_SEED = 5


class Background(NamedTuple):
    name: str
    uncertainty: float
    candidates: Mapping[str, WeightedCandidates]


@dataclass(frozen=True)
class Inputs:
    """Everything that the measurement sees. None of it is generator truth about `data`."""

    data: WeightedCandidates
    edges: Sequence[Edge]
    config: Config
    backgrounds: Sequence[Background] = ()
    anchors: Sequence[Anchor] = ()

    @cached_property
    def whole_range(self) -> Window:
        """With heavier states if there is a second edge, or many events above the first."""
        edge, *higher = self.edges
        window = Window.whole_range(edge.value, None, self.config.detector)
        below = observables(self.data.candidates, self.data.weight, window.cut).weight.sum()
        if higher:
            heavier = HeavierNeutralino(
                higher[0].value, max(higher[0].decays, key=higher[0].decays.__getitem__)
            )
        elif self.sideband(window.cut)[1] > _HEAVY_SIDEBAND * below:
            heavier = HeavierNeutralino(edge.value + _UNSEEN_STEP, "opposite_sign")
        else:
            return window
        return Window.whole_range(edge.value, heavier, self.config.detector)

    def non_signal(self, cut: float) -> dict[str, tuple[dict[str, Observables], Prior]]:
        """Each template's events under each variation, and the prior on its normalisation."""
        templates = {
            f"dataset {name}": (
                {
                    label: observables(each.candidates, each.weight, cut)
                    for label, each in varied.items()
                },
                Prior(1, max(uncertainty, _FIXED), BACKGROUNDS),
            )
            for name, uncertainty, varied in self.backgrounds
        }
        observed, unexplained = self.sideband(cut)
        if unexplained > 0:
            share = unexplained / observed
            # A heavier neutralino, which is simulated, may account for any part of the sideband.
            mean, width = (0.5, 0.5) if self.whole_range.heavier else (1.0, 1.0)
            prior = Prior(mean * share, width * share, BACKGROUNDS)
            moved = moved_below(self.data.candidates, self.data.weight, cut, self.config)
            templates[SIDEBAND] = {NOMINAL: moved}, prior
        return {name: each for name, each in templates.items() if len(each[0][NOMINAL])}

    def sideband(self, cut: float) -> tuple[float, float]:
        """The events in the sideband, and how many of them the backgrounds leave unexplained."""

        def count(stored: WeightedCandidates) -> float:
            return float(stored.weight[sideband_rows(stored.candidates, cut)].sum())

        observed = count(self.data)
        expected = sum(count(background.candidates[NOMINAL]) for background in self.backgrounds)
        return observed, min(max(observed - expected, 0.0), max(observed, 0.0))


def build_likelihood(inputs: Inputs, calibration: Calibration) -> Likelihood:
    window, config = calibration.window, inputs.config
    data = observables(inputs.data.candidates, inputs.data.weight, window.cut)
    templates = [
        Template(
            name, {label: calibration.summarise(each) for label, each in varied.items()}, prior
        )
        for name, (varied, prior) in inputs.non_signal(window.cut).items()
    ]
    priors = _signal_priors(inputs, window)
    if window.heavier:
        signal = data.weight.sum() - sum(
            t.prior.mean * t.events[NOMINAL].weight.sum() for t in templates
        )
        priors |= _heavier_priors(inputs, window, window.heavier, signal)
    anchored = inputs.anchors and not window.coarse
    correction = anchor_correction(inputs.anchors, calibration, config) if anchored else None
    return Likelihood(calibration, calibration.summarise(data), priors, templates, correction)


def _signal_priors(inputs: Inputs, window: Window) -> dict[str, Prior]:
    config, edge = inputs.config, inputs.edges[0]
    detector = config.detector
    widths = {
        "met_resolution": detector.met_resolution * detector.met_resolution_uncertainty,
        "met_scale": max(detector.met_scale_uncertainty, config.variations.met_scale),
        "lepton_scale": edge.systematics["lepton_scale"] / edge.value,
    }
    edge_error = np.sqrt(edge.error**2 - edge.systematics["lepton_scale"] ** 2) / edge.value
    priors = {
        "lsp": Prior(window.centre[0], _UNCONSTRAINED, STATISTICAL),
        "chargino_splitting": Prior(window.centre[1], _UNCONSTRAINED, STATISTICAL),
        "neutralino_splitting": Prior(np.log(edge.value), edge_error, STATISTICAL),
        "met_resolution": Prior(
            detector.met_resolution, max(widths["met_resolution"], _FIXED), "MET resolution"
        ),
        "met_scale": Prior(0, max(widths["met_scale"], _FIXED), "MET scale"),
        "lepton_scale": Prior(0, max(widths["lepton_scale"], _FIXED), "lepton scale"),
    }
    # The user's samples bring their own decay model, and the fractions are departures from it.
    centred = 0 if inputs.anchors and not window.coarse else 1
    decays = {
        name: Prior(mean * centred, width, "decay model")
        for name, (mean, width) in _DECAY_PRIORS.items()
    }
    return priors | PRODUCTION_PRIORS | decays


def _heavier_priors(
    inputs: Inputs, window: Window, heavier: HeavierNeutralino, signal: float
) -> dict[str, Prior]:
    """Heavier states also put events above the edge, and those set the scale of their share."""
    point = Point.at(np.array(window.centre))._replace(neutralino_splitting=heavier.splitting)
    scenario = Scenario(point, inputs.config, NEUTRALINO_CURRENTS[heavier.decay])
    simulated = scenario.candidates(10_000, np.random.default_rng(_SEED))
    below = len(observables(simulated, np.ones(len(simulated)), window.cut))
    above = max(len(sideband_rows(simulated, window.cut)), 1)
    sideband = inputs.sideband(window.cut)[1] / max(signal, 1)
    neutralino, other = min(sideband * below / above, 0.8), min(sideband, 0.25)
    shares = {
        f"neutralino:{HEAVIER}": (neutralino / 2, neutralino / 2),
        # A neutralino gives leptons a third as often as a chargino, and must also lose one.
        f"chargino:{HEAVIER}": (0, other / 3),
        **{f"chargino:{name}": (other / 2, 1.5 * other) for name in CASCADES},
    }
    priors = {"cascade_gap": Prior(CASCADE_GAP[0], 0.6 * CASCADE_GAP[1], HEAVIER_STATES)}
    for name, (mean, width) in shares.items():
        priors[name] = Prior(mean, width + 0.01, HEAVIER_STATES)
        priors[f"tilt:{name}"] = Prior(0, 0.7 * width + 0.01, HEAVIER_STATES)
    return priors
