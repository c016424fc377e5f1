"""What a spectrum is made of, and how far each part may depart from its ideal shape.

Every width here is that of a Gaussian prior on the logarithm of a factor.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from inomass.config import Config
from inomass.config.measurement import Detector
from inomass.edge.acceptance import (
    BOOST_WIDTH,
    HIDDEN_CONE,
    HIDDEN_CONE_WIDTH,
    USUAL_CONE,
    CollimatedLoss,
)
from inomass.edge.lines import TRIANGLE, Decay, Line, LineResponse, Resolutions
from inomass.edge.spectra import FIT_RANGE, PairSpectrum
from inomass.edge.spectrum_likelihood import Component
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import Z_MASS

OFFSET, CONTINUUM, THRESHOLD, UPSILON = "offset", "continuum", "threshold", "Υ"
# Masses in GeV (PDG), with the yields in ℓ⁺ℓ⁻ that the LHC sees, relative to the lowest state.
QUARKONIA = {
    "ψ": {3.0969: 1.0, 3.6861: 0.04},
    UPSILON: {9.4604: 1.0, 10.0234: 0.35, 10.3551: 0.2},
}

# A yield is free: it may be thousands of times more or less than its starting value.
_FREE = 10.0
# That value is this share of the pairs where it lies, since about three components overlap.
_FIRST_SHARE = 0.3
# Bare electrons radiate twice as much as those that are measured with their photons.
_FSR = 0.4
# Between 2% and 13% of the pairs lie in the tails of the resolution.
_TAILS = 1.0
# A resonance finds its own position and width, whatever the detector is said to be: these priors
# are several times wider than the errors of an experiment's calibration.
_RESONANCE_RESPONSE = LineResponse(shift=0.01, resolution=0.5, fsr=0.5, tails=_TAILS)

# Near the edge the pair is at rest in its parent's frame. If the edge is below twice the pT cut,
# only a fast parent then lets it pass, and the acceptance falls just where the edge is measured.
# In simulation, for edges of 5 to 85 GeV and cuts of 3.5 to 10 GeV, its logarithm is about
# (m / edge)² times the first number less the second times (2 cut / edge)², down to the third.
_ACCEPTANCE_TREND = (0.2, 0.5, -1.2)
# Above twice the cut, such a pair passes however slow its parent is. That adds (m / edge)² times a
# number that follows the leptons' angles. The width spans parents with a pT of 0.5 to 3 masses.
_SLOW_PAIRS = {"opposite_sign": 0.1, "same_sign": 0.2, "phase_space": 0.35, TRIANGLE: -0.1}
_SLOW_PAIRS_WIDTH = 0.25
# About those trends it is a Legendre series in m / edge, wider than in simulation, for triggers.
_ACCEPTANCE = (0.3, 0.15, 0.07, 0.03)

# The continuum's acceptance is a cubic spline in ln m. Its knots are ten resolutions apart, so it
# cannot imitate an edge, and its curvature is about that of a spectrum that rises and falls once.
_KNOT_SPACING, _CURVATURE, _SLOPE = 0.2, 4.0, 3.0
# Back-to-back leptons begin to pass at twice the pT cut, too sharply for that spline. Turn-on
# curves move that threshold a little, and the pairs' own pT blurs it like a resolution.
_THRESHOLD_RESPONSE, _THRESHOLD_BLUR = LineResponse(shift=0.1, resolution=0.7), (0.05, 0.05)
# It starts where the spectrum rises by this factor within so much ln m, as the spline could not.
# That is sought below the Z's tail, and from where turn-on curves and FSR could lower it to.
_SHARP_RISE, _RISE_WITHIN, _HIGHEST_THRESHOLD = 2.0, 0.12, 62.0
_LOWEST_THRESHOLD = 0.8  # As a share of twice the cut.
# The line knows neither the turn-on curves, nor the shares of electrons and muons.
# These are its accuracy, the distance in ln m over which that varies, and the range of the rise.
_THRESHOLD_ACCURACY, _THRESHOLD_SPACING, _THRESHOLD_RISE = 0.1, 0.08, np.array([0.8, 1.4])
# Generators and analyses often cut at 4 GeV, so the continuum may step by a large factor there.
_USUAL_CUT, _STEP_AT_CUT = 4.0, 2.0
# ee + μμ equals eμ to about 5% if the efficiencies differ by a third. The offset is twice eμ.
# The efficiencies follow the leptons' pT, which changes little within this distance in ln m.
_SUBTRACTION_ACCURACY, _SUBTRACTION_SPACING = 0.025, 0.5
# Parton luminosity and acceptance tilt and bend a long tail, as powers of the mass. The
# luminosity alone falls by one or two powers. The threshold's line already holds most of its bend.
_TILT, _Z_BEND, _THRESHOLD_BEND = 1.5, 1.5, 0.5
# How well a folded line describes a real peak, and over what distance in ln m: two resolutions.
# Without this freedom the flaws of a large peak would pass for edges. The soft leptons of ψ and Υ
# have resolutions that vary more. Each range covers the peak and the steep part of its FSR tail.
_Z_ACCURACY, _Z_SPACING, _Z_RANGE = 0.04, 0.03, (0.75 * Z_MASS, FIT_RANGE[1])
_QUARKONIUM_ACCURACY, _QUARKONIUM_SPACING, _QUARKONIUM_RANGE = 0.15, 0.025, np.array([0.88, 1.06])
# Their leptons are near the pT cut, so a pair that radiates is soon lost: as a power of the mass.
# That power is free only so far in ln m. A longer tail could be raised into a soft edge.
_TAIL_LOSS, _TAIL_LOSS_WIDTH, _TAIL_REACH = 4.0, 2.0, 0.2
# The share of the excited states changes with pT and the trigger.
_EXCITED_SHARE = 0.5


def edge_line(
    name: str,
    mass: float,
    decay: Decay,
    detector: Detector,
    loss: CollimatedLoss,
    shift: float = 0.0,
) -> Line:
    """The line of an edge, which the spectra share.

    Parameters
    ----------
    name
        Identifies its parameters between fits.
    mass, decay
        Where it ends in GeV, and its shape.
    detector, loss
        Give the leptons' resolution with its uncertainty, and the cuts that remove light pairs.
    shift
        The width of the prior on its position, in ln m. Zero fixes it.
    """
    uncertainty = detector.lepton_resolution_uncertainty
    prior = LineResponse(shift, uncertainty, _FSR, _TAILS, HIDDEN_CONE_WIDTH, BOOST_WIDTH)
    return Line.edge(name, mass, decay, _resolutions(detector), prior, loss)


def edge(spectrum: PairSpectrum, line: Line, decay: Decay, config: Config) -> Component:
    """The edge of `edge_line` in one spectrum, with a free yield and a smooth acceptance."""
    fraction = np.minimum(spectrum.bins.centre / line.mass, 1)
    far_above_cuts, near_cuts, lowest = _ACCEPTANCE_TREND
    cut = _twice_the_cut(config) / line.mass
    # Slow pairs set in from 1 to 1.3 times twice the cut, and count less if the edge is far above.
    slow = fraction**2 * np.sqrt(2 * cut) / (1 + (1.15 * cut / fraction) ** 8)
    trend = max(far_above_cuts - near_cuts * cut**2, lowest)
    acceptance = np.exp(trend * (fraction**2 - 0.5) + _SLOW_PAIRS[decay] * slow)
    scale = _FIRST_SHARE * _events(spectrum, 0, line.mass) * acceptance
    series = legvander(2 * fraction - 1, len(_ACCEPTANCE)) * (_FREE, *_ACCEPTANCE)
    basis = np.column_stack([series, _SLOW_PAIRS_WIDTH * slow])
    return Component(line.name, spectrum, scale, line, basis)


def offset(spectrum: PairSpectrum) -> Component:
    """What was added to make the counts Poisson. Its freedom is the subtraction's inaccuracy."""
    basis = _SUBTRACTION_ACCURACY * _bumps(spectrum, FIT_RANGE, _SUBTRACTION_SPACING)
    return Component(OFFSET, spectrum, 1.0, spectrum.offset, basis)


