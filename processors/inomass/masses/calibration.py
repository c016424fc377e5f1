"""The mean moments of each component near one hypothesis, and how each parameter moves them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from inomass.config import Config
from inomass.kinematics.arrays import Floats
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.moments import MOMENTS, MomentBasis, RegionMoments, outer_moment
from inomass.masses.parameters import CASCADES, DIBOSONS, HEAVIER_NEUTRALINO, SIGNAL, Hypothesis
from inomass.threads import in_threads

# The parameters that change the events themselves. Each is moved by a step, and a share of the
# events is made again. Noise in a slope moves the result unless a narrow prior holds the parameter,
# so the free ones get more events. The first two are moved both ways, which gives the curvature.
_SMALL_SHARE = 0.05
_STEPS_AND_SHARES = {
    "lsp": (0.2, 0.4),
    "chargino_splitting": (0.15, 0.4),
    "neutralino_splitting": (0.03, _SMALL_SHARE),
    "lepton_scale": (0.02, _SMALL_SHARE),
    "heavier_gap": (0.3, 0.2),
    "cascade_gap": (0.15, 0.2),
}
_MOVED = {SIGNAL: 4, HEAVIER_NEUTRALINO: 5, CASCADES: 6, DIBOSONS: 0}
# The slopes are taken in this many parts of the events, whose scatter shows their noise.
_PARTS = 4
# So many events give the moments' covariance to a percent in any direction.
_COVARIANCE_EVENTS = 60_000
# Selected events in one block, which then fits in the processor's cache; and the limit of tries.
_BLOCK_EVENTS, _BLOCK_TRIES = 4000, 150_000
# Compressed spectra pass the selection so rarely that time, not precision, has to set the limit.
_MOST_TRIES_PER_EVENT = 30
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
        Its second derivatives by `lsp` and `chargino_splitting`, shape (moments, 2, 2).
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
    """`centre` begins with the `MASS_COORDINATES`, and its order is that of the slopes."""

    centre: Hypothesis
    basis: MomentBasis
    components: dict[str, ComponentModel]


def calibrate(
    centre: Hypothesis, basis: MomentBasis, config: Config, events: Mapping[str, int]
) -> Calibration:
    """Simulate about so many selected `events` of each component."""
    components = {
        name: _model(EventSource(name, centre, config), basis, wanted)
        for name, wanted in events.items()
    }
    if components[SIGNAL].events < _FEWEST_SIGNAL_EVENTS:
        raise TooFewEventsError
    return Calibration(centre, basis, components)


class _Blocks(NamedTuple):
    """How a component's events are made: so many `tries` a block, in so many blocks."""

    tries: int
    central: int
    covariance: int

    @classmethod
    def for_events(cls, wanted: int, acceptance: float, *, further_cuts: bool) -> Self:
        # The processor's selection costs much for each call, however few the events.
        events = min(_BLOCK_EVENTS * (5 if further_cuts else 1), wanted / _PARTS)
        tries = int(min(events / max(acceptance, 1e-6), _BLOCK_TRIES))
        blocks = wanted / max(acceptance, 1 / _MOST_TRIES_PER_EVENT) / tries
        central = _PARTS * max(round(blocks / _PARTS), 1)
        covariance = max(round(central * min(_COVARIANCE_EVENTS / wanted, 1)), 1)
        return cls(tries, central, covariance)


