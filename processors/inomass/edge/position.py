"""The position of one edge, from its likelihood profiled over everything else."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import Polynomial

from inomass.config import Config
from inomass.edge import components
from inomass.edge.acceptance import CollimatedLoss
from inomass.edge.components import QUARKONIA, UPSILON
from inomass.edge.lines import TRIANGLE, Decay
from inomass.edge.origins import origin_of
from inomass.edge.spectrum_likelihood import Component, EdgeLikelihood, Parameters, SpectrumFit
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import Z_MASS
from inomass.kinematics.line_shapes import NEUTRALINO_CURRENTS

DECAYS: tuple[Decay, ...] = (*NEUTRALINO_CURRENTS, TRIANGLE)

# While an edge is being located, a prior of this width in ln m only keeps the steps short.
_LOOSE = 0.05
# A component that an earlier fit bent by so many σ stood in for the edge, and starts anew.
_STRAINED = 4.0
# The decays end ever more softly, so each fits the same events best at another position.
# These ratios only start the fits.
_TYPICAL_POSITION = {TRIANGLE: 0.975, "same_sign": 1.0, "phase_space": 1.015, "opposite_sign": 1.08}
# An Υ peak can complete an edge that lies too low, within this distance in ln m.
_PEAK_REACH = 0.35
# There, the fits with the peak pay this in −2 ln L. It is what integrating over a yield that may be
# a hundred times larger or smaller costs, and makes a peak of 2.5σ as likely as none.
_PEAK_PRICE = 6.0
# The θ of its yield from which it must grow by itself: 2% of the usual start.
_FAINT_START = np.array([-0.4])
# A profile takes steps of so many σ, with which a sum gives a Gaussian's variance to 0.2%. It is
# followed until −2 ln L has risen by the second number, which the second step does for a Gaussian.
_STEP, _FAR_ENOUGH = 1.4, 7.0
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
    """One term of the average: −2 ln L at ascending `masses` in GeV."""

    masses: Floats
    costs: Floats
    best: EdgeFit
    converged: bool

    @property
    def weights(self) -> Floats:
        """Each point's likelihood, times the interval in mass that it stands for."""
        return np.asarray(np.exp(-self.costs / 2) * np.gradient(self.masses))


