"""The position of one edge, from its likelihood profiled over everything else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from inomass.config import Config
from inomass.edge import components
from inomass.edge.lines import TRIANGLE, Decay, Line
from inomass.edge.origins import origin_of
from inomass.edge.spectrum_likelihood import Component, EdgeLikelihood, Parameters, SpectrumFit
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import Z_MASS
from inomass.kinematics.line_shapes import NEUTRALINO_CURRENTS

DECAYS: tuple[Decay, ...] = (*NEUTRALINO_CURRENTS, TRIANGLE)

# While an edge is being located, a prior of this width in ln m only keeps the steps short.
_LOOSE = 0.05
# The decays end ever more softly, so each fits the same events best at another position.
# These ratios only start the fits.
_TYPICAL_POSITION = {TRIANGLE: 0.975, "same_sign": 1.0, "phase_space": 1.015, "opposite_sign": 1.08}
# A profile is followed until −2 ln L has risen by this: 0.3% of a Gaussian lies beyond.
_FAR_ENOUGH = 9.0
# A decay that is worse by this has less than a thousandth of the likelihood.
_HOPELESS = 14.0
# The weight of a point in a trend falls by e with this rise, so that the whole scan has a say.
_TREND_REACH = 8.0
# An edge that can move by more than this in ln m has not been measured.
_FARTHEST = 0.4


class EdgeTrial(NamedTuple):
    """One hypothesis: an edge at `mass` GeV. `name` identifies its parameters between fits."""

    name: str
    mass: float
    decay: Decay


class EdgeFit(NamedTuple):
    """The best `trial`, the parabolic error on its mass in GeV, and the fit of the spectra."""

    trial: EdgeTrial
    error: float
    fit: SpectrumFit


class EdgePosition(NamedTuple):
    """Where the likelihood puts an edge.

    Attributes
    ----------
    value, error
        Its mean and standard deviation in GeV: for the triangle if the events clearly prefer that,
        and else over the three-body decays.
    decays
        Each decay's probability, if all were equally likely beforehand.
    triangle
        Its mean for the triangle in GeV, or NaN if that shape is ruled out.
    best, converged
        The best fit of the likeliest decay in `value`, and whether it has a rise on each side.
    """

    value: float
    error: float
    decays: dict[Decay, float]
    triangle: float
    best: EdgeFit
    converged: bool


class _Profile(NamedTuple):
    """−2 ln L of one decay at ascending masses in GeV."""

    masses: Floats
    costs: Floats
    best: EdgeFit
    converged: bool


@dataclass(frozen=True)
class EdgeFitter:
    """Fits one more edge on top of a `background` model and the `others` found so far.

    With `collimated`, the edges may lose their lightest pairs to isolation.
    """

    background: Sequence[Component]
    config: Config
    others: Sequence[EdgeTrial] = ()
    collimated: bool = False

    def without_edge(self, start: Parameters | None = None) -> SpectrumFit:
        """The fit of the background and the other edges alone, from the θ in `start`."""
        return EdgeLikelihood(self._known()).fit(start)

    def locate(self, trial: EdgeTrial, start: Parameters, *, rigid: bool = False) -> EdgeFit:
        """The nearest maximum of the likelihood.

        Parameters
        ----------
        trial
            The decay, and the mass in GeV to start from.
        start
            The θ of an earlier fit, by the key of each component or the name of each line.
        rigid
            Whether the edge's acceptance is fixed to the typical one.
        """
        line = self._line(trial, _LOOSE)
        fit = EdgeLikelihood([*self._known(), *self._edges(line, rigid)]).fit(start)
        mass, error = fit.position(line)
        return EdgeFit(trial._replace(mass=mass), error, fit)

    def each_decay(self, near: EdgeFit) -> Iterator[EdgeFit]:
        """The edge of each decay that is nearest to a located one."""
        return (self.locate(_counterpart(near.trial, decay), centred(near)) for decay in DECAYS)

    def measure(self, near: EdgeFit) -> EdgePosition:
        """Scan the likelihood in the edge's mass for each decay, and average over all of it.

        The curvature at the maximum alone would be too local: single events ripple it.

        Parameters
        ----------
        near
            A located edge of any decay, from which the scans start.
        """
        located = list(self.each_decay(near))
        least = min(each.fit.marginal_cost for each in located)
        profiles = {
            each.trial.decay: self._profile(each)
            for each in located
            if each.fit.marginal_cost < least + _HOPELESS
        }
        least = min(each.costs.min() for each in profiles.values())
        # Each point stands for the interval in mass around it.
        weights = {
            decay: np.exp((least - each.costs) / 2) * np.gradient(each.masses)
            for decay, each in profiles.items()
        }
        total = sum(each.sum() for each in weights.values())
        decays = {decay: float(np.sum(weights.get(decay, 0)) / total) for decay in DECAYS}

        def mean_and_error(among: Sequence[Decay]) -> tuple[float, float]:
            masses = np.concatenate([profiles[decay].masses for decay in among])
            weight = np.concatenate([weights[decay] for decay in among])
            mean = float(np.average(masses, weights=weight))
            return mean, float(np.sqrt(np.average((masses - mean) ** 2, weights=weight)))

        # The two kinds of edge measure different things, so an average would be neither.
        two_body = origin_of(decays) == "two_body"
        chosen = [decay for decay in profiles if (decay == TRIANGLE) == two_body]
        triangle = mean_and_error([TRIANGLE])[0] if decays[TRIANGLE] else np.nan
        likeliest = profiles[max(chosen, key=decays.__getitem__)]
        return EdgePosition(
            *mean_and_error(chosen), decays, triangle, likeliest.best, likeliest.converged
        )

    def _profile(self, centre: EdgeFit) -> _Profile:
        """Fit at fixed masses, a standard deviation apart, until the likelihood has fallen off."""
        known = self._known()

        def fit_at(mass: float, start: Parameters) -> EdgeFit:
            trial = centre.trial._replace(mass=float(mass))
            fit = EdgeLikelihood([*known, *self._edges(self._line(trial, 0.0))]).fit(start)
            return EdgeFit(trial, centre.error, fit)

        points, closed = [fit_at(centre.trial.mass, centred(centre))], True
        for direction in (-1, 1):
            last, step = points[0], centre.error / centre.trial.mass
            while last.fit.cost < min(each.fit.cost for each in points) + _FAR_ENOUGH:
                if abs(np.log(last.trial.mass / centre.trial.mass)) > _FARTHEST:
                    closed = False
                    break
                mass = last.trial.mass * np.exp(direction * step)
                points.append(fit_at(mass, _extrapolated(points, mass)))
                if abs(points[-1].fit.cost - last.fit.cost) < 0.5:  # A plateau is crossed faster.
                    step *= 1.3
                last = points[-1]

        points.sort(key=lambda each: each.trial.mass)
        masses, costs, marginal = np.array(
            [(each.trial.mass, each.fit.cost, each.fit.marginal_cost) for each in points]
        ).T
        # Profiling alone lets the continuum, which can only add events, take the edge's last ones
        # for free. Integrating charges for that. Its charge jumps when a faint component comes or
        # goes, so only its trend is used.
        near = np.exp((costs.min() - costs) / _TREND_REACH) + 1e-3  # No point has no weight.
        charge = Polynomial.fit(masses, marginal - costs, 1, w=near)(masses)
        best = points[int(np.argmin(costs))]
        return _Profile(masses, costs + charge, best, closed and best.fit.converged)

    def _known(self) -> list[Component]:
        lines = (self._line(trial, _LOOSE) for trial in self.others)
        return [*self.background, *(each for line in lines for each in self._edges(line))]

    def _line(self, trial: EdgeTrial, shift: float) -> Line:
        return components.edge_line(*trial, self.config.detector, shift)

    def _edges(self, line: Line, rigid: bool = False) -> list[Component]:
        spectra = {each.spectrum.name: each.spectrum for each in self.background}
        options = {"rigid": rigid, "collimated": self.collimated}
        return [components.edge(each, line, self.config, **options) for each in spectra.values()]


def _counterpart(trial: EdgeTrial, decay: Decay) -> EdgeTrial:
    """The edge of another `decay` that looks most like `trial`."""
    positions = dict(_TYPICAL_POSITION)
    # The Z propagator sharpens the softest end. A start too far above finds a false minimum.
    positions["opposite_sign"] **= max(1 - (trial.mass / Z_MASS) ** 2, 0) ** 0.5
    return trial._replace(mass=trial.mass * positions[decay] / positions[trial.decay], decay=decay)


def _extrapolated(points: Sequence[EdgeFit], mass: float) -> Parameters:
    """The θ to expect for an edge at `mass` GeV, from the two nearest `points` of its profile."""
    nearest, *others = sorted(points, key=lambda each: abs(each.trial.mass - mass))
    if not others:
        return nearest.fit.parameters
    beyond = (mass - nearest.trial.mass) / (nearest.trial.mass - others[0].trial.mass)
    return {
        key: theta + beyond * (theta - others[0].fit.parameters[key])
        for key, theta in nearest.fit.parameters.items()
    }


def centred(edge: EdgeFit) -> Parameters:
    """The parameters of a fit, to start another from. The edge's shift is now in its mass."""
    parameters = edge.fit.parameters
    return parameters | {edge.trial.name: np.append(0.0, parameters[edge.trial.name][1:])}
