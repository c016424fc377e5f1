"""Putting the likelihood together: data, backgrounds, and what is known beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inomass.config import Config
from inomass.events.weights import NOMINAL
from inomass.fitting.edge import Edge
from inomass.fitting.masses.anchors import Anchor, anchor_correction
from inomass.fitting.masses.calibration import Calibration
from inomass.fitting.masses.hypotheses import (
    HEAVIER_CHARGINOS,
    HEAVIER_NEUTRALINO,
    Point,
    SecondEdge,
    Window,
)
from inomass.fitting.masses.likelihood import BACKGROUNDS, STATISTICAL, Likelihood, Prior, Template
from inomass.fitting.masses.observables import Observables, observables
from inomass.fitting.masses.redecay import Scenario
from inomass.fitting.masses.sideband import moved_below, sideband_rows
from inomass.kinematics.line_shapes import NEUTRALINO_CURRENTS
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

    @property
    def whole_range(self) -> Window:
        second = [
            SecondEdge(e.value, max(e.decays, key=e.decays.__getitem__)) for e in self.edges[1:]
        ]
        return Window.whole_range(
            self.edges[0].value, next(iter(second), None), self.config.detector
        )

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
            # With a second edge the sideband is mostly its decays, which are simulated instead.
            prior = (
                Prior(0, 0.3 * share, BACKGROUNDS)
                if len(self.edges) > 1
                else Prior(share, share, BACKGROUNDS)
            )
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
    if window.second_edge:
        signal = data.weight.sum() - sum(
            t.prior.mean * t.events[NOMINAL].weight.sum() for t in templates
        )
        priors |= _heavier_priors(inputs, window, window.second_edge, signal)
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
    inputs: Inputs, window: Window, second: SecondEdge, signal: float
) -> dict[str, Prior]:
    """The heavier neutralino's share below the cut, from its events above it."""
    point = Point.at(np.array(window.centre))._replace(neutralino_splitting=second.splitting)
    scenario = Scenario(point, inputs.config, NEUTRALINO_CURRENTS[second.decay])
    simulated = scenario.candidates(10_000, np.random.default_rng(_SEED))
    below = len(observables(simulated, np.ones(len(simulated)), window.cut))
    above = max(len(sideband_rows(simulated, window.cut)), 1)
    share = float(np.clip(inputs.sideband(window.cut)[1] * below / above / max(signal, 1), 0, 0.8))
    priors = {f"neutralino:{HEAVIER_NEUTRALINO}": Prior(share, 0.3 * share + 0.01, HEAVIER_STATES)}
    return priors | {
        f"chargino:{name}": Prior(0, 0.5 * share + 0.01, HEAVIER_STATES)
        for name in HEAVIER_CHARGINOS
    }
