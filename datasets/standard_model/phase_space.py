"""Four leptons, with or without a jet, drawn from a mixture that follows every pole."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from inomass.kinematics.arrays import Floats, as_vectors
from inomass.simulation.three_body import boost

JET = 4  # Its place, after the leptons.
LEAST_MASS = 1.0  # In GeV, of a pair of charged leptons.
_MOST_MASS = 500.0  # Where the logarithmic part of a mass's density ends. The peak goes on.
# The first particle's rapidity. Each other one has this share of the one before, and a spread.
_RAPIDITY, _FOLLOWING, _SPREAD = stats.logistic(0, 0.85), 0.7, stats.logistic(0, 0.7)


class Line(NamedTuple):
    """A density in s: a peak at `mass`, and for the share `continuum` even in ln(s)."""

    mass: float
    width: float
    continuum: float

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        peak = self._peak.ppf(rng.uniform(self._peak.cdf(0), 1, count))
        flat = LEAST_MASS**2 * (_MOST_MASS / LEAST_MASS) ** (2 * rng.random(count))
        return np.where(rng.random(count) < self.continuum, flat, peak)

    def density(self, s: Floats) -> Any:
        flat = stats.loguniform(LEAST_MASS**2, _MOST_MASS**2).pdf(s)
        return self.continuum * flat + (1 - self.continuum) * self._peak.pdf(s) / self._peak.sf(0)

    @property
    def _peak(self) -> Any:
        return stats.cauchy(self.mass**2, self.mass * self.width)


W, Z, Z_OR_PHOTON = Line(80.4, 2.1, 0.05), Line(91.2, 2.5, 0.05), Line(91.2, 2.5, 0.65)
_OFF_SHELL = Line(40.0, 40.0, 0.6)  # A lepton before it radiates.
_LIGHT = Line(10.0, 20.0, 0.6)  # What it radiates.


class Decay(NamedTuple):
    """A particle that decays to two others. A number is the place of a final particle."""

    line: Line
    first: "Decay | int"
    second: "Decay | int"


# The particles that the collision makes, each with the density of its pT. The last one balances
# the others, and so has none.
Channel = list[tuple[Decay | int, Any]]


def channels(one: Line, two: Line, whole: Line, *, jet: bool) -> list[Channel]:
    """For a boson that gives leptons 0 and 1, another that gives 2 and 3, and one that gives all.

    A channel is listed as often as it is to be drawn.
    """
    first, second = Decay(one, 0, 1), Decay(two, 2, 3)
    radiating = [
        Decay(whole, Decay(_OFF_SHELL, pair._replace(line=_LIGHT), lepton), partner)
        for pair, others in ((first, (2, 3)), (second, (0, 1)))
        for lepton, partner in (others, others[::-1])
    ]
    if one == Z_OR_PHOTON:  # A charged lepton radiates a γ* far more often than anything else.
        radiating += 2 * radiating[:1]
    soft, boson = stats.fisk(1.8, scale=14), stats.fisk(2, scale=70)
    if not jet:
        pairs: list[Channel] = [[(first, pt), (second, None)] for pt in (soft, boson)]
        return 4 * pairs + [[(each, None)] for each in radiating]
    recoil = JET, stats.fisk(1.8, loc=26, scale=100)
    pairs = [
        [(first, soft), recoil, (second, None)],
        [recoil, (first, soft), (second, None)],
        [recoil, (first, boson), (second, None)],
        [recoil, (second, boson), (first, None)],
    ]
    rare: list[Channel] = [[(first, boson), (second, boson), (JET, None)]]
    return 2 * pairs + rare + [[recoil, (each, None)] for each in radiating]


def draw(
    mixture: list[Channel], count: int, wanted: Callable[[Floats], Any], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """`count` tries in each channel. Returns those that are possible and `wanted`.

    Returns
    -------
    Momenta of shape (events, particles, 4), and what each event stands for in the integral over
    δ²(Σ pT) Π d³p / 2E.
    """
    with np.errstate(all="ignore"):  # Daughters that outweigh their parent give NaN.
        momenta = np.concatenate([_draw_channel(each, count, rng) for each in mixture])
        momenta = momenta[np.isfinite(momenta).all(axis=(1, 2))]
        momenta = momenta[wanted(momenta)]
        densities = {id(each): each for each in mixture}
        known = {key: _density(each, momenta) for key, each in densities.items()}
        volume: Any = 1 / (count * sum(known[id(each)] for each in mixture))
    return momenta[volume > 0], volume[volume > 0]


def two_body(parent: Floats, s1: Any, s2: Any, direction: Floats) -> tuple[Floats, Floats]:
    """Daughters of squared masses s1 and s2. The first has this `direction` in the rest frame."""
    s = as_vectors(parent).tau2
    energy = (s + s1 - s2) / (2 * np.sqrt(s))
    size = np.sqrt(np.where(np.sqrt(s) > np.sqrt(s1) + np.sqrt(s2), energy**2 - s1, np.nan))
    arguments: Any = (*(size * direction.T), energy), parent.T, np.sqrt(s)
    first: Floats = np.array(boost(*arguments)).T
    return first, parent - first


def isotropic(count: int, rng: np.random.Generator) -> Floats:
    vectors = rng.normal(size=(count, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _draw_channel(channel: Channel, count: int, rng: np.random.Generator) -> Floats:
    final: dict[int, Floats] = {}

    def squared_mass(particle: Decay | int) -> Floats:
        return particle.line.draw(count, rng) if isinstance(particle, Decay) else np.zeros(count)

    def decay(particle: Decay | int, momentum: Floats) -> None:
        if not isinstance(particle, Decay):
            final[particle] = momentum
            return
        daughters = particle.first, particle.second
        one, two = map(squared_mass, daughters)
        products = two_body(momentum, one, two, isotropic(count, rng))
        for daughter, product in zip(daughters, products, strict=True):
            decay(daughter, product)

    balance, y, step = np.zeros(count, complex), np.zeros(count), _RAPIDITY
    for particle, spectrum in channel:
        pt = balance
        if spectrum:
            pt = spectrum.rvs(count, random_state=rng) * np.exp(2j * np.pi * rng.random(count))
        balance = balance - pt
        mt = np.sqrt(squared_mass(particle) + abs(pt) ** 2)
        y, step = _FOLLOWING * y + step.rvs(count, random_state=rng), _SPREAD
        decay(particle, np.column_stack([pt.real, pt.imag, mt * np.sinh(y), mt * np.cosh(y)]))
    return np.stack([final[place] for place in sorted(final)], axis=1)


def _density(channel: Channel, momenta: Floats) -> Any:
    def climb(particle: Decay | int) -> tuple[Floats, Any, Any]:
        """Its momentum, its squared mass, and the density of that mass and of its decay."""
        if not isinstance(particle, Decay):
            return momenta[:, particle], 0.0, 1.0
        (p1, s1, below1), (p2, s2, below2) = climb(particle.first), climb(particle.second)
        s = as_vectors(p1 + p2).tau2
        two_body_volume = np.pi / 2 * np.sqrt((s - s1 - s2) ** 2 - 4 * s1 * s2) / s
        return p1 + p2, s, below1 * below2 * particle.line.density(s) / two_body_volume

    density, y, step = 1.0, 0.0, _RAPIDITY
    for particle, spectrum in channel:
        momentum, _, below = climb(particle)
        vector = as_vectors(momentum)
        density = density * below * 2 * step.pdf(vector.rapidity - _FOLLOWING * y)
        y, step = vector.rapidity, _SPREAD
        if spectrum:
            density = density * spectrum.pdf(vector.rho) / (2 * np.pi * vector.rho)
    return density
