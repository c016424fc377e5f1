"""The model of one spectrum: a continuum, the Z peak and any edges, each free to bend a little.

Every component is a template times exp(basis · coefficients), with a Gaussian prior on the
coefficients. With few events the priors keep a component simple; with many, the data shape it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.special import xlogy

from inomass.edge.shapes import Response, z_template
from inomass.edge.spectra import FIT_RANGE, PairSpectrum
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import Z_MASS

_KNOT_SPACING = 0.2
# Priors on the second and first differences of the spline coefficients, in ln(density).
_CONTINUUM_BEND, _CONTINUUM_SLOPE = 0.15, 1.5
_ACCEPTANCE_BEND, _ACCEPTANCE_SLOPE = 0.05, 0.3
# The pair slows down in its parent's frame as its mass² nears the edge. For soft leptons that
# changes the acceptance faster than the spline may bend.
_ACCEPTANCE_TURN = 0.7
_FREE_LEVEL = 10.0
_SUBTRACTION_ACCURACY = 0.025
_FLOOR = 1e-6


class Component(NamedTuple):
    template: Floats
    basis: Floats
    precision: Floats


@dataclass(frozen=True)
class SpectrumFit:
    """`expected` has one row for each component, in Poisson counts. `cost` is −2 ln L."""

    coefficients: Floats
    expected: Floats
    deviance: float
    cost: float
    jacobian: Floats
    hessian: Floats

    @property
    def total(self) -> Floats:
        total: Floats = self.expected.sum(axis=0) + _FLOOR
        return total


class SpectrumModel:
    """The first three components are the offset, the continuum and the Z. Edges follow."""

    def __init__(self, spectrum: PairSpectrum, response: Response) -> None:
        self.spectrum = spectrum
        self._counts = spectrum.counts
        self._level = np.abs(spectrum.value).sum() / spectrum.unit
        log_mass = np.log(spectrum.centre)
        low, high = np.log(FIT_RANGE)
        knots = np.arange(low - 3 * _KNOT_SPACING, high + 4 * _KNOT_SPACING, _KNOT_SPACING)
        self._spline = BSpline.design_matrix(log_mass, knots, 3).toarray()
        self._constant = np.ones((len(log_mass), 1))

        def log_z(response: Response, mass: float = Z_MASS) -> Floats:
            return np.log(z_template(spectrum, response, mass) + 1e-12)

        # The peak's position, width, radiative tail and slope, each in units of its prior.
        z = log_z(response)
        changes = [
            5 * (log_z(response, 1.002 * Z_MASS) - z),
            5 * (log_z(response.scaled(resolution=1.2)) - z),
            5 * (log_z(response.scaled(radiation=1.1)) - z),
            log_mass - np.log(Z_MASS),
        ]
        widths = spectrum.high - spectrum.low
        self._background = [
            Component(
                spectrum.offset / spectrum.unit,
                self._constant,
                np.diag([_SUBTRACTION_ACCURACY**-2]),
            ),
            Component(
                0.3 * self._level * widths / widths.sum(),
                self._spline,
                self._smoothness(_CONTINUUM_BEND, _CONTINUUM_SLOPE),
            ),
            Component(
                0.3 * self._level * np.exp(z),
                np.column_stack([self._constant, *changes]),
                np.diag([_FREE_LEVEL**-2, 1, 1, 1, 1]),
            ),
        ]

    def edge(self, template: Floats, position: float, *, rigid: bool = False) -> Component:
        """An edge with a smooth, unknown acceptance, or if `rigid` with a constant one."""
        if rigid:
            return Component(
                0.1 * self._level * template, self._constant, np.diag([_FREE_LEVEL**-2])
            )
        precision = self._smoothness(_ACCEPTANCE_BEND, _ACCEPTANCE_SLOPE)
        return Component(
            0.1 * self._level * template,
            np.column_stack([self._spline, np.minimum(self.spectrum.centre / position, 1) ** 2]),
            block_diag(precision, _ACCEPTANCE_TURN**-2),
        )

    def fit(self, edges: Sequence[Component], start: Floats | None = None) -> SpectrumFit:
        """Fisher scoring with step halving. `start` may leave out the last components."""
        components = [*self._background, *edges]
        precision = block_diag(*(each.precision for each in components))
        bases = block_diag(*(each.basis for each in components))
        templates = np.array([each.template for each in components])
        stacked = np.hstack([each.basis for each in components])
        owner = np.repeat(np.arange(len(components)), [each.basis.shape[1] for each in components])
        counts = self._counts

        def evaluate(coefficients: Floats) -> tuple[Floats, float, float]:
            expected = templates * np.exp(np.minimum(bases @ coefficients, 50)).reshape(
                templates.shape
            )
            total = expected.sum(axis=0) + _FLOOR
            deviance = 2 * float(np.sum(total - counts + xlogy(counts, counts / total)))
            return expected, deviance, deviance + float(coefficients @ precision @ coefficients)

        coefficients = np.zeros(len(precision))
        if start is not None:
            coefficients[: len(start)] = start
        expected, deviance, cost = evaluate(coefficients)
        for _ in range(200):
            total = expected.sum(axis=0) + _FLOOR
            jacobian = stacked * expected[owner].T
            hessian = jacobian.T @ (jacobian / total[:, None]) + precision
            gradient = jacobian.T @ (counts / total - 1) - precision @ coefficients
            step = np.linalg.solve(hessian, gradient)
            if gradient @ step < 1e-4:
                break
            step /= max(1, np.abs(step).max() / 2)
            for _ in range(20):
                if (trial := evaluate(coefficients + step))[2] < cost:
                    break
                step /= 2
            else:
                break
            coefficients, (expected, deviance, cost) = coefficients + step, trial
        return SpectrumFit(coefficients, expected, deviance, cost, jacobian, hessian)

    def scores(self, fit: SpectrumFit, templates: Floats) -> Floats:
        """For each row, the significance of adding it to `fit`, to first order."""
        weighted = templates / self.spectrum.unit / (fit.total + 0.3)
        overlap = weighted @ fit.jacobian
        absorbed = np.sum(overlap * np.linalg.solve(fit.hessian, overlap.T).T, axis=1)
        information = np.sum(weighted * templates / self.spectrum.unit, axis=1) - absorbed
        scores: Floats = (
            weighted @ (self._counts - fit.total) / np.sqrt(np.maximum(information, 1e-300))
        )
        return np.where(information > 0, scores, 0.0)

    def _smoothness(self, bend: float, slope: float) -> Floats:
        identity = np.eye(self._spline.shape[1])
        rows = [np.diff(identity, 2, axis=0) / bend, np.diff(identity, axis=0) / slope]
        matrix = np.vstack([*rows, identity.mean(axis=0) / _FREE_LEVEL])
        return matrix.T @ matrix
