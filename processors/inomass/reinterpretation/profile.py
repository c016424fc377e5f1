"""pyhf's likelihood L(μ, θ), and its profile in the signal strength μ.

θ stands for all nuisance parameters. `docs/limit_method.md` writes the likelihood down.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyhf
from scipy.interpolate import CubicHermiteSpline

from inomass.errors import InputError, cause
from inomass.kinematics.arrays import Floats
from inomass.reinterpretation.minimiser import Minimum, Objective, curvature, minimise
from inomass.reinterpretation.points import Yields
from inomass.reinterpretation.published import STRENGTH, Spec, yield_parameter

# A signal that is not excluded at a million times the first strength tried is not constrained.
_DOUBLINGS = 20
# μ̂ is refined so many times at most, until a fit lies within this much of the least −2 ln L.
_REFINEMENTS, _SETTLED = 8, 0.01
# Within this share of a fitted strength, the cubic gives a limit to about 0.1%.
_NEAR = 0.12


@contextmanager
def backend(name: str) -> Iterator[None]:
    """pyhf's back end is global, so put the caller's back afterwards."""
    before = pyhf.get_backend()
    pyhf.set_backend(name)
    try:
        yield
    finally:
        pyhf.set_backend(*before)


def jax_backend() -> AbstractContextManager[None]:
    """That of a `SearchLikelihood`."""
    return backend("jax")


class FittedData(NamedTuple):
    """Data, and the background's fit to them.

    Attributes
    ----------
    data
        The counts n, followed by the auxiliary measurements a, in pyhf's order. One axis.
    background_fit
        The minimum of −ln L over θ at μ = 0.
    """

    data: Floats
    background_fit: Minimum


class SearchLikelihood:
    """pyhf's model, with the signal's yields as parameters. Use it inside `jax_backend`.

    In its methods, `strength` is μ, `yields` are the signal's events s at μ = 1, `data` is laid
    out as in `FittedData`, and `nuisances` holds the n free θ, shape (n,).

    Parameters
    ----------
    spec
        A combined workspace with a signal in every channel.
    source
        Its files, for messages.

    Attributes
    ----------
    recorded
        The workspace's own data.
    bins
        Where each channel's counts are in the data.
    """

    def __init__(self, spec: Spec, source: str) -> None:
        try:
            workspace = pyhf.Workspace(spec, validate=False)
            model = workspace.model(validate=False)
        except Exception as error:  # pyhf's errors have no common base.
            raise InputError(f"{source}: pyhf cannot build the model: {cause(error)}") from None
        self._config, self._source = model.config, source
        self.recorded: Floats = np.array(workspace.data(model), float)
        self.bins: dict[str, slice] = model.config.channel_slices

        self._yields = {
            channel: model.config.par_slice(yield_parameter(channel))
            for channel in self.bins
            if yield_parameter(channel) in model.config.par_map
        }
        self._initial = np.array(model.config.suggested_init(), float)
        self._nuisance = ~np.array(model.config.suggested_fixed())
        for rows in (*self._yields.values(), model.config.par_slice(STRENGTH)):
            self._initial[rows], self._nuisance[rows] = 0, False
        self._bounds = np.array(model.config.suggested_bounds(), float)[self._nuisance].T
        self._nll, self._expected = self._functions(workspace, model)

    def _functions(self, workspace: Any, model: Any) -> tuple[Any, Any]:
        """Of all parameters: −ln L for some data, with its gradient, and the expected data."""
        import jax  # An optional dependency, which a forecast does without.

        nll = jax.value_and_grad(partial(negative_log_likelihood, model))
        return jax.jit(nll), jax.jit(model.expected_data)

    def _curvature(self, objective: Objective, nuisances: Floats) -> Floats:
        """Of the background's fit."""
        return curvature(objective, nuisances)

    def fit_background(self, data: Floats, start: Minimum | None = None) -> FittedData:
        """Fit the background alone to `data`, from the workspace's initial values or `start`."""
        objective = self._objective(0, {}, data)
        nuisances = start.parameters if start else self._initial[self._nuisance]
        if not np.isfinite(objective(nuisances)[0]):
            rates = self.expected(nuisances)
            impossible = (data > 0) & ~(rates > 0)
            channels = [repr(name) for name, rows in self.bins.items() if impossible[rows].any()]
            raise InputError(
                f"{self._source}: the likelihood is zero without a signal"
                + f": {', '.join(channels)} has events, but no background" * bool(channels)
            )
        hessian = start.hessian if start else self._curvature(objective, nuisances)
        fit = minimise(objective, nuisances, self._bounds, hessian)
        return FittedData(data, fit._replace(hessian=self._curvature(objective, fit.parameters)))

    def expected(self, nuisances: Floats) -> Floats:
        """The data that the background alone makes one expect."""
        return np.array(self._expected(self._parameters(0, {}, nuisances)))

    def asimov(self, fitted: FittedData) -> FittedData:
        """The `expected` data at the θ of `fitted`, and their own fit."""
        fit = fitted.background_fit
        expected = self.expected(fit.parameters)
        counts = expected[: self._config.nmaindata]
        counts[counts < 0] = 0  # pyhf lets a rate go negative where nothing was observed.
        return self.fit_background(expected, fit)

    def fit(self, strength: float, yields: Yields, data: Floats, start: Minimum) -> Minimum:
        """The minimum of −ln L over θ at a fixed μ, searched from `start`."""
        objective = self._objective(strength, yields, data)
        return minimise(objective, start.parameters, self._bounds, start.hessian)

    def slope(self, strength: float, yields: Yields, data: Floats, nuisances: Floats) -> float:
        """∂(−ln L)/∂μ. Where θ is fitted, that is the slope of the profile too."""
        _, gradient = self._nll(self._parameters(strength, yields, nuisances), data)
        return float(np.asarray(gradient)[self._config.poi_index])

    def _objective(self, strength: float, yields: Yields, data: Floats) -> Objective:
        parameters = self._parameters(strength, yields, self._initial[self._nuisance])

        def objective(nuisances: Floats) -> tuple[float, Floats]:
            parameters[self._nuisance] = nuisances
            value, gradient = self._nll(parameters, data)
            return float(value), np.asarray(gradient)[self._nuisance]

        return objective

    def _parameters(self, strength: float, yields: Yields, nuisances: Floats) -> Floats:
        parameters = self._initial.copy()
        parameters[self._nuisance], parameters[self._config.poi_index] = nuisances, strength
        for channel in yields.keys() & self._yields.keys():
            parameters[self._yields[channel]] = yields[channel]
        return parameters


