"""What Z → ℓℓ events say about the detector. No generator truth is needed.

The pair balances the recoil, which shows how that is measured, and the Z's mass and width are
known, which shows how the leptons are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import least_squares, minimize

from inomass.config.measurement import Estimate
from inomass.events.candidates import ControlPairs
from inomass.kinematics.arrays import Floats, as_vectors
from inomass.kinematics.constants import ELECTRON, MUON, Z_MASS
from inomass.kinematics.fsr import splitting_transform
from inomass.kinematics.line_shapes import z_line_shape
from inomass.masses.moments import Z_WINDOW
from inomass.simulation.response import RecoilModel, recoil_log_density

# With fewer, the recoil's seven parameters would be known less well than from their priors.
FEWEST_PAIRS = 200
# More would not help: the errors of carrying the result over to the signal are then far larger.
_MOST_PAIRS = 100_000
# In GeV. Few signal events have a larger recoil, and there the variance grows faster than linearly.
_HIGHEST_PT = 300.0
# The start, a width that only keeps unmeasured directions finite, and the limits of `[detector]`.
_START = RecoilModel(1.0, 0.1, 0.1, 10.0, 1.0, 0.5, 0.03)
_LOOSE = RecoilModel(0.3, 0.5, 0.3, 50.0, 5.0, 5.0, 0.2)
_LIMITS = ((0.3, 1.5), (-1, 1), (-1, 1), (0.5, 100), (0, 20), (0, 20), (1e-3, 0.5))
# A spectrum whose flat part is larger than this times its peak is no Z sample.
_MOST_FLAT = 0.9
# In GeV: six widths of the Z on each side, in bins narrower than any detector's resolution.
_PEAK_EDGES = np.linspace(76, 106, 61)
# The peak is folded on an even grid in ln(mass / m_Z), finer than the narrowest resolution.
_LOG_STEP = 5e-4
_LOG_MASS = np.arange(-800, 801) * _LOG_STEP
# The grid is padded to this length, so that the radiative tail does not wrap around.
_PADDED = 16_384
_FREQUENCIES = 2 * np.pi * np.fft.rfftfreq(_PADDED, _LOG_STEP)
_SPLITTING = splitting_transform(_FREQUENCIES)

Fit = TypeVar("Fit")
ControlStatus = Literal["converged", "too_few", "not_converged", "unphysical"]


class FailedFitError(Exception):
    """A control fit gives no number. Its argument is the `ControlStatus`."""


@dataclass(frozen=True)
class RecoilFit:
    """The fitted `model` with its `errors`, and the events, each array of shape (events,).

    `true` is the pair's pT, and `along` and `across` are the measured recoil's components, in GeV.
    """

    model: RecoilModel
    errors: RecoilModel
    true: Floats
    along: Floats
    across: Floats
    weight: Floats


class PeakFit(NamedTuple):
    """The Z peak of one flavour: one lepton's scale and relative resolution, and the histogram."""

    scale: Estimate
    resolution: Estimate
    edges: Floats
    counts: Floats
    variances: Floats
    fitted: Floats


@dataclass(frozen=True)
class ControlFit:
    """The fits that succeeded. `peaks` may have "electron" and "muon".

    `statuses` says how each ended: that of the "recoil", "electron_peak" and "muon_peak".
    """

    recoil: RecoilFit | None
    peaks: dict[str, PeakFit]
    statuses: dict[str, ControlStatus]


