"""The likelihood of the spectra, and its maximum. `docs/edge.md` writes it out.

Each spectrum is a sum of components, shape × exp(basis · θ), and every θ has a standard normal
prior. With few events the priors keep a component simple; with many, the data shape it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import xlogy

from inomass.edge.lines import Line, LineResponse
from inomass.edge.spectra import Bins, PairSpectrum
from inomass.kinematics.arrays import Floats

Parameters = Mapping[str, Floats]

# A fit ends when its next step is expected to gain less than this in −2 ln L. It has converged if
# a full step, without any damping, would then gain less than one standard deviation does.
_TOLERANCE, _CONVERGED = 0.02, 1.0
# Several times what the slowest good fit takes.
_MOST_STEPS = 200
# Stray pairs expected in any bin, in counts, so that a single one cannot decide a fit.
_STRAYS = 1e-3
# Far beyond any minimum. It only keeps a bad step from overflowing.
_LARGEST_EXPONENT = 50.0
# Counts added to the expectation in a score, so that one event in an empty bin is no discovery.
_SCORE_FLOOR = 0.3
# A response saturates at this many prior widths, or a peak could move and widen to fit an edge.
_FARTHEST_RESPONSE = 2.5
# A peak that stands less than so many σ above the noise cannot show its shape: 20% of it is 0.5σ.
_FAINT = 2.5
# So many σ of the deviance are put down to chance, so that a good fit's scatter is exactly 1.
_CHANCE = 3.0


class Component(NamedTuple):
    """One source of pairs in one spectrum.

    Attributes
    ----------
    name, spectrum
        What it is, and where.
    scale
        A number, or one for each bin. Times the shape, it gives weighted events at θ = 0.
    shape
        A number for each bin, or a line.
    basis
        Of shape (bins, parameters): what one standard deviation of each does to ln(content).
        For a line, the first is its yield.
    """

    name: str
    spectrum: PairSpectrum
    scale: float | Floats
    shape: Floats | Line
    basis: Floats

    @property
    def key(self) -> str:
        """Its name among those of all spectra."""
        return f"{self.spectrum.name}/{self.name}"


class _Block:
    """The components of one spectrum, stacked so that a few matrix products evaluate them all.

    Most parameters belong to one spectrum, so its derivatives are kept for those and its lines'.

    Attributes
    ----------
    rows, own
        Its place among the bins of all spectra, and that of its components' parameters in θ.
    columns
        The indices in θ of everything that it depends on: `own`, and then each line's.
    """

    def __init__(
        self, components: Sequence[Component], rows: slice, columns: Mapping[str, slice]
    ) -> None:
        self.components, self.rows = components, rows
        self.own = slice(columns[components[0].key].start, columns[components[-1].key].stop)
        self.lines = {
            index: each.shape.name
            for index, each in enumerate(components)
            if isinstance(each.shape, Line)
        }
        places = [self.own, *(columns[name] for name in self.lines.values())]
        self.columns = np.concatenate([np.arange(each.start, each.stop) for each in places])
        self._basis = np.vstack([each.basis.T for each in components])
        sizes = [each.basis.shape[1] for each in components]
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        self._owns = self._owner == np.arange(len(sizes))[:, None]
        self._same_owner = self._owner[:, None] == self._owner
        self._scale = np.array(
            [
                each.scale
                / each.spectrum.unit
                * (1 if isinstance(each.shape, Line) else each.shape)
                for each in components
            ]
        )

    def predict(self, theta: Floats, folded: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The counts as (components, bins), and their sum's derivatives as (`columns`, bins)."""
        exponent = (self._owns * theta[self.own]) @ self._basis
        parts = self._scale * np.exp(np.minimum(exponent, _LARGEST_EXPONENT))
        by_line = [parts[index] * folded[name][1:] for index, name in self.lines.items()]
        for index, name in self.lines.items():
            parts[index] *= folded[name][0]
        return parts, np.concatenate([self._basis * parts[self._owner], *by_line])

    def stiffness(self, parts: Floats, excess: Floats) -> Floats:
        """A curvature for `own` that keeps a faint component from changing by more than e.

        `excess` is n / ν − 1 in each bin.
        """
        pull = np.abs(parts @ excess) / (parts.sum(axis=1) + _STRAYS)
        weighted = self._basis * (pull[:, None] * parts)[self._owner]
        stiffness: Floats = weighted @ self._basis.T * self._same_owner
        return stiffness


