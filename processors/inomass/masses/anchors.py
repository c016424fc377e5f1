"""Calibration from the user's own signal samples.

The built-in simulation supplies the summaries and how they move between mass points. The user's
samples, which know the real detector, then fix what the summaries are at each of their points.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inomass.config import Config
from inomass.events.weights import NOMINAL
from inomass.kinematics.arrays import Floats
from inomass.masses.cache import Arrays, cached
from inomass.masses.calibration import Calibration
from inomass.masses.hypotheses import Point
from inomass.masses.observables import observables
from inomass.masses.redecay import Scenario
from inomass.output.reading import WeightedCandidates
from inomass.threads import in_threads

FEWEST_EVENTS = 100
_NEAREST = 8
_SEED = 4
# The prior on the difference to the built-in simulation, in standard deviations of one event:
# its level, its change over `_DISTANCE` in the mass coordinates, and its departure from a plane.
_LEVEL, _SLOPE, _WIGGLE = 1.0, 0.04, 0.005
_DISTANCE = 0.25


class Anchor(NamedTuple):
    """A signal sample at known masses, with its candidates under each variation."""

    name: str
    point: Point
    candidates: Mapping[str, WeightedCandidates]


@dataclass(frozen=True)
class Correction:
    """A Gaussian-process interpolation of the differences at the anchors."""

    coordinates: Floats
    differences: dict[str, Floats]
    inverse: Floats

    def __call__(self, coordinates: Floats, systematic: str = NOMINAL) -> Floats:
        """What to add to the expected summaries of one event."""
        differences = self.differences.get(systematic, self.differences[NOMINAL])
        return self._kernel_to(coordinates) @ self.inverse @ differences

    def variance(self, coordinates: Floats) -> float:
        """In units of one event's covariance."""
        cross, own = self._kernel_to(coordinates), coordinates[None, :3]
        prior = _kernel(own, own, self.coordinates.mean(axis=0))[0, 0]
        return float(prior - cross @ self.inverse @ cross)

    def _kernel_to(self, coordinates: Floats) -> Floats:
        row: Floats = _kernel(
            coordinates[None, :3], self.coordinates, self.coordinates.mean(axis=0)
        )[0]
        return row


def anchor_correction(
    anchors: Sequence[Anchor], calibration: Calibration, config: Config
) -> Correction:
    window = calibration.window
    nearest = sorted(
        anchors, key=lambda a: float(np.linalg.norm(a.point.coordinates - window.centre))
    )[:_NEAREST]

    def compare(anchor: Anchor) -> tuple[dict[str, Floats], float]:
        cut = window.cut * float(np.exp(anchor.point.coordinates[2] - window.centre[2]))

        def simulate() -> Arrays:
            wanted, rng = config.fit.calibration_events // 15, np.random.default_rng(_SEED)
            events = Scenario(anchor.point, config).observables(wanted, cut, rng)
            summaries, _, knots = calibration.summarise(events)
            return {"means": np.linalg.lstsq(knots, summaries)[0], "events": max(len(events), 1)}

        built_in = cached(config, (window, anchor.point), simulate)
        differences = {}
        for label, stored in anchor.candidates.items():
            summaries, weight, knots = calibration.summarise(
                observables(stored.candidates, stored.weight, cut)
            )
            differences[label] = weight @ (summaries - knots @ built_in["means"]) / weight.sum()
            if label == NOMINAL:
                noise = weight @ weight / weight.sum() ** 2 + 1 / built_in["events"]
        return differences, noise

    differences, noise = zip(*in_threads(compare, nearest), strict=True)
    coordinates = np.array([anchor.point.coordinates for anchor in nearest])
    labels = {label for each in differences for label in each}
    return Correction(
        coordinates,
        {
            label: np.array([each.get(label, each[NOMINAL]) for each in differences])
            for label in labels
        },
        np.linalg.inv(_kernel(coordinates, coordinates, coordinates.mean(axis=0)) + np.diag(noise)),
    )


def _kernel(first: Floats, second: Floats, origin: Floats) -> Floats:
    first, second = (first - origin) / _DISTANCE, (second - origin) / _DISTANCE
    distance2 = np.sum((first[:, None] - second) ** 2, axis=2)
    kernel: Floats = _LEVEL**2 + _SLOPE**2 * first @ second.T + _WIGGLE**2 * np.exp(-distance2 / 2)
    return kernel
