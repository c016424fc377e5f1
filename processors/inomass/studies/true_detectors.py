"""The detectors of the pseudo-experiments. Each experiment draws its own, and no fit is told it."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from inomass.config import load_config
from inomass.config.measurement import Detector, Estimate

DetectorFamily = Literal["ideal", "lhc", "delphes"]


def draw_detector(family: DetectorFamily, rng: np.random.Generator) -> Detector:
    """One detector of a family."""
    table = _FAMILIES[family](rng.uniform) | {"lepton_scale": rng.normal(1, 0.002)}
    return load_config({"detector": table}).detector


def off_by_its_uncertainties(described: Detector, rng: np.random.Generator) -> Detector:
    """A detector that differs from its description as much as that allows."""

    def factor(uncertainty: float) -> float:
        return max(rng.normal(1, uncertainty), 0.1)

    def drawn(section: Any) -> Any:
        estimates = {name: each for name, each in section if isinstance(each, Estimate)}
        values = {name: rng.normal(*each) for name, each in estimates.items()}
        signed = ("soft_loss", "medium_loss")
        return section.replace(
            **{name: Estimate(x if name in signed else max(x, 0), 0) for name, x in values.items()}
        )

    resolution = factor(described.lepton_resolution_uncertainty)
    electron, muon = (
        drawn(each).replace(resolution=each.resolution * resolution)
        for each in (described.electron, described.muon)
    )
    return described.replace(
        electron=electron,
        muon=muon,
        recoil=drawn(described.recoil),
        isolation=drawn(described.isolation),
        lepton_scale=described.lepton_scale * factor(described.lepton_scale_uncertainty),
        met_resolution=described.met_resolution * factor(described.met_resolution_uncertainty),
        met_scale=described.met_scale * factor(described.met_scale_uncertainty),
    )


_Uniform = Callable[[float, float], float]


def _ideal(between: _Uniform) -> dict[str, Any]:
    """Full efficiency, and a Gaussian MET."""
    return {"met_resolution": between(5, 15)}


def _lhc(between: _Uniform) -> dict[str, Any]:
    """Pile-up, slow turn-ons in a form that the fit lacks, and any strictness of isolation."""

    def leptons(resolution: float, loss_at_10: float, forward: float) -> dict[str, Any]:
        loss, reach = between(0.3, 1.5) * loss_at_10, between(8, 16)
        pts = (3, 5, 7, 10, 14, 20, 30, 45, 70)
        return {
            "resolution": resolution * between(0.7, 1.1),
            "resolution_slope": between(0, 2e-4),
            "forward_resolution": between(1, 2),
            "efficiency": between(0.85, 0.97),
            "turn_on": [[pt, float(np.exp(-loss * np.exp((10 - pt) / reach)))] for pt in pts],
            "forward_inefficiency": between(0, forward),
        }

    strictness = between(0, 1)
    return {
        "electron": leptons(0.02, 0.35, 0.25),
        "muon": leptons(0.015, 0.12, 0.1),
        "met_resolution": between(13, 23),
        "recoil": {
            "response": between(0.97, 1.03),
            "soft_loss": between(0, 0.4),
            "medium_loss": between(0.05, 0.25),
            "variance_along": between(0.8, 2.4),
            "variance_across": between(0.2, 0.7),
            "tail_fraction": between(0.01, 0.08),
        },
        "isolation": {
            "recoil": 0.8 * strictness,
            "photons": strictness,
            "leptons": between(0, 0.6),
        },
    }


def _delphes(between: _Uniform) -> dict[str, Any]:
    """Like Delphes's cards: thresholds at 10 GeV, a wide isolation cone, and no pile-up."""
    both = {
        "min_pt": 10.0,
        "soft_inefficiency": between(0, 0.2),
        "forward_resolution": between(1.3, 2),
    }

    def leptons(resolution: float, efficiency: float, forward: float) -> dict[str, float]:
        own = {"resolution": resolution, "efficiency": efficiency, "forward_inefficiency": forward}
        return both | own

    return {
        "electron": leptons(between(0.018, 0.03), 0.9, between(0.1, 0.4)),
        "muon": leptons(0.014, 0.94, between(0, 0.15)),
        "met_resolution": between(1.5, 5.5),
        "recoil": {
            "response": between(0.935, 1.005),
            "soft_loss": between(0.05, 0.55),
            "medium_loss": between(0.04, 0.21),
            "variance_along": between(0.5, 1.3),
            "variance_across": between(0.2, 0.55),
            "tail_fraction": between(0.03, 0.2),
        },
        "isolation": {
            "recoil": between(0.52, 1.04),
            "photons": between(0.65, 1),
            "leptons": between(0, 0.25),
        },
    }


_FAMILIES = {"ideal": _ideal, "lhc": _lhc, "delphes": _delphes}
