"""Line shapes as the detector sees them: after photon radiation and resolution."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr

from inomass.edge.spectra import PairSpectrum
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import ELECTRON_MASS, MUON_MASS, Z_MASS, Z_WIDTH
from inomass.kinematics.line_shapes import NeutralinoDecay, dilepton_line_shape, radiation_strength

# Both effects multiply the mass, so they are convolutions in its logarithm.
_STEP = 0.002
_LOG_EDGES = _STEP * np.arange(-1700, 301)
_RATIOS = np.exp(_LOG_EDGES[1:] - _STEP / 2)
# The shape depends only slightly on the LSP mass, and the free acceptance absorbs that.
_REFERENCE_LSP_MASS = 100.0


@dataclass(frozen=True)
class Response:
    """Relative pT resolutions, and a factor on the strength of the radiation."""

    electron: float
    muon: float
    radiation: float = 1.0

    def scaled(self, resolution: float = 1.0, radiation: float = 1.0) -> "Response":
        return Response(
            self.electron * resolution, self.muon * resolution, self.radiation * radiation
        )


def edge_template(
    spectrum: PairSpectrum, edge: float, decay: NeutralinoDecay, response: Response
) -> Floats:
    """The fraction of the decays that falls in each bin."""
    return _in_bins(spectrum, edge, _edge_cumulative(edge, decay, response))


def z_template(spectrum: PairSpectrum, response: Response, mass: float = Z_MASS) -> Floats:
    s = (Z_MASS * _RATIOS) ** 2
    density = s**1.5 / ((s - Z_MASS**2) ** 2 + (Z_MASS * Z_WIDTH) ** 2)
    return _in_bins(spectrum, mass, _smeared_cumulative(density, Z_MASS, response))


@lru_cache(maxsize=512)
def _edge_cumulative(edge: float, decay: NeutralinoDecay, response: Response) -> Floats:
    shape = dilepton_line_shape(
        edge * _RATIOS, _REFERENCE_LSP_MASS, _REFERENCE_LSP_MASS + edge, decay
    )
    return _smeared_cumulative(shape, edge, response)


def _in_bins(spectrum: PairSpectrum, scale: float, cumulative: Floats) -> Floats:
    low, high = (
        np.interp(np.log(x / scale), _LOG_EDGES, cumulative) for x in (spectrum.low, spectrum.high)
    )
    fractions: Floats = high - low
    return fractions


def _smeared_cumulative(density: Floats, scale: float, response: Response) -> Floats:
    weights = density * _RATIOS
    shifts = _STEP * np.arange(-250.5, 251)
    total = np.zeros(len(weights))
    for resolution, lepton_mass in ((response.electron, ELECTRON_MASS), (response.muon, MUON_MASS)):
        strength = response.radiation * float(radiation_strength(scale, lepton_mass))
        one_lepton = _radiation_kernel(strength)
        radiated = fftconvolve(weights, np.convolve(one_lepton, one_lepton))[-len(weights) :]
        gaussian = np.diff(ndtr(shifts / max(resolution / np.sqrt(2), _STEP / 2)))
        total += fftconvolve(radiated, gaussian, "same")
    cumulative = np.concatenate([[0], np.cumsum(np.maximum(total, 0))])
    normalised: Floats = cumulative / cumulative[-1]
    return normalised


def _radiation_kernel(strength: float) -> Floats:
    """The probability of each step in ½ ln z, ending with the step of no loss."""
    lost = 1 - np.exp(-2 * _STEP * np.arange(600.5, 0, -1))
    kept = 1 - (lost[1:] + lost[:-1]) / 2
    radiated = -np.diff(lost**strength) * (1 + kept**2) / 2
    return np.append(radiated, 1 - radiated.sum())