@dataclass(frozen=True)
class Prediction:
    """The model at one point. Bins are those of all spectra, one spectrum after another.

    Attributes
    ----------
    parts
        The counts of each spectrum, as (its components, its bins).
    expected
        The counts ν in each bin.
    derivatives
        Those of each spectrum's counts, as (the parameters that it depends on, its bins).
    deviance, cost
        −2 ln L against a perfect fit, without and with the priors.
    """

    likelihood: "EdgeLikelihood"
    parts: Sequence[Floats]
    expected: Floats
    derivatives: Sequence[Floats]
    deviance: float
    cost: float

    @cached_property
    def jacobian(self) -> Floats:
        """The derivatives of `expected`, as (bins, parameters)."""
        jacobian = np.zeros((len(self.expected), self.likelihood.size))
        for block, derivatives in zip(self.likelihood.blocks, self.derivatives, strict=True):
            jacobian[block.rows, block.columns] = derivatives.T
        return jacobian

    @cached_property
    def information(self) -> Floats:
        """The Fisher information of the data and the priors: half the cost's expected Hessian."""
        information = np.eye(self.likelihood.size)
        for block, derivatives in zip(self.likelihood.blocks, self.derivatives, strict=True):
            scaled = derivatives / np.sqrt(self.expected[block.rows])
            product, own = scaled @ scaled.T, block.own.stop - block.own.start
            information[block.own, block.own] += product[:own, :own]
            information[block.own, block.columns[own:]] = product[:own, own:]
            information[block.columns[own:, None], block.columns] += product[own:]
        return information


