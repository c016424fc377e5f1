"""Everything that the mass fit sees, and the likelihood that it makes of a calibration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from inomass.masses.moments import (
    REGIONS,
    Z_PEAK,
    Kinematics,
    RegionMoments,
    outer_moment,
    signal_region_end,
)
from inomass.masses.non_prompt import FLAVOUR_UNCERTAINTY, relabelled, top_like_template
from inomass.masses.parameters import (
    CASCADES,
    DIBOSONS,
    HEAVIER_NEUTRALINO,
    SIGNAL,
    Hypothesis,
    MassPoint,
)
from inomass.masses.priors import JointPrior, Prior
from inomass.masses.smoothed_events import smoothed
from inomass.masses.trileptons import Trileptons

# A width that does not constrain a mass coordinate.
_UNCONSTRAINED = 100.0
# The name of the template that the events without an OSSF pair give.
NON_PROMPT = "(no OSSF pair)"


class Background(NamedTuple):
    """A background dataset with its relative uncertainty, under each variation.

    `is_measured` says that the measured sample is simulated, and holds events of the same weights.
    `no_ossf` are its events without an OSSF pair, if they were stored.
    """

    name: str
    uncertainty: float
    events: Mapping[str, Trileptons]
    is_measured: bool = False
    no_ossf: Trileptons | None = None


class EdgeConstraint(NamedTuple):
    """m₂ − m₁ in GeV, and its error without that of the lepton scale."""

    value: float
    error: float

    @classmethod
    def of(cls, edge: Edge) -> Self:
        """The mass fit adds the lepton scale's error itself, and assumes a three-body decay."""
        left_out = (edge.systematics.get(name, 0) for name in ("lepton_scale", "slepton_decay"))
        variance = edge.error**2 - sum(each**2 for each in left_out)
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
    no_ossf
        The measured events without an OSSF pair, if they were stored.
    start
        Where the search starts, for the parameters that do not start at their priors' means.
    """

    events: Trileptons
    edge: EdgeConstraint
    config: Config
    backgrounds: Sequence[Background] = ()
    signal_weight: float = 1.0
    recorded: bool = False
    known: Sequence[JointPrior] = ()
    discrepancy: Discrepancy = NO_DISCREPANCY
    no_ossf: Trileptons | None = None
    start: Hypothesis = field(default_factory=dict)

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
    def data_driven_share(self) -> float:
        """How much of the top-like background is taken from `no_ossf`, and not from the datasets.

        Both estimate the same events, so their shares add up to 1. Datasets are the more precise,
        and get half once they miss the number of events without an OSSF pair by 2σ.
        """
        if not self.no_ossf or any(each.no_ossf is None for each in self.backgrounds):
            return 0.0
        missed, variance = float(self.no_ossf.weight.sum()), 0.0
        for each in self.backgrounds:
            assert each.no_ossf is not None
            weight = each.no_ossf.weight
            missed -= (total := float(weight.sum()))
            in_data = weight @ weight if each.is_measured else self.signal_weight * abs(total)
            variance += float(weight @ weight + in_data) + (each.uncertainty * total) ** 2
        return missed**2 / (missed**2 + 4 * variance) if variance else 1.0

    @cached_property
    def predictions(self) -> dict[str, Trileptons]:
        """The weighted events of each template, by name. No event is predicted twice."""
        predicted = {each.name: each.events[NOMINAL] for each in self.backgrounds}
        if share := self.data_driven_share:
            assert self.no_ossf
            for each in self.backgrounds:
                if each.no_ossf:
                    parts = predicted[each.name], relabelled(each.no_ossf).scaled(-share)
                    predicted[each.name] = Trileptons.concatenate(parts)
            predicted[NON_PROMPT] = relabelled(self.no_ossf).scaled(share)
        return predicted

    @cached_property
    def unexplained(self) -> Floats:
        """The measured less the predicted events in each region, and at least 0."""
        expected = sum(map(self.counts, self.predictions.values()))
        return np.asarray(np.maximum(self.counts(self.events) - expected, 0))

    @cached_property
    def prior(self) -> JointPrior:
        """Of every parameter."""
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
            # Cascades with three leptonic Ws are top-like, so `no_ossf` has its share of them.
            "three_ws": Prior(
                math.log(max(1 - self.data_driven_share, 0.01)), 0, priors.HEAVIER_STATES
            ),
        }
        rates = self._yield_priors
        for name, uncertainty, *_ in self.backgrounds:
            rates[f"dataset:{name}"] = Prior(1, uncertainty, priors.BACKGROUNDS)
        if self.data_driven_share:
            rates[f"dataset:{NON_PROMPT}"] = Prior(1, FLAVOUR_UNCERTAINTY, priors.BACKGROUNDS)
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
        basis, share = calibration.basis, self.data_driven_share

        def template(background: Background) -> Template:
            events, variances = self._smoothed[background.name]
            regions = basis(events)
            own_noise = outer_moment(regions, variances)
            in_data = own_noise if background.is_measured else self._counting(regions, events)
            sums = {label: basis.sums(each) for label, each in background.events.items()}
            nominal = sums[NOMINAL]
            if share and background.no_ossf:
                top_like = top_like_template(basis, background.no_ossf)
                nominal = nominal - share * top_like.sums
                own_noise = own_noise + share**2 * top_like.own_noise
            return Template(nominal, in_data, own_noise, half_differences(sums))

        observed = Observed(basis(self.events), self.events.weight, self.signal_weight)
        templates = {each.name: template(each) for each in self.backgrounds}
        if share and (no_ossf := self.no_ossf):
            sums, in_data, noise = top_like_template(basis, no_ossf)
            # The datasets' templates hold the fluctuations of the events that they describe.
            described = sum(each.no_ossf.weight.sum() for each in self.backgrounds if each.no_ossf)
            rest = np.clip(1 - described / max(no_ossf.weight.sum(), 1e-300), 0, 1)
            templates[NON_PROMPT] = Template(share * sums, rest * in_data, share**2 * noise, {})
        return Likelihood(calibration, observed, self.prior, templates, self.discrepancy)

    @cached_property
    def _smoothed(self) -> dict[str, tuple[Trileptons, Floats]]:
        """For each background: events that give its covariance, and each one's part of its Σw²."""
        rng, smooth = np.random.default_rng(self.config.fit.calibration_seed), {}
        for name, _, varied, *_ in self.backgrounds:
            own = varied[NOMINAL]
            events = smoothed(own, self.cut, rng)
            squares = self.counts(replace(own, weight=own.weight**2))
            sizes = self.counts(replace(events, weight=np.abs(events.weight))).clip(min=1e-300)
            region = Kinematics(events, self.cut).region
            smooth[name] = events, np.abs(events.weight) * (squares / sizes)[region]
        return smooth

    def _counting(self, regions: list[RegionMoments], events: Trileptons) -> Floats:
        """The covariance of the sums of as many measured events as `events` predict."""
        # Events of negative weight are there to cancel others.
        kept = max(events.weight.sum(), 0) / max(np.abs(events.weight).sum(), 1e-300)
        return np.asarray(self.signal_weight * kept * outer_moment(regions, np.abs(events.weight)))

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