def negative_log_likelihood(model: Any, parameters: Any, data: Any) -> Any:
    """pyhf's, but for a constant. Its own has no gradient in a bin with no rate and no count."""
    arrays = pyhf.tensorlib
    counts, auxiliary = data[: model.config.nmaindata], data[model.config.nmaindata :]
    rates = model.expected_actualdata(parameters)
    # With the terms of a perfect fit taken out, large counts cost no precision.
    ratios = arrays.where(counts > 0, rates / arrays.where(counts > 0, counts, 1), 1)
    poisson = arrays.sum(rates - counts - counts * arrays.log(ratios))
    return poisson - model.constraint_logpdf(auxiliary, parameters) if auxiliary.size else poisson


class StrengthProfile:
    """−2 ln [L(μ, θ̂(μ)) / L(0, θ̂(0))] of one signal, as a function of μ.

    It is fitted at a few strengths, each from the nearest before it. Between them it is the cubic
    with their values and slopes.

    Parameters
    ----------
    likelihood
        The model.
    yields
        The signal's events at μ = 1, at the luminosity of the data.
    fitted
        The data.
    """

    _spline: CubicHermiteSpline

    def __init__(self, likelihood: SearchLikelihood, yields: Yields, fitted: FittedData) -> None:
        self._likelihood, self._yields, self._data = likelihood, yields, fitted.data
        self._fits = {0.0: fitted.background_fit}
        self._slopes = {0.0: likelihood.slope(0, yields, self._data, self._fits[0].parameters)}
        # Without systematics this strength would be a signal of about one standard deviation.
        precision = sum(
            np.sum(each**2 / (1 + self._data[likelihood.bins[channel]]))
            for channel, each in yields.items()
            if channel in likelihood.bins
        )
        self._first = 1 / np.sqrt(precision) if precision else np.inf

    def __call__(self, strength: float) -> float:
        return float(self._spline(strength)) if strength else 0.0

    @property
    def greatest_strength(self) -> float:
        """The greatest strength that is fitted."""
        return max(self._fits)

    def fit_near(self, strength: float, tolerance: float = _NEAR) -> None:
        """Add a fit at this strength, unless there is one within the relative `tolerance`."""
        nearest = min(self._fits, key=lambda known: abs(known - strength))
        if abs(nearest - strength) > tolerance * strength:
            fit = self._likelihood.fit(strength, self._yields, self._data, self._fits[nearest])
            self._fits[strength] = fit
            self._slopes[strength] = self._likelihood.slope(
                strength, self._yields, self._data, fit.parameters
            )
            known, at_zero = sorted(self._fits), self._fits[0].value
            self._spline = CubicHermiteSpline(
                known,
                [2 * (self._fits[each].value - at_zero) for each in known],
                [2 * self._slopes[each] for each in known],
            )

    def extend(self) -> bool:
        """Double the greatest strength, or return False if nothing constrains this signal."""
        if not self.greatest_strength < self._first * 2**_DOUBLINGS < np.inf:
            return False
        self.fit_near(max(2 * self.greatest_strength, self._first))
        return True

    def best_strength(self) -> float:
        """μ̂, which is never negative."""
        if self._slopes[0] >= 0:
            return 0.0
        while self._slopes[self.greatest_strength] < 0:
            if not self.extend():
                return self.greatest_strength
        for _ in range(_REFINEMENTS):
            turns = self._spline.derivative().roots(extrapolate=False)
            best = float(min(turns, key=self, default=0))
            if np.min(self._spline(list(self._fits))) - self(best) < _SETTLED:
                break
            self.fit_near(best, 0)
        return best
