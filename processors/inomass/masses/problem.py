"""Everything that the mass fit sees, and the likelihood that it makes of a calibration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np

from inomass.config import Config
from inomass.edge.finding import Edge
from inomass.events.variations import variation_names
from inomass.events.weights import NOMINAL
from inomass.kinematics.arrays import Floats
from inomass.masses import priors
from inomass.masses.calibration import Calibration
from inomass.masses.fastsim.chains import TAUS
from inomass.masses.moment_likelihood import (
    NO_DISCREPANCY,
    Discrepancy,
    Likelihood,
    Observed,
    Template,
)
from inomass.masses.moments import REGIONS, Z_PEAK, Kinematics, outer_moment, signal_region_end
from inomass.masses.parameters import CASCADES, DIBOSONS, HEAVIER_NEUTRALINO, SIGNAL, MassPoint
from inomass.masses.priors import JointPrior, Prior
from inomass.masses.trileptons import Trileptons

# A width that does not constrain a mass coordinate.
_UNCONSTRAINED = 100.0


class Background(NamedTuple):
    """A background dataset with its relative uncertainty, under each variation.

    `is_measured` says that the measured sample is simulated, and holds events of the same weights.
    """

    name: str
    uncertainty: float
    events: Mapping[str, Trileptons]
    is_measured: bool = False


class EdgeConstraint(NamedTuple):
    """m₂ − m₁ in GeV, and its error without that of the lepton scale."""

    value: float
    error: float

    @classmethod
    def of(cls, edge: Edge) -> Self:
        """The lepton scale is a parameter of the mass fit, which so adds that error itself."""
        variance = edge.error**2 - edge.systematics["lepton_scale"] ** 2
        return cls(edge.value, math.sqrt(max(variance, 0)))


@dataclass(frozen=True)
class MassProblem:
    """None of this is generator truth about the measured events.

    Attributes
    ----------
    events, edge, backgrounds
        What is measured.
    config
        With a detector that `complete_detector` has filled.
    signal_weight
        Σw²/Σw of the measured events that no background dataset stands for.
    recorded
        Whether the events are collisions, and not simulated.
    known
        Each replaces the priors of its parameters.
    discrepancy
        From the user's signal samples.
    """

    events: Trileptons
    edge: EdgeConstraint
    config: Config
    backgrounds: Sequence[Background] = ()
    signal_weight: float = 1.0
    recorded: bool = False
    known: Sequence[JointPrior] = ()
    discrepancy: Discrepancy = NO_DISCREPANCY

    @cached_property
    def first_guess(self) -> MassPoint:
        """Where the search starts: the middle of the range in m₁, and degenerate parents."""
        return MassPoint(100.0, self.edge.value, self.edge.value)

    @cached_property
    def cut(self) -> float:
        """Where the signal region ends, in GeV."""
        return signal_region_end(self.edge.value)

    def counts(self, events: Trileptons) -> Floats:
        """The weighted number of events in each of the `REGIONS`."""
        region = Kinematics(events, self.cut).region
        return np.bincount(region + 1, events.weight, len(REGIONS) + 1)[1:].astype(float)

    @cached_property
    def unexplained(self) -> Floats:
        """The measured less the background datasets' events in each region, and at least 0."""
        expected = sum(self.counts(each.events[NOMINAL]) for each in self.backgrounds)
        return np.asarray(np.maximum(self.counts(self.events) - expected, 0))

    @cached_property
    def prior(self) -> JointPrior:
        """Of every parameter. Those of the calibration come first, up to the yields."""
        lsp, chargino, neutralino = self.first_guess.coordinates
        masses = {
            "lsp": Prior(lsp, _UNCONSTRAINED, priors.MASSES),
            "chargino_splitting": Prior(chargino, _UNCONSTRAINED, priors.MASSES),
            "neutralino_splitting": Prior(
                neutralino, self.edge.error / self.edge.value, priors.MASSES
            ),
        }
        circumstances = {
            TAUS: priors.TAU_PRIORS["recorded" if self.recorded else "simulated"],
            "rapidity": priors.RAPIDITY_PRIORS[self.config.fit.energy is not None],
        }
        rates = self._yield_priors
        for name, uncertainty, *_ in self.backgrounds:
            rates[f"dataset:{name}"] = Prior(1, uncertainty, priors.BACKGROUNDS)
        labels = [label for each in self.backgrounds for label in each.events]
        for name in sorted({*variation_names(labels), *self.discrepancy.shifts}):
            rates[f"variation:{name}"] = Prior(0, 1, f"variation {name}")
        parts = [
            JointPrior.of(masses | circumstances | priors.THEORY_PRIORS),
            *priors.DECAY_PRIORS,
            priors.detector_prior(self.config),
            JointPrior.of(rates),
        ]
        return reduce(JointPrior.updated, self.known, JointPrior.joined(parts))

    def likelihood(self, calibration: Calibration) -> Likelihood:
        """With the measured and the background events summarised as in `calibration`."""
        basis = calibration.basis

        def template(background: Background) -> Template:
            events = background.events[NOMINAL]
            regions = basis(events)
            own_noise = outer_moment(regions, events.weight**2)
            in_data = own_noise
            if not background.is_measured:
                # Events of negative weight are there to cancel others.
                kept = max(events.weight.sum(), 0) / max(np.abs(events.weight).sum(), 1e-300)
                in_data = self.signal_weight * kept * outer_moment(regions, np.abs(events.weight))
            sums = {label: basis.sums(each) for label, each in background.events.items()}
            return Template(sums[NOMINAL], in_data, own_noise, half_differences(sums))

        observed = Observed(basis(self.events), self.events.weight, self.signal_weight)
        templates = {each.name: template(each) for each in self.backgrounds}
        return Likelihood(calibration, observed, self.prior, templates, self.discrepancy)

    @property
    def _yield_priors(self) -> dict[str, Prior]:
        """In events. Only the dibosons' constrains, and only where datasets fill the Z peak."""
        observed = self.counts(self.events).clip(min=self.signal_weight)
        total, on_peak = observed.sum(), self.unexplained[Z_PEAK]
        chance = math.sqrt(observed[Z_PEAK] * self.signal_weight)
        undescribed = on_peak**2 / observed[Z_PEAK] + chance
        return {
            f"yield:{SIGNAL}": Prior(self.unexplained[0], 10 * total, priors.YIELD),
            f"yield:{HEAVIER_NEUTRALINO}": Prior(0, total, priors.HEAVIER_STATES),
            f"yield:{CASCADES}": Prior(0, total, priors.HEAVIER_STATES),
            f"yield:{DIBOSONS}": Prior(0, undescribed, priors.BACKGROUNDS),
        }


def half_differences(sums: Mapping[str, Floats]) -> dict[str, Floats]:
    """For each variation, half of up less down. `sums` is by label."""
    return {name: (sums[f"{name}Up"] - sums[f"{name}Down"]) / 2 for name in variation_names(sums)}