def continuum(
    spectrum: PairSpectrum,
    config: Config,
    knot_spacing: float = _KNOT_SPACING,
    roughness: float = 1.0,
) -> Component:
    """Pairs from a virtual photon, dN/dm ∝ 1/m, times a smooth acceptance.

    Parameters
    ----------
    spectrum, config
        Where it is, and the cuts.
    knot_spacing
        In ln m.
    roughness
        A factor on the curvature that is allowed.
    """
    bins, (low, high) = spectrum.bins, np.log(FIT_RANGE)
    knots = np.arange(low - 3 * knot_spacing, high + 4 * knot_spacing, knot_spacing)
    spline = BSpline.design_matrix(np.log(bins.centre), knots, 3).toarray()

    # Each knot's curvature is independent, so closer knots need more of it for the same effect.
    per_knot = roughness * np.sqrt(_KNOT_SPACING / knot_spacing)
    identity = np.eye(spline.shape[1])
    constraints = np.vstack(
        [
            np.diff(identity, 2, axis=0) / (per_knot * _CURVATURE * knot_spacing**2),
            np.diff(identity, axis=0) / (per_knot * _SLOPE * knot_spacing),
            identity.mean(axis=0) / _FREE,
        ]
    )
    _, stiffness, modes = np.linalg.svd(constraints, full_matrices=False)
    step = _STEP_AT_CUT * (bins.centre < _USUAL_CUT)
    # It must be as free to lose light pairs as an edge is, or that loss would pass for an edge.
    loss = CollimatedLoss.of(config)
    seen, hidden = (
        loss.surviving(bins.centre, max(2 * loss.min_pt, FIT_RANGE[0]), each, 0)[0]
        for each in (-3, np.log(USUAL_CONE / HIDDEN_CONE))  # No hidden cone, and a usual one.
    )
    shape = seen * bins.width / bins.centre
    basis = np.column_stack([spline @ modes.T / stiffness, step, np.log(hidden / seen)])
    scale = _FIRST_SHARE * _events(spectrum) / shape.sum()
    return Component(CONTINUUM, spectrum, scale, shape, basis)


