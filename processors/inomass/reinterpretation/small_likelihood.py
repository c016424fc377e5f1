"""`SearchLikelihood` without JAX, whose compilation takes longer than all fits of a small model."""

from typing import Any

import numpy as np

from inomass.kinematics.arrays import Floats, Integers, Mask
from inomass.reinterpretation.minimiser import Objective
from inomass.reinterpretation.profile import SearchLikelihood, negative_log_likelihood

# The step of the derivatives. The parameters are of order one, so a forward difference is then
# exact to about this, and rounding costs no more.
_STEP = 1e-7


class SmallLikelihood(SearchLikelihood):
    """For about a hundred parameters with Gaussian constraints. Use it inside `backend("numpy")`.

    The derivatives are differences of pyhf's rates. It evaluates them in one batch, in which
    parameters that move different bins share a row.
    """

    def _functions(self, workspace: Any, model: Any) -> tuple[Any, Any]:
        config, self._model = model.config, model
        # At the nominal point, a variation may move a bin on one side only, and a sample be empty.
        start = np.array(config.suggested_init(), float) + 0.3
        rates = model.expected_actualdata
        self._moves = np.array([rates(each) for each in start + 0.3 * np.eye(len(start))]) != rates(
            start
        )
        self._rows = _disjoint_groups(self._moves)
        self._steps = _STEP * (np.arange(-1, self._rows.max() + 1)[:, None] == self._rows)
        self._batched = workspace.model(validate=False, batch_size=len(self._steps))

        index = np.arange(config.npars)
        self._constrained = np.concatenate(
            [index[config.par_slice(n)] for n in config.auxdata_order]
        )
        self._precision = np.zeros(config.npars)
        widths = np.concatenate([config.param_set(name).width() for name in config.auxdata_order])
        self._precision[self._constrained] = widths**-2.0
        return self._value_and_gradient, model.expected_data

    def _rates(self, parameters: Floats) -> tuple[Floats, Floats]:
        """In each bin, and their derivatives as [parameter, bin]."""
        rates = self._batched.expected_actualdata(parameters + self._steps)
        return rates[0], self._moves * (rates[1:] - rates[0])[self._rows] / _STEP

    def _value_and_gradient(self, parameters: Floats, data: Floats) -> tuple[float, Floats]:
        rates, slopes = self._rates(parameters)
        pulls = parameters.copy()
        pulls[self._constrained] -= data[len(rates) :]
        with np.errstate(invalid="ignore", divide="ignore"):  # The minimiser steps back from NaN.
            gradient = slopes @ (1 - data[: len(rates)] / rates) + self._precision * pulls
            return negative_log_likelihood(self._model, parameters, data), gradient

    def _curvature(self, objective: Objective, nuisances: Floats) -> Floats:
        """The Fisher information, which takes one batch where the Hessian takes one for each θ."""
        rates, slopes = self._rates(self._parameters(0, {}, nuisances))
        information = slopes / rates @ slopes.T + np.diag(self._precision)
        return np.asarray(information[np.ix_(self._nuisance, self._nuisance)])


def _disjoint_groups(moves: Mask) -> Integers:
    """A group for each row of [parameter, bin], such that no two of a group move the same bin."""
    taken, groups = np.zeros_like(moves), np.zeros(len(moves), np.int64)
    for parameter, bins in enumerate(moves):
        groups[parameter] = np.argmin((taken & bins).any(axis=1))
        taken[groups[parameter]] |= bins
    return groups
