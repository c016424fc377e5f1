"""The formulas of the detector model, which `docs/detector.md` writes out.

The simulated detector, the calibration and the fit to control events all use these. Arguments are
numbers or arrays of one shape, and momenta are in GeV.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from inomass.config.measurement import Detector, Estimate, LeptonResponse
from inomass.kinematics.compiled import helper

# Where ATLAS's and CMS's barrels end.
FORWARD_ETA = 1.5
# The pT at which `soft_inefficiency` is the logarithm of the loss.
SOFT_PT = 10.0
# The recoils over which the two losses fade: that of soft particles, and that of whole jets that
# are too weak or too forward. Together they follow both Delphes and an experiment's MET.
SOFT_RECOIL, MEDIUM_RECOIL = 15.0, 60.0
# How much wider the MET is in its tails. Their fraction is fitted, and makes up for this choice.
TAIL_WIDTH = 2.5
# The recoil at which half of the isolation loss is reached, and the loss's width in azimuth.
# Both were fitted to Delphes's leptons, whose cone has a radius of 0.5.
_JET_RECOIL, JET_WIDTH = 38.0, 0.62
# A photon of this pT spoils a lepton's isolation half of the time: the usual cuts are 2 to 4 GeV.
_SPOILING_PHOTON = 2.5
# The radii of the widest and the narrowest isolation cone that is usual at the LHC.
_CONE, NARROW_CONE = 0.4, 0.2


class RecoilModel(NamedTuple):
    """The measurement of the hadronic recoil U.

    Attributes
    ----------
    response, soft_loss, medium_loss
        The terms of `recoil_response`.
    met_resolution
        The width of each component at U = 0, in GeV.
    variance_along, variance_across
        How the variance along and across U grows with it, in GeV² for each GeV.
    tail_fraction
        The share of events that are `TAIL_WIDTH` times wider.
    """

    response: float
    soft_loss: float
    medium_loss: float
    met_resolution: float
    variance_along: float
    variance_across: float
    tail_fraction: float

    @classmethod
    def of(cls, detector: Detector) -> Self:
        """What `detector` states, and ideal in the rest."""
        values = {name: stated(each, float(name == "response")) for name, each in detector.recoil}
        return cls(met_resolution=detector.met_resolution, **values)


def stated(estimate: Estimate | None, otherwise: float = 0.0) -> float:
    """The value of a setting that may have been left out."""
    return estimate.value if estimate else otherwise


@helper
def recoil_response(model: RecoilModel, recoil: Any) -> Any:
    """The mean measured recoil over the true one."""
    soft, medium = np.exp(-recoil / SOFT_RECOIL), np.exp(-recoil / MEDIUM_RECOIL)
    return model.response - model.soft_loss * soft - model.medium_loss * medium


@helper
def recoil_variances(model: RecoilModel, recoil: Any) -> tuple[Any, Any]:
    """The variances of the measured recoil along and across the true one, outside the tails."""
    floor = model.met_resolution**2
    return floor + model.variance_along * recoil, floor + model.variance_across * recoil


@helper
def measured_recoil(
    model: RecoilModel, recoil: Any, level: Any, deviate_along: Any, deviate_across: Any
) -> tuple[Any, Any]:
    """Along and across the true `recoil`, from a uniform and two standard normal numbers."""
    variance_along, variance_across = recoil_variances(model, recoil)
    width = 1 + (TAIL_WIDTH - 1) * (level < model.tail_fraction)
    along = (
        recoil_response(model, recoil) * recoil + width * np.sqrt(variance_along) * deviate_along
    )
    return along, width * np.sqrt(variance_across) * deviate_across


def recoil_log_density(
    model: RecoilModel, recoil: Any, along: Any, across: Any
) -> tuple[Any, RecoilModel]:
    """The log-probability of a measured recoil, and its derivative by each parameter.

    Parameters
    ----------
    model
        The parameters.
    recoil
        The size of the true recoil.
    along, across
        The components of the measured one.

    Returns
    -------
    The logarithm, up to a constant; and a `RecoilModel` whose fields are arrays of derivatives.
    """
    variance_along, variance_across = recoil_variances(model, recoil)
    offset = along - recoil_response(model, recoil) * recoil
    chi2_along, chi2_across = offset**2 / variance_along, across**2 / variance_across
    chi2, wider = chi2_along + chi2_across, TAIL_WIDTH**2
    # The core's density over the tail's, which cannot overflow.
    core = wider * np.exp(-chi2 * (1 - 1 / wider) / 2)
    mixture = (1 - model.tail_fraction) * core + model.tail_fraction + 1e-12
    density = np.log(mixture) - chi2 / (2 * wider) - np.log(variance_along * variance_across) / 2

    narrowness = 1 - (1 - 1 / wider) * model.tail_fraction / mixture
    by_response = narrowness * offset * recoil / variance_along
    by_along = (narrowness * chi2_along - 1) / (2 * variance_along)
    by_across = (narrowness * chi2_across - 1) / (2 * variance_across)
    return density, RecoilModel(
        response=by_response,
        soft_loss=-by_response * np.exp(-recoil / SOFT_RECOIL),
        medium_loss=-by_response * np.exp(-recoil / MEDIUM_RECOIL),
        met_resolution=2 * model.met_resolution * (by_along + by_across),
        variance_along=by_along * recoil,
        variance_across=by_across * recoil,
        tail_fraction=(1 - core) / mixture,
    )


@helper
def lepton_resolution(constant: Any, slope: Any, forward_factor: Any, pt: Any, forward: Any) -> Any:
    """The relative resolution in pT, from the first three keys of a `LeptonResponse`."""
    return np.sqrt(constant**2 + (slope * pt) ** 2) * (1 + (forward_factor - 1) * forward)


def turn_on(response: LeptonResponse, pt: Any) -> Any:
    """The tabulated factor of the efficiency, or 1 without a table."""
    return np.interp(pt, *np.transpose(response.turn_on)) if response.turn_on else 1.0


def near_recoil(recoil: Any, cosine: Any) -> Any:
    """From 0 to 1: how likely jets are near a lepton, whose azimuth to them has this cosine."""
    return recoil / (recoil + _JET_RECOIL) * np.exp((cosine - 1) / JET_WIDTH**2)


def near_photon(radiated: Any) -> Any:
    """From 0 to 1: how surely an isolation cut notices the pT that a lepton has radiated."""
    return radiated**2 / (radiated**2 + _SPOILING_PHOTON**2)


def near_lepton(delta_eta: Any, cos_delta_phi: Any, cone: float = _CONE) -> Any:
    """From 0 to 1: whether another lepton lies in the isolation cone, whose edge is softened."""
    distance2 = (delta_eta**2 + 2 * (1 - cos_delta_phi)) / cone**2
    return 1 / (1 + distance2**2 * distance2)
