"""The positive real roots of a polynomial, with none missed.

Between two roots of its derivative a polynomial is monotonic, so a change of sign there brackets
exactly one root. The search starts at the first derivative to which Descartes' rule of signs
allows at most one positive root, and works back to the polynomial.
"""

import math

from inomass.kinematics.arrays import Floats
from inomass.kinematics.compiled import helper

MAX_DEGREE = 8
WORKSPACE_SHAPE = (MAX_DEGREE + 3, MAX_DEGREE + 2)
ROOTS_ROW = MAX_DEGREE + 1
_TURNS_ROW = MAX_DEGREE + 2

# A value this small, relative to the terms that cancel in it, is zero within rounding.
_ROUNDING = 2e-15
# Convergence is cubic, so the error left after a step this small is at the level of rounding.
_LAST_STEP = 1e-6


@helper
def positive_roots(work: Floats, upper: float) -> int:
    """Count the roots in (0, upper) and leave them, ascending, in `work[ROOTS_ROW]`.

    `work[0]` holds the coefficients from the constant upwards. Row k receives derivative k.
    A double root is reported once. A polynomial that is zero or not finite has no roots.
    """
    degree, total = 0, 0.0
    for power in range(MAX_DEGREE + 1):
        total += work[0, power]
        if work[0, power] != 0:
            degree = power
    if not math.isfinite(total):
        return 0

    start, changes, last = 0, 0, work[0, degree]
    for power in range(degree - 1, -1, -1):
        if work[0, power] * last < 0:
            changes += 1
            last = work[0, power]
            if changes == 2:
                start = power + 1
    if changes == 0:
        return 0
    for row in range(1, start + 1):
        for power in range(degree - row + 1):
            work[row, power] = (power + 1) * work[row - 1, power + 1]

    found = 0
    for row in range(start, -1, -1):
        for turn in range(found):
            work[_TURNS_ROW, turn] = work[ROOTS_ROW, turn]
        work[_TURNS_ROW, found] = upper
        found = _roots_between_turns(work, row, degree - row, found + 1)
    return found


@helper
def _roots_between_turns(work: Floats, row: int, degree: int, intervals: int) -> int:
    found, low, at_low = 0, 0.0, 0.0
    for power in range(degree, -1, -1):  # Just above zero, the lowest term sets the sign.
        if work[row, power] != 0:
            at_low = work[row, power]
    for interval in range(intervals):
        high = work[_TURNS_ROW, interval]
        at_high = size = 0.0
        for power in range(degree, -1, -1):
            at_high = at_high * high + work[row, power]
            size = size * high + abs(work[row, power])
        if abs(at_high) <= _ROUNDING * size:
            at_high = 0.0
            if interval < intervals - 1:
                work[ROOTS_ROW, found] = high
                found += 1
        elif at_low * at_high < 0:
            work[ROOTS_ROW, found] = _refine(work, row, degree, low, high, at_high > 0)
            found += 1
        low, at_low = high, at_high
    return found


@helper
def _refine(work: Floats, row: int, degree: int, low: float, high: float, rising: bool) -> float:
    """Laguerre's method, falling back on bisection whenever it leaves the bracket."""
    x = min(0.5 * (low + high), 2 * low + 0.5)
    for _ in range(200):
        value = slope = half_curvature = 0.0
        for power in range(degree, -1, -1):
            half_curvature = half_curvature * x + slope
            slope = slope * x + value
            value = value * x + work[row, power]
        if value == 0:
            break
        if (value > 0) == rising:
            high = x
        else:
            low = x
        spread = (degree - 1) * ((degree - 1) * slope**2 - 2 * degree * value * half_curvature)
        step = degree * value / (slope + math.copysign(math.sqrt(max(spread, 0.0)), slope))
        if low <= x - step <= high:
            x -= step
            if abs(step) < _LAST_STEP * x and abs(step * half_curvature) < 1e-3 * abs(slope):
                break
        else:
            x = min(0.5 * (low + high), 4 * low + 0.5)
        if high - low < 1e-14 * high:
            break
    return x
