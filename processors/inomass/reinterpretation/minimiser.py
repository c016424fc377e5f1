"""A bounded quasi-Newton minimiser that hands its curvature on to the next fit.

The libraries' minimisers start each fit knowing nothing of the curvature, and need about a
hundred steps for a workspace's several hundred parameters. From the last fit, a few will do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from inomass.errors import RunError
from inomass.kinematics.arrays import Floats

Objective = Callable[[Floats], tuple[float, Floats]]
"""From n parameters to a function's value, and its gradient of shape (n,)."""

# The estimated distance to the minimum of −ln L at which a fit stops, and the most that it may
# have when no step gains any more. The second moves a limit by less than 0.1%.
_GOAL, _ACCEPTABLE = 1e-6, 2e-3
# These three only end a hopeless fit.
_STEPS, _RESTARTS, _HALVINGS = 150, 6, 25
# The parameters are of order one, and their gradients exact to double precision.
_DIFFERENCE = 1e-6
# Keeps the Hessian invertible along parameters that nothing constrains.
_LEAST_CURVATURE = 1e-6
# A step that shows less than this share of the predicted curvature could spoil its positivity.
_LEAST_AGREEMENT = 0.05


class Minimum(NamedTuple):
    """Where a function of n parameters is least.

    Attributes
    ----------
    parameters
        Their values, shape (n,).
    value
        The function's value.
    hessian
        A positive definite estimate of its second derivatives, shape (n, n).
    """

    parameters: Floats
    value: float
    hessian: Floats


def minimise(objective: Objective, start: Floats, bounds: Floats, hessian: Floats) -> Minimum:
    """Minimise by BFGS steps in the parameters that are not pressed against a bound.

    Parameters
    ----------
    objective
        The function of n parameters. It may be NaN where they make no sense.
    start
        Where to start, shape (n,).
    bounds
        The lowest and the highest value of each parameter, shape (2, n).
    hessian
        A positive definite guess of the second derivatives, shape (n, n).
    """
    for _ in range(_RESTARTS):
        minimum, distance = _descend(objective, start, bounds, hessian)
        if distance < _GOAL or (distance < _ACCEPTABLE and minimum.parameters is start):
            return minimum
        start, hessian = minimum.parameters, curvature(objective, minimum.parameters)
    if distance < _ACCEPTABLE:
        return minimum
    raise RunError("a fit of the likelihood did not converge")


def curvature(objective: Objective, at: Floats) -> Floats:
    """The Hessian, shape (n, n), `at` n parameters: differences of gradients, made positive."""
    gradient = objective(at)[1]
    rows = [objective(at + step)[1] - gradient for step in _DIFFERENCE * np.eye(len(at))]
    hessian = np.nan_to_num(np.reshape(rows, (len(at), len(at))) / _DIFFERENCE)
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), _LEAST_CURVATURE))
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(scale, scale))
    vectors *= scale[:, None]
    positive: Floats = vectors * np.maximum(np.abs(values), _LEAST_CURVATURE) @ vectors.T
    return positive


def _descend(
    objective: Objective, at: Floats, bounds: Floats, hessian: Floats
) -> tuple[Minimum, float]:
    """Step until nothing is gained. Also returns the estimated distance to the minimum."""
    value, gradient = objective(at)
    distance = np.inf
    for _ in range(_STEPS):
        try:
            direction = _direction(at, gradient, bounds, hessian)
        except (LinAlgError, ValueError):
            break
        if (distance := -float(gradient @ direction) / 2) < _GOAL:
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = np.clip(at + length * direction, *bounds)
            trial_value, trial_gradient = objective(trial)
            if trial_value < value and np.isfinite(trial_gradient).all():
                break
        else:
            break
        step, change = trial - at, trial_gradient - gradient
        predicted = hessian @ step
        if step @ change > _LEAST_AGREEMENT * (step @ predicted):
            hessian = hessian + np.outer(change, change / (step @ change))
            hessian -= np.outer(predicted, predicted / (step @ predicted))
        at, value, gradient = trial, trial_value, trial_gradient
    return Minimum(at, value, hessian), distance


def _direction(at: Floats, gradient: Floats, bounds: Floats, hessian: Floats) -> Floats:
    """Newton's step, without the parameters that it would push through a bound they rest on."""
    at_lowest, at_highest = at <= bounds[0], at >= bounds[1]
    free = ~((at_lowest & (gradient > 0)) | (at_highest & (gradient < 0)))
    while True:
        direction = np.zeros(len(at))
        direction[free] = -cho_solve(cho_factor(hessian[free][:, free]), gradient[free])
        blocked = (at_lowest & (direction < 0)) | (at_highest & (direction > 0))
        if not blocked.any():
            return direction
        free &= ~blocked
