"""Edges and resonances as the detector sees them: after final-state radiation and resolution.

Both effects multiply the mass, so they are convolutions in ln m, and products in its Fourier space.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Final, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import expit, logit

from inomass.edge.acceptance import CollimatedLoss
from inomass.edge.spectra import Bins
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import ELECTRON_MASS, MUON_MASS, Z_MASS
from inomass.kinematics.fsr import radiation_strength, splitting_transform
from inomass.kinematics.line_shapes import NeutralinoDecay, dilepton_line_shape, z_line_shape

# The grid in ln(m / the line's mass). Its step is finer than any detector's resolution, and it
# reaches so low that only 10⁻⁴ of the radiative tail wraps around.
_STEP, _POINTS, _LOWEST = 0.0025, 3072, -5.0
_RATIOS = np.exp(_LOWEST + _STEP * (np.arange(_POINTS) + 0.5))
_FREQUENCY = 2 * np.pi * fft.rfftfreq(_POINTS, _STEP)
# The logarithm of the transform of a Gaussian of unit variance.
_GAUSSIAN = -0.5 * _FREQUENCY**2
# A running sum over the grid is a factor on each frequency, and a ramp in place of frequency zero.
_RUNNING_SUM = np.append(0, 1 / (1 - np.exp(-1j * _STEP * _FREQUENCY[1:])))
_RAMP = np.arange(_POINTS) / _POINTS
_SPLITTING = splitting_transform(_FREQUENCY)
# Showering and badly tracked leptons give some pairs a wider resolution: about this share, and so
# much wider. The share is fitted, and the two are nearly degenerate, so the width can stay fixed.
_TAIL_SHARE, _TAIL_WIDTH = 0.05, 2.5
# Of the FSR of bare ee and μμ pairs in equal numbers, all is seen in a simple simulation,
# and half where electrons are measured with their photons or most pairs are muons. This lies
# between the two, and its prior covers both.
_SEEN_FSR = 0.85
# A line is folded anew at steps of this in its response. Between them it is right to 10⁻⁴.
_REFOLDED = 0.03
# The shape of an edge depends only slightly on the LSP mass, and the acceptance absorbs that.
_REFERENCE_LSP_MASS = 100.0

Resolutions = tuple[float, float]
# The three-body decays, and two two-body decays in a row through a slepton.
Decay = NeutralinoDecay | Literal["two_body"]
TRIANGLE: Final = "two_body"


class LineResponse(NamedTuple):
    """The manual's θ_line times their priors: how the detector departs from its description.

    Each is the logarithm of a factor: on the line's mass, on the leptons' resolution, on the
    strength of their FSR, on the odds of a pair to lie in the resolution's tails, on a hidden
    isolation cone, and on the leptons' pT, which decides how many pairs a cone removes.
    """

    shift: float = 0.0
    resolution: float = 0.0
    fsr: float = 0.0
    tails: float = 0.0
    cone: float = 0.0
    boost: float = 0.0


_AS_DESCRIBED = LineResponse()


@dataclass(frozen=True, eq=False)
class Line:
    """An edge or a resonance, which every spectrum that holds it sees with the same response.

    Attributes
    ----------
    mass
        Its position in GeV.
    transform
        The Fourier transform of its true shape on the grid, which is 1 at frequency zero.
    resolutions
        The relative pT resolution of electrons and of muons.
    prior
        The width of the Gaussian prior on each number of the response. Zero fixes it.
    radiates
        Whether FSR gives it a tail to lower masses.
    loss
        What isolation takes of an edge's lightest pairs.
    """

    name: str
    mass: float
    transform: NDArray[np.complex128]
    resolutions: Resolutions
    prior: LineResponse
    radiates: bool = True
    loss: CollimatedLoss | None = None

    @classmethod
    def edge(
        cls,
        name: str,
        mass: float,
        decay: Decay,
        resolutions: Resolutions,
        prior: LineResponse,
        loss: CollimatedLoss | None = None,
    ) -> Self:
        """The pairs from χ̃₂⁰ → ℓ⁺ℓ⁻χ̃₁⁰, whose spectrum ends at `mass` GeV."""
        if decay == TRIANGLE:
            # A slepton has no spin, so m², which is linear in its decay's cos θ, is uniform.
            density = np.where(_RATIOS < 1, _RATIOS, 0.0)
        else:
            lsp = _REFERENCE_LSP_MASS
            density = dilepton_line_shape(mass * _RATIOS, lsp, lsp + mass, decay)
        return cls(name, mass, _transformed(density), resolutions, prior, loss=loss)

    @classmethod
    def z_boson(cls, resolutions: Resolutions, prior: LineResponse) -> Self:
        """The relativistic Breit–Wigner of Z → ℓ⁺ℓ⁻, with its whole off-shell tail."""
        density = z_line_shape(Z_MASS * _RATIOS)
        return cls("Z", Z_MASS, _transformed(density), resolutions, prior)

    @classmethod
    def threshold(
        cls,
        name: str,
        mass: float,
        cuts: Floats,
        resolutions: Resolutions,
        prior: LineResponse,
    ) -> Self:
        """Drell–Yan pairs without pT, whose leptons pass a mean cut of `mass` / 2 GeV.

        The `cuts` of electrons and muons give the ratio of their thresholds.
        The photon's propagator and the parton luminosity give about m⁻³, and the cut leaves the
        decay angles with cos²θ < 1 − (`mass` / m)². A pair that radiates must still pass it.
        """
        starts = cuts[:, None] / cuts.mean()
        density = np.sqrt(np.maximum(1 - (starts / _RATIOS) ** 2, 0)).sum(axis=0) / _RATIOS**3
        ending = 1 - (_RATIOS / _RATIOS[-1]) ** 4  # The grid's end must not look like an edge.
        return cls(name, mass, _transformed(density * ending), resolutions, prior, radiates=False)

    @classmethod
    def narrow(
        cls, name: str, states: dict[float, float], resolutions: Resolutions, prior: LineResponse
    ) -> Self:
        """Resonances of no width. `states` gives each one's relative yield by its mass in GeV."""
        masses, yields = np.array(list(states.items())).T
        from_first_point = np.log(masses / masses[0] / _RATIOS[0])
        transform = yields @ np.exp(-1j * np.outer(from_first_point, _FREQUENCY)) / yields.sum()
        return cls(name, masses[0], transform, resolutions, prior)

    def fold(self, bins: Bins, response: LineResponse = _AS_DESCRIBED) -> Floats:
        """The share of the line that falls in each bin, and its derivatives.

        Parameters
        ----------
        bins
            In GeV.
        response
            The detector's departure from its description. By default there is none.

        Returns
        -------
        array of shape (7, bins)
            The share, and then its derivative by each number of the response.
        """
        # Most steps of a fit change these three so little that a straight line follows them.
        blurring = np.array([response.resolution, response.fsr, response.tails])
        near = np.round(blurring / _REFOLDED) * _REFOLDED
        cumulative = _cumulative(self, *near.tolist())

        # A quadratic spline through the grid, so that the fit meets no kink as the line moves.
        origin = math.log(self.mass) + response.shift + _LOWEST + _STEP
        position = ((bins.log_bounds - origin) / _STEP).clip(1, _POINTS - 2)
        nearest = np.rint(position).astype(int)
        before, at, after = (cumulative.take(nearest + each, axis=1) for each in (-1, 0, 1))
        beyond, slope, bend = position - nearest, (after - before) / 2, after - 2 * at + before
        below = at + beyond * slope + (beyond**2 / 2 + 1 / 8) * bend
        along = np.append(1, blurring - near)
        rows = np.array(
            [below[0], -np.tensordot(along, slope + beyond * bend, 1) / _STEP, *below[1:]]
        )
        folded = rows[:, 1] - rows[:, 0]
        folded[0] += along[1:] @ folded[2:]
        folded *= folded[0] > 0
        if not self.loss:
            return np.concatenate([folded, np.zeros((2, len(bins.low)))])
        share = self.loss.surviving(bins.centre, self.mass, response.cone, response.boost)
        return np.concatenate([folded * share[0], folded[0] * share[1:]])

    @cached_property
    def strength(self) -> float:
        """That of each lepton's FSR."""
        strengths = radiation_strength(self.mass, [ELECTRON_MASS, MUON_MASS])
        return _SEEN_FSR * float(strengths.mean()) if self.radiates else 0.0