@dataclass(frozen=True)
class EdgeFitter:
    """Fits one more edge on top of a `background` model and the `others` found so far."""

    background: Sequence[Component]
    config: Config
    others: Sequence[EdgeTrial] = ()

    def simplified(self, fit: SpectrumFit) -> Self:
        """Without the freedom of the peaks that `fit` finds too faint to use it."""
        return replace(self, background=fit.simplified(self.background))

    def without_edge(self, start: Parameters | None = None) -> SpectrumFit:
        """The fit of the background and the other edges alone, from the θ in `start`."""
        return EdgeLikelihood(self._known()).fit(start)

    def locate(self, trial: EdgeTrial, start: Parameters, retries: int = 2) -> EdgeFit:
        """The nearest maximum of the likelihood.

        Parameters
        ----------
        trial
            The decay, and the mass in GeV to start from.
        start
            The θ of an earlier fit, by the key of each component or the name of each line.
        retries
            How often it may start anew, if it has moved far.
        """
        start = {key: theta for key, theta in start.items() if np.abs(theta).max() < _STRAINED}
        fit = EdgeLikelihood([*self._known(), *self._edges(trial, _LOOSE)]).fit(start)
        mass, error = fit.position(fit.likelihood.lines[trial.name])
        edge = EdgeFit(trial._replace(mass=mass), error, fit)
        held_back = retries and abs(np.log(mass / trial.mass)) > _LOOSE and mass < Z_MASS
        return self.locate(edge.trial, centred(edge), retries - 1) if held_back else edge

    def each_decay(self, near: EdgeFit) -> list[EdgeFit]:
        """A located edge, and the nearest one of each other decay."""
        others = [_counterpart(near.trial, each) for each in DECAYS if each != near.trial.decay]
        located = [near, *(self.locate(trial, centred(near)) for trial in others)]
        best = min(located, key=_cost)
        # From a decay that fits so badly, the others may have started in the wrong place.
        return self.each_decay(best) if _cost(near) > _cost(best) + _STRAINED**2 else located

    def past_the_peak(self, near: EdgeFit) -> EdgeFit:
        """A located edge, or a better one that takes over the events of an Υ peak beside it."""
        if not (clear := self._without_peak(near)):
            return near
        edge = min(clear._each_decay_from(near), key=_cost)
        faint = {each.key: _FAINT_START for each in self.background if each.name == UPSILON}
        again = self.locate(edge.trial, {**centred(edge), **faint})
        return min(near, again, key=_cost)

    def measure(self, located: Sequence[EdgeFit]) -> EdgePosition:
        """Scan the likelihood in the edge's mass for each decay, and average over all of it.

        The curvature at the maximum alone would be too local: single events ripple it.

        Parameters
        ----------
        located
            What `each_decay` returned. The scans start from there.
        """
        terms = [(self, 0.0, each) for each in located]
        near = min(located, key=_cost)
        if clear := self._without_peak(near):
            terms += [(clear, -_PEAK_PRICE, each) for each in clear._each_decay_from(near)]
        least = min(edge.fit.fair_cost + price for _, price, edge in terms)
        profiles = [
            fitter._profile(edge, price)
            for fitter, price, edge in terms
            if edge.fit.fair_cost + price < least + _HOPELESS
        ]
        least = min(each.costs.min() for each in profiles)
        profiles = [each._replace(costs=each.costs - least) for each in profiles]
        total = sum(each.weights.sum() for each in profiles)
        decays = dict.fromkeys(DECAYS, 0.0)
        for each in profiles:
            decays[each.best.trial.decay] += float(each.weights.sum() / total)

        # The two kinds of edge measure different things, so an average would be neither.
        triangles = [each for each in profiles if each.best.trial.decay == TRIANGLE]
        three_body = [each for each in profiles if each.best.trial.decay != TRIANGLE]
        chosen = triangles if origin_of(decays) == "two_body" else three_body
        triangle = _mean_and_error(triangles)[0] if decays[TRIANGLE] else np.nan
        likeliest = max(chosen, key=lambda each: each.weights.sum())
        return EdgePosition(
            *_mean_and_error(chosen), decays, triangle, likeliest.best, likeliest.converged
        )

    def _without_peak(self, near: EdgeFit) -> Self | None:
        """The model without Υ states, if the edge is close enough for them to matter."""
        if abs(np.log(near.trial.mass / min(QUARKONIA[UPSILON]))) > _PEAK_REACH:
            return None
        return replace(self, background=[each for each in self.background if each.name != UPSILON])

    def _each_decay_from(self, other: EdgeFit) -> list[EdgeFit]:
        """`each_decay`, from the edge of another model."""
        return self.each_decay(self.locate(other.trial, centred(other)))

    def _profile(self, centre: EdgeFit, price: float, retries: int = 1) -> _Profile:
        """Fit at fixed masses until the likelihood has fallen off. `price` is added to −2 ln L."""
        known = self._known()

        def fit_at(mass: float, start: Parameters) -> EdgeFit:
            trial = centre.trial._replace(mass=float(mass))
            fit = EdgeLikelihood([*known, *self._edges(trial, 0.0)]).fit(start)
            return EdgeFit(trial, centre.error, fit)

        points, closed = [fit_at(centre.trial.mass, centred(centre))], True
        for direction in (-1, 1):
            last, step = points[0], _STEP * centre.error / centre.trial.mass
            while last.fit.cost < min(each.fit.cost for each in points) + _FAR_ENOUGH:
                if abs(np.log(last.trial.mass / centre.trial.mass)) > _FARTHEST:
                    closed = False
                    break
                mass = last.trial.mass * np.exp(direction * step)
                points.append(fit_at(mass, _extrapolated(points, mass)))
                if abs(points[-1].fit.cost - last.fit.cost) < 0.5:  # A plateau is crossed faster.
                    step *= 1.3
                last = points[-1]

        best = min(points, key=_cost)
        if retries and best.fit.cost < points[0].fit.cost - _STEP**2:
            # The scan has come upon a better background, which the earlier points lack.
            return self._profile(best, price, retries - 1)
        points.sort(key=lambda each: each.trial.mass)
        masses, costs, freedom = np.array(
            [(each.trial.mass, each.fit.cost, each.fit.freedom) for each in points]
        ).T
        # A larger continuum follows more fluctuations, which would pull the edge down. Its freedom
        # jumps when a faint component comes or goes, so only the trend is charged.
        near = np.exp((costs.min() - costs) / _TREND_REACH) + 1e-3  # No point has no weight.
        charge = Polynomial.fit(masses, freedom, 1, w=near)(masses)
        return _Profile(masses, costs + charge + price, best, closed and best.fit.converged)

    def _known(self) -> list[Component]:
        return [
            *self.background,
            *(each for one in self.others for each in self._edges(one, _LOOSE)),
        ]

    def _edges(self, trial: EdgeTrial, shift: float) -> list[Component]:
        """An edge in each spectrum. `shift` is the width of the prior on its position, in ln m."""
        config = self.config
        line = components.edge_line(*trial, config.detector, CollimatedLoss.of(config), shift)
        spectra = {each.spectrum.name: each.spectrum for each in self.background}
        return [components.edge(each, line, trial.decay, config) for each in spectra.values()]


def _cost(edge: EdgeFit) -> float:
    return edge.fit.cost


def _mean_and_error(profiles: Sequence[_Profile]) -> tuple[float, float]:
    masses = np.concatenate([each.masses for each in profiles])
    weights = np.concatenate([each.weights for each in profiles])
    mean = float(np.average(masses, weights=weights))
    return mean, float(np.sqrt(np.average((masses - mean) ** 2, weights=weights)))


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