def threshold(spectrum: PairSpectrum, config: Config) -> Component:
    """The pairs that set in at twice the lepton pT cut, as Drell–Yan pairs do."""
    nominal = max(_twice_the_cut(config), 2 * FIT_RANGE[0])
    mass = _sharpest_rise(spectrum, _LOWEST_THRESHOLD * nominal) or nominal
    cuts = np.maximum([config.electron.min_pt, config.muon.min_pt], FIT_RANGE[0])
    line = Line.threshold(THRESHOLD, mass, cuts, _THRESHOLD_BLUR, _THRESHOLD_RESPONSE)
    distance = np.maximum(np.log(spectrum.bins.centre / mass), 0)
    bumps = _THRESHOLD_ACCURACY * _bumps(spectrum, mass * _THRESHOLD_RISE, _THRESHOLD_SPACING)
    basis = np.column_stack(
        [np.full(len(distance), _FREE), _TILT * distance, _THRESHOLD_BEND * distance**2, bumps]
    )
    scale = _FIRST_SHARE * _events(spectrum, mass, 3 * mass)
    return Component(THRESHOLD, spectrum, scale, line, basis)


def resonances(spectrum: PairSpectrum, config: Config) -> list[Component]:
    """The Z with its off-shell and FSR tail, the ψ states and the Υ states."""
    mass, detector = spectrum.bins.centre, config.detector
    free = np.full(len(mass), _FREE)
    # A lepton that keeps the share z of half the Z's mass gives m = √z m_Z, and must pass the cut.
    # The Z's motion spreads that lepton's pT, so the step is a soft one.
    passing = 1 / (1 + (_twice_the_cut(config) * Z_MASS / mass**2) ** 3)
    # Far below the peak the tail is negligible, and a polynomial must not revive it.
    distance = np.tanh(np.log(mass / Z_MASS))
    z_bumps = _Z_ACCURACY * _bumps(spectrum, _Z_RANGE, _Z_SPACING)
    components = [
        Component(
            "Z",
            spectrum,
            _events(spectrum, 0.95 * Z_MASS, 1.05 * Z_MASS) * passing,
            Line.z_boson(_resolutions(detector), _RESONANCE_RESPONSE),
            np.column_stack([free, _TILT * distance, _Z_BEND * distance**2, z_bumps]),
        )
    ]
    for name, states in QUARKONIA.items():
        lowest, second, *_ = states
        excited = mass > np.sqrt(lowest * second)
        below = np.tanh(np.minimum(np.log(mass / lowest), 0))
        tail = _TAIL_LOSS_WIDTH * np.maximum(below, -_TAIL_REACH)
        bumps = _bumps(spectrum, _QUARKONIUM_RANGE * (lowest, max(states)), _QUARKONIUM_SPACING)
        components.append(
            Component(
                name,
                spectrum,
                _events(spectrum, 0.95 * lowest, 1.05 * lowest) * np.exp(_TAIL_LOSS * below) / 2,
                Line.narrow(name, states, _resolutions(detector), _RESONANCE_RESPONSE),
                np.column_stack(
                    [free, _EXCITED_SHARE * excited, tail, _QUARKONIUM_ACCURACY * bumps]
                ),
            )
        )
    return components


