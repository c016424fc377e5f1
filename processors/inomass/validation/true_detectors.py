"""The detectors of the pseudo-experiments. Each experiment draws its own, and no fit is told it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from inomass.config.measurement import Detector, Estimate
from inomass.formats.objects import Events
from inomass.simulation.cascades import Truth
from inomass.simulation.detector import observe
from inomass.validation.particle_detector import Calorimeter, LeptonTable, ParticleDetector

DetectorFamily = Literal["ideal", "lhc", "hl_lhc", "delphes", "delphes_pileup"]
TrueDetector = Callable[[Truth, np.random.Generator], Events]


def draw_detector(
    family: DetectorFamily, described: Detector, rng: np.random.Generator
) -> TrueDetector:
    """One detector of a family, or one near `described` if that states anything."""
    lepton_scale = rng.normal(1, 0.002)
    if described != Detector():
        parametrised = _off_by_its_uncertainties(described, rng)
    elif family == "ideal":  # Full efficiency, and a Gaussian MET.
        parametrised = Detector(met_resolution=rng.uniform(5, 15), lepton_scale=lepton_scale)
    else:
        return replace(_FAMILIES[family](rng.uniform), lepton_scale=lepton_scale)
    return lambda truth, rng: observe(truth, parametrised, rng)


def _off_by_its_uncertainties(described: Detector, rng: np.random.Generator) -> Detector:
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


def _lhc(between: _Uniform) -> ParticleDetector:
    """Slow turn-ons in steps, calibrated jets, and the pile-up of Run 2: a MET of 13 to 23 GeV."""

    def leptons(resolution: float, loss_at_10: float, by_eta: tuple[float, ...]) -> LeptonTable:
        loss, reach = between(0.3, 1.5) * loss_at_10, between(8, 16)
        edges, plateau = np.array([3, 4, 5, 7, 10, 15, 20, 30, 50]), between(0.85, 0.97)
        by_pt = plateau * np.exp(-loss * np.exp((10 - 1.2 * edges) / reach))
        return LeptonTable(
            tuple(edges), tuple(by_pt), (1.37, 1.52, 2.5), by_eta, resolution * between(0.7, 1.1)
        )

    return ParticleDetector(
        # The second bin in η is the gap between barrel and end-cap.
        electron=leptons(0.02, 0.35, (1, between(0.5, 1), between(0.78, 1))),
        muon=leptons(0.015, 0.12, (1, 1, between(0.9, 1))),
        lepton_scale=1.0,
        calorimeter=Calorimeter(
            tracked=between(0, 0.9),
            stochastic=between(0.7, 1.3),
            threshold=between(0.3, 0.7),
            lost=between(0, 0.01),
            jet_pt=between(15, 25),
            jet_scale=between(0.98, 1.03),
            soft_scale=between(0.7, 1),
        ),
        cone=between(0.2, 0.4),
        leptons_in_cones=between(0, 1) < 0.5,
        collisions=between(15, 45),
        particles_per_collision=40,  # The neutral and forward ones: tracks show their vertex.
    )


def _hl_lhc(between: _Uniform) -> ParticleDetector:
    """The same with the pile-up of the HL-LHC: a MET of 40 to 45 GeV."""
    return replace(_lhc(between), collisions=between(130, 170))


def _delphes(between: _Uniform) -> ParticleDetector:
    """Like Delphes's CMS and ATLAS cards: thresholds at 10 GeV, a wide cone, and no pile-up."""
    electron = (10.0,), (0.9,), (1.5, 2.5), (1, between(0.67, 0.9)), between(0.018, 0.03), 0.12
    muon = (10.0,), (0.94,), (1.5, 2.5), (1, between(0.86, 1)), 0.014, 0.25
    return ParticleDetector(
        electron=LeptonTable(*electron),
        muon=LeptonTable(*muon),
        lepton_scale=1.0,
        calorimeter=Calorimeter(
            tracked=between(0, 0.95),
            stochastic=between(0.6, 1.2),
            threshold=between(0.5, 1.2),
            lost=between(0, 0.04),
            jet_pt=math.inf,
            jet_scale=1.0,
            soft_scale=1.0,
        ),
        cone=0.5,
        leptons_in_cones=False,
        collisions=between(0.1, 1),  # The beam remnants and any underlying event.
        particles_per_collision=100,
    )


def _delphes_pileup(between: _Uniform) -> ParticleDetector:
    """Like its pile-up cards, which leave all soft particles in a MET of 30 to 40 GeV."""
    return replace(_delphes(between), collisions=between(30, 53))


_FAMILIES = {"lhc": _lhc, "hl_lhc": _hl_lhc, "delphes": _delphes, "delphes_pileup": _delphes_pileup}