def fit_control(pairs: ControlPairs, met_scale: float = 1.0) -> ControlFit | None:
    """Fit the recoil and the peaks, or give None if too few pairs lie on the Z.

    `met_scale` is a known factor on the MET, which is taken out first.
    """
    pair = pairs.plus + pairs.minus
    mass = as_vectors(pair).tau
    on_peak = (pairs.flavour != 0) & (mass > Z_WINDOW[0]) & (mass < Z_WINDOW[1])
    rows = np.flatnonzero(on_peak & (np.hypot(pair[:, 0], pair[:, 1]) < _HIGHEST_PT))
    rows = rows[:: len(rows) // _MOST_PAIRS + 1]
    if _effective(pairs.weight[rows]) < FEWEST_PAIRS:
        return None
    statuses: dict[str, ControlStatus] = {}

    def attempt(name: str, fit: Callable[..., Fit], *arguments: Floats) -> Fit | None:
        try:
            statuses[name] = "converged"
            return fit(*arguments)
        except FailedFitError as failure:
            statuses[name] = failure.args[0]
            return None

    peaks = {}
    for name, flavour in (("electron", ELECTRON), ("muon", MUON)):
        own = pairs.flavour == flavour
        if peak := attempt(f"{name}_peak", _fit_peak, mass[own], pairs.weight[own]):
            peaks[name] = peak
    transverse = pair[rows, :2] @ [1, 1j]
    measured = pairs.met[rows] @ [1, 1j] / met_scale + transverse
    measured *= np.exp(-1j * np.angle(transverse))
    scale = float(np.mean([each.scale.value for each in peaks.values()])) if peaks else 1.0
    true = np.abs(transverse) / scale
    recoil = attempt("recoil", fit_recoil, true, measured.real, measured.imag, pairs.weight[rows])
    return ControlFit(recoil, peaks, statuses)


def control_warnings(control: ControlFit | None) -> list[str]:
    """What was not used of the control datasets, for which `fit_control` gave `control`."""
    if not control:
        return [
            f"The control datasets were not used: fewer than {FEWEST_PAIRS} pairs lie on the Z."
        ]
    failures = {"not_converged": "did not converge", "unphysical": "ended at an unphysical value"}
    return [
        f"The control fit of the {name.replace('_', ' ')} {failures[status]}, and was not used."
        for name, status in control.statuses.items()
        if status in failures
    ]


def fit_recoil(true: Floats, along: Floats, across: Floats, weight: Floats) -> RecoilFit:
    """Maximise the unbinned likelihood of the recoils. `RecoilFit` explains the arguments."""
    scaled = weight * weight.sum() / (weight @ weight)
    start, loose = np.array(_START), np.array(_LOOSE)

    def evaluate(values: Floats) -> tuple[Floats, Floats]:
        density, scores = recoil_log_density(RecoilModel(*values), true, along, across)
        return density, np.array(scores)

    def errors_at(values: Floats) -> Floats:
        scores = evaluate(values)[1] * scaled
        return np.asarray(np.diag(np.linalg.inv(scores @ scores.T + np.diag(loose**-2.0))) ** 0.5)

    def cost(steps: Floats) -> tuple[float, Floats]:
        density, scores = evaluate(steps * unit)
        pulls = (steps * unit - start) / loose
        return pulls @ pulls / 2 - scaled @ density, unit * (pulls / loose - scores @ scaled)

    best = start.copy()
    best[RecoilModel._fields.index("met_resolution")] = np.clip(np.median(np.abs(across)), 1, 100)
    unit = errors_at(best)
    limits = np.array(_LIMITS) / unit[:, None]
    tolerance = {"ftol": 1e-3 / len(true)}
    found = minimize(cost, best / unit, jac=True, bounds=limits, options=tolerance)
    if not (found.success and np.isfinite(found.fun)):
        raise FailedFitError("not_converged")
    best = unit * found.x
    # A detector may well lack noise or tails, but none reaches the other limits.
    if np.isclose(found.x, limits[:, 1]).any() or np.isclose(found.x[0], limits[0, 0]):
        raise FailedFitError("unphysical")
    model, errors = (RecoilModel(*each.tolist()) for each in (best, errors_at(best)))
    return RecoilFit(model, errors, true, along, across, weight)


def _fit_peak(mass: Floats, weight: Floats) -> PeakFit:
    if _effective(weight[(mass > Z_WINDOW[0]) & (mass < Z_WINDOW[1])]) < FEWEST_PAIRS:
        raise FailedFitError("too_few")
    counts, variances = (np.histogram(mass, _PEAK_EDGES, weights=weight**n)[0] for n in (1, 2))
    per_event = variances.sum() / counts.sum()

    def expected(values: Floats) -> Floats:
        scale, resolution, radiation, slope, flat, size = values
        shape = _peak_shape(scale, resolution, radiation, slope)
        return np.asarray(size * counts.sum() * (shape + flat / len(shape)))

    def residuals(values: Floats) -> Floats:
        """Anscombe's transform gives Poisson counts a variance of 1."""
        observed, model = (
            np.sqrt(each.clip(min=0) / per_event + 3 / 8) for each in (counts, expected(values))
        )
        return np.asarray(2 * (observed - model))

    # Of the arguments of `expected`. Only the scale and the resolution are results.
    limits = (0.9, 0.002, 1e-3, -10, -0.1, 0.5), (1.1, 0.2, 0.3, 10, 1, 2)
    start, steps = (1, 0.02, 0.05, -2, 0, 1), (0.001, 0.002, 0.01, 1, 0.01, 0.01)
    best = least_squares(residuals, start, bounds=limits, x_scale=steps)
    if not best.success:
        raise FailedFitError("not_converged")
    if best.active_mask[0] or best.active_mask[1] > 0 or best.x[4] > _MOST_FLAT:
        raise FailedFitError("unphysical")
    errors = np.sqrt(np.diag(np.linalg.pinv(best.jac.T @ best.jac)))
    scale, resolution = map(Estimate, best.x[:2].tolist(), errors[:2].tolist())
    return PeakFit(scale, resolution, _PEAK_EDGES, counts, variances, expected(best.x))


def _peak_shape(scale: float, resolution: float, radiation: float, slope: float) -> Floats:
    """The share of pairs in each bin: a Breit–Wigner, folded with FSR and resolution.

    `radiation` is the sum of both leptons' `radiation_strength`. It is free because isolation and
    the recovery of photons lessen it. `slope` is the power of the mass in the parton luminosity.
    """
    density = z_line_shape(Z_MASS * np.exp(_LOG_MASS)) * np.exp((slope - 1) * _LOG_MASS)
    # The mass's resolution is that of a lepton over √2.
    folding = np.exp(radiation * _SPLITTING - (resolution * _FREQUENCIES) ** 2 / 4)
    density = np.fft.irfft(np.fft.rfft(density, _PADDED) * folding, _PADDED)[: len(density)]
    bins = np.log(_PEAK_EDGES / Z_MASS) - math.log(scale)
    shares = np.diff(np.interp(bins, _LOG_MASS + _LOG_STEP / 2, np.cumsum(density)))
    return np.asarray(shares / shares.sum())


def _effective(weight: Floats) -> float:
    return max(float(weight.sum()), 0.0) ** 2 / float(weight @ weight) if weight.any() else 0.0
