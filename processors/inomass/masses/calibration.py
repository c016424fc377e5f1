"""The mean moments of each component near one hypothesis, and how each parameter moves them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np

from inomass.config import Config
from inomass.kinematics.arrays import Floats
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.moments import MOMENTS, MomentBasis, RegionMoments, outer_moment
from inomass.masses.parameters import CASCADES, DIBOSONS, HEAVIER_NEUTRALINO, SIGNAL, Hypothesis
from inomass.threads import in_threads

# The parameters that change the events themselves. Each is moved by a step, and a share of the
# events is made again: half of them with the step up, and the other half with it down. A step is
# about as large as the moments stay quadratic, since a smaller one is noisier. Noise in a slope
# moves the result unless a narrow prior holds the parameter, so the free ones get more events.
_STEPS_AND_SHARES = {
    "lsp": (0.2, 0.8),
    "chargino_splitting": (0.15, 0.8),
    "neutralino_splitting": (0.03, 0.05),
    "lepton_scale": (0.02, 0.05),
    "heavier_gap": (0.3, 0.2),
    "cascade_gap": (0.15, 0.25),
}
# How many of these, from the first, act on each component.
_MOVED = {SIGNAL: 4, HEAVIER_NEUTRALINO: 5, CASCADES: 6, DIBOSONS: 0}
# The first two are also moved together, for a term of second order. A large calibration serves a
# precise fit, which stays near its centre and needs only this many events, within these shares.
_MIXED_EVENTS, _MIXED_SHARES = 100_000, (0.1, 0.4)
# The slopes are taken in this many parts of the events, whose scatter shows their noise.
_PARTS = 4
# So many events give the moments' covariance to a percent in any direction.
_COVARIANCE_EVENTS = 60_000
# The most selected events in one block, and the most tries. Larger blocks leave the processor's
# cache, and smaller ones spend their time in the interpreter, where threads take turns.
_BLOCK_EVENTS, _BLOCK_TRIES = 10_000, 150_000
# An event that is asked for counts as this many unweighted ones, as is usual for their weights.
_WORTH = 0.75
# Where almost nothing passes the selection, time and not precision has to set the limit.
_MOST_TRIES_PER_EVENT = 60
# Fewer events than this cannot give the covariance of some 300 moments.
_FEWEST_SIGNAL_EVENTS = 500


class TooFewEventsError(Exception):
    """Almost no simulated signal passes the selection."""


class ComponentModel(NamedTuple):
    """The moments s of one selected event of a component.

    Attributes
    ----------
    mean
        E[s] at the calibration's centre, shape (moments,).
    slopes
        Its derivatives by the calibration's parameters, shape (moments, parameters).
    slope_noise
        Random matrices of that shape, whose covariances add up to that of `slopes`.
    curvature
        Its second derivatives by the `FREE_MASSES`, shape (moments, 2, 2).
    outer_moment
        E[s sᵀ], shape (moments, moments).
    events, effective_events
        How many were simulated, and how many unweighted events they are worth.
    """

    mean: Floats
    slopes: Floats
    slope_noise: Floats
    curvature: Floats
    outer_moment: Floats
    events: int
    effective_events: float


@dataclass(frozen=True)
class Calibration:
    """The order of `centre` is that of the slopes."""

    centre: Hypothesis
    basis: MomentBasis
    components: dict[str, ComponentModel]


def calibrate(
    centre: Hypothesis, basis: MomentBasis, config: Config, events: Mapping[str, int]
) -> Calibration:
    """Simulate about so many selected `events` of each component."""
    sources = [EventSource(name, centre, config) for name in events]
    plans = list(in_threads(lambda source: _Plan.of(source, events[source.component]), sources))
    blocks = [(plan, block) for plan in plans for block in range(plan.blocks)]
    with closing(in_threads(lambda each: _block_sums(*each, basis), blocks)) as sums:
        components = {
            plan.source.component: _model(plan, islice(sums, plan.blocks)) for plan in plans
        }
    if components[SIGNAL].events < _FEWEST_SIGNAL_EVENTS:
        raise TooFewEventsError
    return Calibration(centre, basis, components)


class _Move(NamedTuple):
    """The first `tries` of the first `blocks` are made again, by the two `sources` in turn."""

    blocks: int
    tries: int
    sources: tuple[EventSource, ...]


class _Plan(NamedTuple):
    """A component's events are made in `blocks` of `tries`. The first few give the `covariance`.

    There is one of the `moves` for each moved parameter, and a last one for the first two together.
    """

    source: EventSource
    tries: int
    blocks: int
    covariance: int
    moves: list[_Move]

    @classmethod
    def of(cls, source: EventSource, wanted: int) -> Self:
        source, (selected, effective) = source.tuned()
        total = wanted / max(effective / _WORTH, 1 / _MOST_TRIES_PER_EVENT)
        largest = min(_BLOCK_EVENTS / max(selected, 1e-9), _BLOCK_TRIES)
        blocks = _PARTS * math.ceil(total / largest / _PARTS)
        tries = math.ceil(total / blocks)

        def move(names: list[str], share: float) -> _Move:
            moved = 2 * math.ceil(share * blocks / 2)
            sources = tuple(
                source.moved(**{name: sign * _STEPS_AND_SHARES[name][0] for name in names})
                for sign in (1, -1)
            )
            return _Move(moved, math.ceil(share * blocks * tries / moved), sources)

        names = list(_STEPS_AND_SHARES)[: _MOVED[source.component]]
        moves = [move([name], _STEPS_AND_SHARES[name][1]) for name in names]
        if names:  # These three are compared in the same events.
            common = max(moves[0].tries, moves[1].tries)
            moves.append(move(names[:2], float(np.clip(_MIXED_EVENTS / wanted, *_MIXED_SHARES))))
            for row in (0, 1, -1):
                moves[row] = moves[row]._replace(tries=common)
        covariance = math.ceil(blocks * min(_COVARIANCE_EVENTS / wanted, 1))
        return cls(source, tries, blocks, covariance, moves)


class _Sums(NamedTuple):
    """Over one block's events of weight w, whose moments s here begin with a 1.

    Attributes
    ----------
    by_score
        Σ w s gᵀ, where g is a 1 and then each parameter's score.
    squares
        Σ w s sᵀ without the 1, or 0 if the block does not count toward the covariance.
    totals
        Σ w⁰, Σ w and Σ w².
    pairs
        Σ w s in each part, before and after each move. Shape (moves, 2, parts, moments + 1).
    """

    by_score: Floats
    squares: Floats | float
    totals: Floats
    pairs: Floats


def _block_sums(plan: _Plan, block: int, basis: MomentBasis) -> _Sums:
    first, names = block * plan.tries, list(plan.source.hypothesis)
    moves = {row: move for row, move in enumerate(plan.moves) if block < move.blocks}
    reaches = sorted({move.tries for move in moves.values()})
    events, scores, number = plan.source.simulate(first, plan.tries)
    regions, weight = basis(events), events.weight
    in_part = number % _PARTS == np.arange(_PARTS)[:, None]
    subsets = [row for tries in reaches for row in in_part & (number < first + tries)]
    sums = _sums(regions, weight, [np.ones(len(weight)), *scores.values(), *subsets])
    by_score = np.zeros((MOMENTS + 1, len(names) + 1))
    by_score[:, [0, *(names.index(name) + 1 for name in scores)]] = sums[:, : len(scores) + 1]
    squares = outer_moment(regions, weight.clip(min=0)) if block < plan.covariance else 0.0
    totals = np.array([len(weight), weight.sum(), weight @ weight])

    before = sums[:, len(scores) + 1 :].T.reshape(len(reaches), _PARTS, MOMENTS + 1)
    pairs = np.zeros((len(plan.moves), 2, _PARTS, MOMENTS + 1))
    for row, move in moves.items():
        events, _, number = move.sources[block % 2].simulate(first, move.tries, scores=False)
        pairs[row, 0] = before[reaches.index(move.tries)]
        pairs[row, 1, :, 0] = np.bincount(number % _PARTS, events.weight, _PARTS)
        pairs[row, 1, :, 1:] = basis.sums_by_part(events, number % _PARTS, _PARTS)
    return _Sums(by_score, squares, totals, pairs)


def _model(plan: _Plan, blocks: Iterable[_Sums]) -> ComponentModel:
    """The blocks are added in their own order, so the number of threads changes no digit."""
    names = list(plan.source.hypothesis)
    by_score = np.zeros((_PARTS, MOMENTS + 1, len(names) + 1))
    pairs = np.zeros((2, len(plan.moves), 2, _PARTS, MOMENTS + 1))
    moment, totals = np.zeros((MOMENTS, MOMENTS)), np.zeros((plan.blocks, 3))
    shared = pairs.copy()
    for block, sums in enumerate(blocks):
        by_score[block % _PARTS] += sums.by_score
        pairs[block % 2] += sums.pairs
        if plan.moves and block < plan.moves[-1].blocks:
            shared[block % 2] += sums.pairs
        moment += sums.squares
        totals[block] = sums.totals
    events, total, squared = totals.sum(axis=0)
    curvature = np.zeros((MOMENTS, 2, 2))
    if not (np.all(by_score[:, 0, 0] > 0) and totals[: plan.covariance, 1].sum() > 0):
        nothing = np.zeros((_PARTS, MOMENTS, len(names)))
        return ComponentModel(np.zeros(MOMENTS), nothing[0], nothing, curvature, 0 * moment, 0, 1.0)

    # The slope of a mean is the covariance of the moment with the score.
    means = by_score / by_score[:, :1, :1]
    slopes = means[:, 1:, 1:] - means[:, 1:, :1] * means[:, :1, 1:]
    if plan.moves:
        moved = list(_STEPS_AND_SHARES)[: len(plan.moves) - 1]
        columns = [names.index(name) for name in moved]
        slopes[:, :, columns], curvature = _differences(pairs, shared, moved)
    return ComponentModel(
        by_score[:, 1:, 0].sum(axis=0) / by_score[:, 0, 0].sum(),
        slopes.mean(axis=0),
        (slopes - slopes.mean(axis=0)) / np.sqrt(_PARTS * (_PARTS - 1)),
        curvature,
        moment / totals[: plan.covariance, 1].sum(),
        round(events),
        total**2 / squared,
    )


def _differences(pairs: Floats, shared: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """The slopes by these parameters, shape (parts, moments, names), and the curvature.

    `pairs` holds `_Sums.pairs` for the steps up and for those down. `shared` is the same for only
    the blocks in which the first two parameters were also moved together.
    """

    def changes(sums: Floats) -> Floats:
        has_events = np.all(sums[..., :1] > 0, axis=2, keepdims=True)
        means = has_events * sums[..., 1:] / np.where(has_events, sums[..., :1], 1)
        return np.asarray(means[:, :, 1] - means[:, :, 0])

    (up, down), steps = changes(pairs), np.array([_STEPS_AND_SHARES[name][0] for name in names])
    slopes = np.moveaxis((up - down)[:-1], 0, -1) / (2 * steps)
    first, second = (up + down)[:2].mean(axis=1)
    first_alone, second_alone, *_, both = changes(shared).mean(axis=(0, 2))
    mixed = both - first_alone - second_alone
    bends = np.array([[first, mixed], [mixed, second]]).T
    return slopes, bends / np.outer(steps[:2], steps[:2])


def _sums(regions: list[RegionMoments], weight: Floats, factors: Sequence[Any]) -> Floats:
    """Σ weight × factor, and below it Σ weight × factor × moment, in a column for each factor."""
    weighted = np.array(factors, np.float32) * weight.astype(np.float32)
    rows = (each.values @ weighted.take(each.events, axis=1).T for each in regions)
    return np.vstack([weighted.sum(axis=1), *rows], dtype=float)