def _model(source: EventSource, basis: MomentBasis, wanted: int) -> ComponentModel:
    source, acceptance = source.tuned()
    blocks = _Blocks.for_events(wanted, acceptance, further_cuts=source.has_further_cuts)
    names = list(source.hypothesis)

    def central(block: int) -> tuple[Floats, Floats | float, Floats]:
        """Σ w s gᵀ, with a 1 before the moments s and the scores g; Σ w s sᵀ; Σ w⁰, w¹ and w²."""
        events, scores, _ = source.simulate(block * blocks.tries, blocks.tries)
        regions, by_score = basis(events), np.zeros((MOMENTS + 1, len(names) + 1))
        columns = [0, *(names.index(name) + 1 for name in scores)]
        weight, needed = events.weight, block < blocks.covariance
        by_score[:, columns] = _sums(regions, weight, [np.ones(len(events)), *scores.values()])
        moment = outer_moment(regions, weight.clip(min=0)) if needed else 0.0
        return by_score, moment, np.array([np.sum(weight**power) for power in range(3)])

    by_score = np.zeros((_PARTS, MOMENTS + 1, len(names) + 1))
    moment, totals = np.zeros((MOMENTS, MOMENTS)), np.zeros((blocks.central, 3))
    results = in_threads(central, range(blocks.central))
    for block, (sums, squares, totals[block]) in enumerate(results):
        by_score[block % _PARTS] += sums
        moment += squares
    events, total, squared = totals.sum(axis=0)
    curvature = np.zeros((MOMENTS, 2, 2))
    if not (np.all(by_score[:, 0, 0] > 0) and totals[: blocks.covariance, 1].sum() > 0):
        nothing = np.zeros((_PARTS, MOMENTS, len(names)))
        return ComponentModel(np.zeros(MOMENTS), nothing[0], nothing, curvature, 0 * moment, 0, 1.0)

    # The slope of a mean is the covariance of the moment with the score.
    means = by_score / by_score[:, :1, :1]
    slopes = means[:, 1:, 1:] - means[:, 1:, :1] * means[:, :1, 1:]
    if moved := list(_STEPS_AND_SHARES)[: _MOVED[source.component]]:
        columns = [names.index(name) for name in moved]
        slopes[:, :, columns], curvature = _differences(source, basis, blocks, moved)
    return ComponentModel(
        by_score[:, 1:, 0].sum(axis=0) / by_score[:, 0, 0].sum(),
        slopes.mean(axis=0),
        (slopes - slopes.mean(axis=0)) / np.sqrt(_PARTS * (_PARTS - 1)),
        curvature,
        moment / totals[: blocks.covariance, 1].sum(),
        round(events),
        total**2 / squared,
    )


def _differences(
    source: EventSource, basis: MomentBasis, blocks: _Blocks, names: list[str]
) -> tuple[Floats, Floats]:
    """The slopes by these parameters, shape (parts, moments, names), and the curvature."""

    def block_sums(share: float, moved: EventSource) -> Floats:
        def of_block(block: int) -> Floats:
            events, _, number = moved.simulate(block * blocks.tries, blocks.tries)
            parts = [number % _PARTS == part for part in range(_PARTS)]
            return _sums(basis(events), events.weight, parts)

        return np.array(list(in_threads(of_block, range(max(round(share * blocks.central), 1)))))

    def change(share: float, **signs: int) -> Floats:
        """Of the means in each part of the same events, when parameters move by their steps."""
        moves = {name: sign * _STEPS_AND_SHARES[name][0] for name, sign in signs.items()}
        moved = block_sums(share, source.moved(**moves))
        sums = np.array([moved.sum(axis=0), unmoved[: len(moved)].sum(axis=0)])
        after, before = sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], 1)
        return np.asarray((after - before).T)

    steps, shares = np.transpose([_STEPS_AND_SHARES[name] for name in names])
    unmoved = block_sums(shares.max(), source)
    ups = np.array([change(shares[i], **{name: 1}) for i, name in enumerate(names)])
    downs = np.array([change(shares[i], **{name: -1}) for i, name in enumerate(names[:2])])
    mixed = change(shares[0], **dict.fromkeys(names[:2], 1)) - ups[0] - ups[1]
    bends = np.array([[ups[0] + downs[0], mixed], [mixed, ups[1] + downs[1]]]).mean(axis=2)
    slopes = np.concatenate([(ups[:2] - downs) / 2, ups[2:]])
    curvature = np.moveaxis(bends, -1, 0) / np.outer(steps[:2], steps[:2])
    return np.moveaxis(slopes, 0, -1) / steps, curvature


def _sums(regions: list[RegionMoments], weight: Floats, factors: Sequence[Any]) -> Floats:
    """Σ weight × factor, and below it Σ weight × factor × moment, in a column for each factor."""
    weighted = np.array(factors, np.float32) * weight.astype(np.float32)
    rows = (each.values @ weighted.take(each.events, axis=1).T for each in regions)
    return np.vstack([weighted.sum(axis=1), *rows], dtype=float)