class EdgeLikelihood:
    """The spectra that `components` belong to, fitted together. They share their bins.

    Attributes
    ----------
    count
        The observed counts n in the bins of all spectra, one spectrum after another.
    rows
        Each spectrum's place in `count`, by its name.
    columns, size
        The place in θ of each component by its key and of each line by its name, and θ's length.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        self.spectra = list({each.spectrum.name: each.spectrum for each in components}.values())
        grouped = {
            spectrum.name: [each for each in components if each.spectrum.name == spectrum.name]
            for spectrum in self.spectra
        }
        self.components = [each for group in grouped.values() for each in group]
        self.lines = {
            each.shape.name: each.shape for each in components if isinstance(each.shape, Line)
        }
        self.bins = self.spectra[0].bins
        self.count = np.concatenate([spectrum.count for spectrum in self.spectra])
        self.rows = _slices({each.name: len(each.count) for each in self.spectra})
        sizes = {each.key: each.basis.shape[1] for each in self.components}
        sizes |= dict.fromkeys(self.lines, len(LineResponse._fields))
        self.columns, self.size = _slices(sizes), sum(sizes.values())
        self.blocks = [
            _Block(grouped[name], rows, self.columns) for name, rows in self.rows.items()
        ]

    def predict(self, theta: Floats) -> Prediction:
        """The expected counts ν, their derivatives and the cost.

        Parameters
        ----------
        theta
            Of shape (size,): every parameter in units of its prior, in the order of `columns`.
        """
        folded = {
            name: _folded(line, self.bins, *theta[self.columns[name]].tolist())
            for name, line in self.lines.items()
        }
        parts, derivatives = zip(
            *(each.predict(theta, folded) for each in self.blocks), strict=True
        )
        count, expected = self.count, np.concatenate([each.sum(axis=0) for each in parts]) + _STRAYS
        deviance = 2 * float(np.sum(expected - count + xlogy(count, count / expected)))
        cost = deviance + float(theta @ theta)
        return Prediction(self, parts, expected, derivatives, deviance, cost)

    def fit(self, start: Parameters | None = None) -> "SpectrumFit":
        """Minimise the cost by Fisher scoring.

        With a hundred parameters and known derivatives this takes about ten steps.

        Parameters
        ----------
        start
            The θ to start from, by the keys of `columns`. Any that it lacks start at zero.
        """
        theta = np.zeros(self.size)
        for key, columns in self.columns.items():
            given = (start or {}).get(key, theta[:0])[: columns.stop - columns.start]
            theta[columns][: len(given)] = given
        if not start:  # Until the yields are about right, a line would move to make up for them.
            theta = self._descend(theta, hold_lines=True).theta
        return self._descend(theta)

    def _descend(self, theta: Floats, *, hold_lines: bool = False) -> "SpectrumFit":
        held = np.zeros(self.size)
        for name in self.lines if hold_lines else ():
            held[self.columns[name]] = 1e12  # A curvature that allows no step.
        model, caution = self.predict(theta), 0.0
        descent, curvature = self._slope(theta, model)
        for _ in range(_MOST_STEPS):
            step = _solved(curvature, held + caution, descent) * (held == 0)
            if (gain := descent @ step) < _TOLERANCE:
                break
            # Levenberg and Marquardt's rule: a step that disappoints makes the next one shorter.
            # Its numbers set how fast the minimum is reached, and not where it is.
            trial = self.predict(theta + step)
            achieved = (model.cost - trial.cost) / gain
            caution = (
                caution / 4 if achieved > 0.6 else caution if achieved > 0.3 else 4 * caution + 1
            )
            if achieved > 0:
                theta, model = theta + step, trial
                descent, curvature = self._slope(theta, model)
        remaining = descent @ _solved(model.information, held, descent)
        return SpectrumFit(self, theta, model, converged=bool(remaining < _CONVERGED))

    def _slope(self, theta: Floats, model: Prediction) -> tuple[Floats, Floats]:
        """Minus half the gradient of the cost, and half the curvature to assume for a step."""
        excess = self.count / model.expected - 1
        descent, curvature = -theta, model.information.copy()
        for block, parts, derivatives in zip(
            self.blocks, model.parts, model.derivatives, strict=True
        ):
            descent[block.columns] += derivatives @ excess[block.rows]
            curvature[block.own, block.own] += block.stiffness(parts, excess[block.rows])
        return descent, curvature


@dataclass(frozen=True)
class SpectrumFit:
    """The best parameters `theta`, in units of their priors, and the `model` that they give."""

    likelihood: EdgeLikelihood
    theta: Floats
    model: Prediction
    converged: bool

    @property
    def cost(self) -> float:
        """−2 ln L against a perfect fit, with the priors."""
        return self.model.cost

    @property
    def misfit(self) -> float:
        """The deviance for each bin, which is about one, or less if many bins are empty."""
        return self.model.deviance / len(self.model.expected)

    @property
    def scatter(self) -> float:
        """The counts' variance about the model, over Poisson's. It is 1 for any good fit."""
        return max(1.0, self.misfit - _CHANCE * math.sqrt(2 / len(self.model.expected)))

    @cached_property
    def marginal_cost(self) -> float:
        """−2 ln of the likelihood integrated over every θ, in Laplace's approximation."""
        return self.cost + float(np.linalg.slogdet(self.model.information)[1])

    @cached_property
    def freedom(self) -> float:
        """The effective number of parameters: by chance alone, each lowers the cost by one."""
        return float(len(self.theta) - np.trace(self.covariance))

    @property
    def fair_cost(self) -> float:
        """The cost without that gain, so that fits with more and less freedom can be compared."""
        return self.cost + self.freedom

    @cached_property
    def parameters(self) -> dict[str, Floats]:
        """θ by the key of each component and the name of each line."""
        return {key: self.theta[columns] for key, columns in self.likelihood.columns.items()}

    @cached_property
    def covariance(self) -> Floats:
        """Of θ, with shape (size, size)."""
        return np.asarray(np.linalg.inv(self.model.information), float)

    @cached_property
    def contents(self) -> dict[str, Floats]:
        """The weighted events in each bin, by the key of the component."""
        parts = zip(self.likelihood.components, np.concatenate(self.model.parts), strict=True)
        return {each.key: part * each.spectrum.unit for each, part in parts}

    def position(self, line: Line) -> tuple[float, float]:
        """Where a line lies after its shift, and the parabolic error on that, in GeV."""
        index = self.likelihood.columns[line.name].start
        response, slope = _response(line, self.parameters[line.name])
        mass = float(line.mass * np.exp(response.shift))
        return mass, mass * float(slope[0] * np.sqrt(self.covariance[index, index]))

    def prominence(self, component: Component) -> float:
        """In σ: how far a component stands above the noise of the counts."""
        spectrum = component.spectrum
        counts = self.contents[component.key] / spectrum.unit
        expected = self.model.expected[self.likelihood.rows[spectrum.name]]
        return float(np.sqrt(np.sum(counts**2 / expected)))

    def simplified(self, components: Sequence[Component]) -> list[Component]:
        """`components`, of which a faint line keeps only its yield free. That halves the work."""
        return [
            each._replace(shape=each.shape.fold(each.spectrum.bins)[0], basis=each.basis[:, :1])
            if isinstance(each.shape, Line) and self.prominence(each) < _FAINT
            else each
            for each in components
        ]

    def scores(self, spectrum: PairSpectrum, shapes: Floats) -> Floats:
        """The first-order significance of adding each of some shapes, in σ.

        Parameters
        ----------
        spectrum
            The one to which they are added.
        shapes
            Of shape (trials, bins), in any normalisation.
        """
        rows = self.likelihood.rows[spectrum.name]
        expected, added = self.model.expected[rows], shapes / spectrum.unit
        weighted = added / (expected + _SCORE_FLOOR)
        overlap = weighted @ self.model.jacobian[rows]
        information = np.sum(weighted * added, 1) - np.sum(overlap @ self.covariance * overlap, 1)
        excess = weighted @ (spectrum.count - expected)
        return np.where(information > 0, excess / np.sqrt(np.abs(information) + 1e-300), 0.0)


