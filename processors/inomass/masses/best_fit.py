"""Finding the best fit: calibrate, fit, and calibrate again at the result with more events."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inomass.masses.calibration import calibrate
from inomass.masses.moment_likelihood import REACH
from inomass.masses.moments import MomentBasis
from inomass.masses.objective import POOR_FIT, MassFit, Objective, maximise
from inomass.masses.parameters import (
    CASCADES,
    COMPONENTS,
    DIBOSONS,
    FREE_MASSES,
    HEAVIER_NEUTRALINO,
    LSP_RANGE,
    SPLITTING_RANGE,
    Hypothesis,
    MassPoint,
    is_calibrated,
)
from inomass.masses.problem import MassProblem
from inomass.progress import progress_bar

# Simulated events for each measured one in the last calibration. The means would need a fifth of
# that; the slopes need all, so that another seed moves the result by a small part of its error.
_EVENTS_PER_EVENT = 400
# The fewest events of the last calibration, of any other, and of one component. They give the
# covariance of 309 moments to 5%, 12% and 30% in any direction.
_FEWEST_EVENTS, _ROUGH_EVENTS, _FEWEST_OF_A_COMPONENT = 150_000, 20_000, 4000
# More dibosons than this would only repeat the events of their bank.
_MOST_DIBOSONS = 80_000
GAPS = {"heavier_gap": HEAVIER_NEUTRALINO, "cascade_gap": CASCADES}
# The gap of a component below this significance is noise, which must not prolong the search.
_PRESENT = 3.0
_RESOLUTION = "log_met_resolution"
# Where a doubtful fit is started again: m₁ and the MET's resolution, in GeV, across their ranges.
_OTHER_STARTS = ((50.0, 45.0), (250.0, 25.0), (100.0, 8.0))
# −2 ln L scatters by a few between calibrations, so a better minimum must gain more than this.
_BETTER = 10.0


class _Stage(NamedTuple):
    """Calibrations of one size, which are repeated until the fit stays near their centre.

    Attributes
    ----------
    share
        Of the last calibration's events.
    rounds
        The most calibrations.
    step, errors
        A mass coordinate has settled if it moves by less than this step, and so many of its errors.
    stride
        The centre moves this share of the way to the fit. Near the best fit, whole steps can swing
        from side to side along a direction that the events hardly constrain.
    resolution
        The logarithm of the MET's resolution has settled if it moves by less than this, or than
        half of its error.
    """

    share: float
    rounds: int
    step: float
    errors: float
    stride: float
    resolution: float


# The last stage takes most of the time. Its model is quadratic in the masses over steps of 0.2 and
# 0.15, so one calibration serves unless the fit leaves the inner half of those.
_STAGES = (
    _Stage(0.0, 12, 0.12, math.inf, 1.0, 0.08),
    _Stage(0.15, 3, 0.1, 1.0, 0.75, 0.15),
    _Stage(1.0, 3, 0.1, 1.5, 0.75, 0.3),
)

# A centre may lie a little outside the calibrated range, so that a result there can be a bound.
_LOWEST = MassPoint(0.6 * LSP_RANGE[0], 0.8 * SPLITTING_RANGE[0], 1).hypothesis
_HIGHEST = MassPoint(1.1 * LSP_RANGE[1], 1.2 * SPLITTING_RANGE[1], 1).hypothesis
_RECOIL_VARIANCES = ("recoil.variance_along", "recoil.variance_across")
# Where a calibration can be centred. Beyond, the generator has no events or weights that scatter
# too much, and the fit follows the slopes.
_SIMULATED_RANGES = {
    **{name: (_LOWEST[name], _HIGHEST[name]) for name in FREE_MASSES},
    "heavier_gap": (math.log(2), math.log(100)),
    "cascade_gap": (math.log(30), math.log(800)),
    "log_met_resolution": (math.log(1.5), math.log(150)),
    "shower_cutoff": (-2, 10),
    **dict.fromkeys(_RECOIL_VARIANCES, (0, 30)),
    "recoil.tail_fraction": (0.01, 0.5),
    "isolation.photons": (-0.5, 0.95),
}


def best_fit(problem: MassProblem, *, rough: bool = False) -> MassFit:
    """The maximum of the likelihood, with a calibration close to it: a small one if `rough`.

    A doubtful maximum is compared with those that other starting points lead to.
    """
    start = problem.prior.named(problem.prior.means) | dict(problem.start)
    if rough:
        return _climb(problem, start, _STAGES[:1])
    best = _climb(problem, start, _STAGES[bool(problem.start) :])
    # The priors' heavy tails can leave two maxima with one calibration: start from the priors too.
    other = maximise(best.likelihood, {name: best.values[name] for name in FREE_MASSES})
    if other.converged and other.cost < best.cost - _BETTER:
        best = _climb(problem, other.values, _STAGES[1:])

    for lsp, resolution in _OTHER_STARTS if _is_doubtful(best) else ():
        start[_RESOLUTION] = math.log(resolution)
        if not any("lsp" in each.names for each in problem.known):
            start["lsp"] = MassPoint(lsp, 1, 1).hypothesis["lsp"]
        other = _climb(problem, start, _STAGES[:2])
        if _is_elsewhere(other, best) and not other.unphysical:
            other = _climb(problem, other.values, _STAGES[2:])
            if other.converged and not other.unphysical:
                failed = best.unphysical or not best.converged
                best = other if failed or other.cost < best.cost - _BETTER else best
    return best


def _climb(problem: MassProblem, start: Hypothesis, stages: Sequence[_Stage]) -> MassFit:
    """Calibrate at `start` and fit, then calibrate at the result, until that stays in place."""
    values, centre = start, simulated_centre(start)
    expected = problem.prior.named(problem.prior.means)
    with progress_bar("Calibrating", sum(stage.share + 0.1 for stage in stages)) as advance:
        for stage in stages:
            for _ in range(stage.rounds):
                basis = MomentBasis(problem.cut, MassPoint.of(centre))
                events = calibration_sizes(problem, values, stage.share)
                calibration = calibrate(centre, basis, problem.config, events)
                fit = maximise(problem.likelihood(calibration), values)
                values, goal = fit.values, simulated_centre(fit.values)
                # The slopes of a very narrow MET are so noisy that a fit could not leave it again.
                goal |= {name: max(goal[name], expected[name] / 2) for name in _RECOIL_VARIANCES}
                goal[_RESOLUTION] = max(goal[_RESOLUTION], centre[_RESOLUTION] - 1)
                steps = {name: goal[name] - centre[name] for name in centre}
                centre = {name: centre[name] + stage.stride * steps[name] for name in centre}
                if _has_settled(steps, fit, stage):
                    break
            advance(stage.share + 0.1)
    # A fit that ends so far from its calibration's resolution is still on its way.
    adrift = abs(steps[_RESOLUTION]) > 2 * max(stage.resolution, fit[_RESOLUTION][1])
    return replace(fit, converged=False) if adrift else fit


def _has_settled(steps: Hypothesis, fit: MassFit, stage: _Stage) -> bool:
    allowed = {name: min(stage.step, stage.errors * fit[name][1]) for name in FREE_MASSES}
    for gap, component in GAPS.items():
        events, error = fit[f"yield:{component}"]
        if events > _PRESENT * error:
            allowed[gap] = max(REACH[gap] / 3, fit[gap][1])
    allowed[_RESOLUTION] = max(stage.resolution, fit[_RESOLUTION][1] / 2)
    return all(abs(steps[name]) < allowed[name] for name in allowed)


def _is_doubtful(fit: MassFit) -> bool:
    if fit.unphysical or fit.contradicted or not fit.converged:
        return True
    return Objective.at(fit.likelihood, fit.values).goodness_of_fit.p_value < POOR_FIT


def _is_elsewhere(other: MassFit, best: MassFit) -> bool:
    """Whether `other` is another maximum, or `best` is none."""
    names = *FREE_MASSES, _RESOLUTION
    moved = any(abs(other[name][0] - best[name][0]) > 2 * other[name][1] for name in names)
    return bool(moved or best.unphysical or not best.converged)


def simulated_centre(hypothesis: Hypothesis) -> dict[str, float]:
    """The nearest hypothesis that can be simulated, of the parameters that a calibration has."""
    return {
        name: float(np.clip(hypothesis[name], *_SIMULATED_RANGES.get(name, (-np.inf, np.inf))))
        for name in filter(is_calibrated, hypothesis)
    }


def calibration_sizes(
    problem: MassProblem, values: Hypothesis, share: float = 1.0
) -> dict[str, int]:
    """How many events to simulate of each component: in proportion to its yield."""
    yields = np.abs([values[f"yield:{name}"] for name in COMPONENTS]) + 1e-9
    measured, most = yields.sum() / problem.signal_weight, problem.config.fit.calibration_events
    total = max(share * np.clip(_EVENTS_PER_EVENT * measured, _FEWEST_EVENTS, most), _ROUGH_EVENTS)
    wanted = np.maximum(total * yields / yields.sum(), _FEWEST_OF_A_COMPONENT)
    events = dict(zip(COMPONENTS, map(int, wanted), strict=True))
    return events | {DIBOSONS: min(events[DIBOSONS], _MOST_DIBOSONS)}