def _sharpest_rise(spectrum: PairSpectrum, lowest: float) -> float | None:
    """The mass above `lowest` GeV at which the spectrum rises most sharply, if it does anywhere."""
    bins = spectrum.bins
    masses = bins.low[(bins.low > lowest) & (bins.low < _HIGHEST_THRESHOLD)]
    distance = np.log(bins.centre / masses[:, None])
    below, above = ((side * distance > 0) & (side * distance < _RISE_WITHIN) for side in (-1, 1))
    # Adding 2σ of noise to what lies below keeps a fluctuation from counting as a rise.
    noise = 2 * np.sqrt((below | above) @ spectrum.variance) + spectrum.unit.min()
    rise = above @ spectrum.value / (np.maximum(below @ spectrum.value, 0) + noise)
    return float(masses[np.argmax(rise)]) if rise.max(initial=0) > _SHARP_RISE else None


def _twice_the_cut(config: Config) -> float:
    """The lowest mass in GeV at which a pair without pT passes, averaged over the flavours."""
    return config.electron.min_pt + config.muon.min_pt


def _resolutions(detector: Detector) -> Resolutions:
    return detector.electron.resolution, detector.muon.resolution


def _bumps(spectrum: PairSpectrum, span: ArrayLike, spacing: float) -> Floats:
    """Gaussians over a `span` in GeV, `spacing` apart in ln m, whose squares add up to one."""
    low, high = np.log(span)
    distance = np.log(spectrum.bins.centre)[:, None] - np.arange(low, high, spacing)
    bumps: Floats = np.exp(-((distance / spacing) ** 2)) / (np.pi / 2) ** 0.25
    return bumps


def _events(spectrum: PairSpectrum, low: float = 0.0, high: float = np.inf) -> float:
    """The weighted events between two masses, and at least one: a scale to start a yield from."""
    inside = (spectrum.bins.centre > low) & (spectrum.bins.centre < high)
    scale = max(spectrum.value[inside].sum(), np.sqrt(spectrum.variance[inside].sum()))
    return float(max(scale, spectrum.unit.min()))