@lru_cache(maxsize=16)  # A fit starts where the last one ended, and at first holds its lines.
def _folded(line: Line, bins: Bins, *theta: float) -> Floats:
    """A line's share in each bin and its derivatives by its θ, with shape (7, bins)."""
    response, slope = _response(line, np.array(theta))
    folded: Floats = line.fold(bins, response) * np.append(1, slope)[:, None]
    return folded


def _response(line: Line, theta: Floats) -> tuple[LineResponse, Floats]:
    """A line's response for its parameters, and the derivative of each number by its own."""
    bounded = np.tanh(theta / _FARTHEST_RESPONSE)
    return LineResponse(*_FARTHEST_RESPONSE * bounded * line.prior), (1 - bounded**2) * line.prior


def _solved(matrix: Floats, diagonal: Floats, vector: Floats) -> Floats:
    """The solution x of (`matrix` + diag(`diagonal`)) x = `vector`, by Cholesky's method."""
    total = matrix.copy()
    total.flat[:: len(total) + 1] += diagonal
    # It is symmetric, and its transpose is in LAPACK's order, which saves a copy.
    factor = cho_factor(total.T, lower=True, overwrite_a=True, check_finite=False)
    solution: Floats = cho_solve(factor, vector, check_finite=False)
    return solution


def _slices(sizes: Mapping[str, int]) -> dict[str, slice]:
    stops = np.cumsum(list(sizes.values())).tolist()
    return {key: slice(stop - sizes[key], stop) for key, stop in zip(sizes, stops, strict=True)}