@lru_cache(maxsize=64)
def _cumulative(line: Line, resolution: float, fsr: float, tails: float) -> Floats:
    """The share of a folded line below each grid point, and its derivatives by these three."""
    # The variance of ln m for ee and μμ: the mass is the root of two momenta.
    variance = np.square(line.resolutions) / 2 * math.exp(2 * resolution)
    # A floor of one step keeps a perfect detector from ringing. Beyond 6σ, e⁻¹⁸ is left.
    kept = slice(_FREQUENCY.searchsorted(6 / math.sqrt(variance.min() + _STEP**2)))
    # The resolution is four Gaussians: the core and the tails of each flavour.
    exponents = np.outer([variance, variance * _TAIL_WIDTH**2], _GAUSSIAN[kept])
    gaussians = np.exp(np.maximum(exponents + _STEP**2 * _GAUSSIAN[kept], -40))
    wide = expit(logit(_TAIL_SHARE) + tails)
    shares = np.array([1 - wide, 1 - wide, wide, wide]) / 2
    blur, by_resolution = shares @ gaussians, 2 * shares @ (exponents * gaussians)
    by_tails = wide * (1 - wide) / 2 * np.array([-1, -1, 1, 1]) @ gaussians
    photons = 2 * line.strength * math.exp(fsr) * _SPLITTING[kept]
    factors = np.array([blur, by_resolution, photons * blur, by_tails])
    summed = line.transform[kept] * np.exp(photons) * _RUNNING_SUM[kept]
    cumulative: Floats = fft.irfft(summed * factors, _POINTS)
    cumulative[0] += _RAMP
    return cumulative


def _transformed(density: Floats) -> NDArray[np.complex128]:
    """From dN/dm on the grid to the normalised transform of dN/d ln m."""
    weights = density * _RATIOS
    transform: NDArray[np.complex128] = fft.rfft(weights / weights.sum())
    return transform
