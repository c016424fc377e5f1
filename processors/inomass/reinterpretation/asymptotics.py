"""CLs limits and the local significance, by the asymptotic formulae of arXiv:1007.1727."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.special import log_ndtr

from inomass.reinterpretation.profile import StrengthProfile

_CLS_LEVEL = 0.05  # For 95% confidence.
BAND = (-2, -1, 0, 1, 2)
"""The standard deviations of the background's fluctuation at which limits are expected."""


class Excess(NamedTuple):
    """The best signal strength μ̂ ≥ 0, and q₀ = −2 ln [L(0) / L(μ̂)]."""

    strength: float
    q0: float

    @property
    def significance(self) -> float:
        """The local significance in standard deviations. A deficit has none."""
        return math.sqrt(self.q0)


class StrengthLimits(NamedTuple):
    """95% CLs limits on μ, or None for a signal that the data do not constrain.

    `expected_band` has the limit at each of `BAND`.
    """

    observed: float | None
    expected_band: list[float | None]
    excess: Excess


def fit_excess(profile: StrengthProfile) -> Excess:
    """How much of the profile's signal the data prefer, and how strongly."""
    strength = profile.best_strength()
    return Excess(strength, max(0.0, -profile(strength)))


def strength_limits(observed: StrengthProfile, asimov: StrengthProfile) -> StrengthLimits:
    """The limits on one signal, with the test statistic q̃.

    Parameters
    ----------
    observed
        The signal's profile in the data.
    asimov
        Its profile in the data that the background's fit to those makes one expect.
    """
    excess = fit_excess(observed)

    def observed_log_cls(strength: float) -> float:
        q = observed(strength) + excess.q0 if strength > excess.strength else 0.0
        return _log_cls(max(q, 0.0), asimov(strength))

    band = [expected_limit(asimov, deviations) for deviations in BAND]
    return StrengthLimits(_limit(observed_log_cls, observed, asimov), band, excess)


def expected_limit(asimov: StrengthProfile, deviations: int = 0) -> float | None:
    """The limit on μ if the background fluctuates by so many standard deviations."""

    def log_cls(strength: float) -> float:
        separation = math.sqrt(max(asimov(strength), 0.0))
        return float(log_ndtr(deviations - separation) - log_ndtr(deviations))

    return _limit(log_cls, asimov)


def _log_cls(q: float, q_asimov: float) -> float:
    """ln CLs for the observed q̃ and that of the Asimov data: equations 65 and 66."""
    if q_asimov <= 0:
        return 0.0
    separation = math.sqrt(q_asimov)
    distance = math.sqrt(q) if q <= q_asimov else (q + q_asimov) / (2 * separation)
    return float(log_ndtr(-distance) - log_ndtr(separation - distance))


def _limit(log_cls: Callable[[float], float], *profiles: StrengthProfile) -> float | None:
    """The strength at which CLs falls to its level. The profiles are extended until it has."""
    level = math.log(_CLS_LEVEL)
    while True:
        shortest = min(profiles, key=lambda each: each.greatest_strength)
        if log_cls(end := shortest.greatest_strength) <= level:
            break
        if not shortest.extend():
            return None

    def crossing() -> float:
        return float(brentq(lambda each: log_cls(each) - level, 0, end, xtol=1e-7 * end))

    estimate = crossing()
    for profile in profiles:
        profile.fit_near(estimate)
    return crossing()
