"""Pseudo-experiments at one mass point, on events that Pythia makes afresh for each."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
from threadpoolctl import threadpool_limits

from inomass.config import Config
from inomass.config.measurement import Detector
from inomass.edge.search import find_edges
from inomass.events.candidates import Candidates
from inomass.kinematics.line_shapes import (
    CHARGINO_CURRENTS,
    NEUTRALINO_CURRENTS,
    CharginoDecay,
    NeutralinoDecay,
)
from inomass.masses.calibration import Calibration
from inomass.masses.measurement import NoMeasurementError, measure_masses
from inomass.masses.model import Inputs
from inomass.output.histograms import Histograms, book
from inomass.output.reading import WeightedCandidates
from inomass.output.tally import Tally
from inomass.paper.estimates import box_solver
from inomass.processor import InoMassProcessor
from inomass.simulation.branching import leptonic_decays
from inomass.simulation.cascades import cascade
from inomass.simulation.detector import observe
from inomass.simulation.nanoaod import branches
from inomass.simulation.pythia import electroweakino_pairs
from inomass.simulation.selection import trilepton_candidates
from inomass.simulation.spectrum import Spectrum

# A compressed spectrum rarely passes the cuts, so its parents are decayed more than once.
_WANTED_SHARE, _MOST_DECAYS = 0.07, 30
_MOST_SCANNED = 400


class TruePoint(NamedTuple):
    masses: tuple[float, float, float]
    neutralino: NeutralinoDecay = "same_sign"
    chargino: CharginoDecay = "vector"
    energy: float = 14.0
    pythia_settings: tuple[str, ...] = ()


class Task(NamedTuple):
    """With `fit`, each experiment is measured. The paper's estimator always sees them pooled."""

    point: TruePoint
    experiments: int
    fit: bool


@dataclass(frozen=True)
class Settings:
    config: Config
    events: int
    seed: int


def study_point(settings: Settings, task: Task) -> dict[str, Any]:
    config, point = settings.config, task.point
    rng = np.random.default_rng(
        [settings.seed, task.fit, *(round(10 * mass) for mass in point.masses)]
    )
    pooled, experiments = [], []
    hint: Calibration | None = None
    with threadpool_limits(1):
        for _ in range(task.experiments):
            histograms, data = _generate(point, settings, rng)
            pooled.append(data)
            if task.fit:
                outcome, hint = _measure(histograms, data, config, hint)
                experiments.append(outcome)
    paper = _paper_estimates(WeightedCandidates.concatenate(pooled), point, config)
    return point._asdict() | {"experiments": experiments, "paper": paper}


def _generate(
    point: TruePoint, settings: Settings, rng: np.random.Generator
) -> tuple[Histograms, WeightedCandidates]:
    config, size = settings.config, settings.events
    spectrum = Spectrum.from_masses(*point.masses)
    parents, _ = electroweakino_pairs(spectrum, size, point.energy, rng, point.pythia_settings)
    decays = leptonic_decays(
        NEUTRALINO_CURRENTS[point.neutralino], CHARGINO_CURRENTS[point.chargino]
    )
    detector = _true_detector(config.detector, rng)
    processor = InoMassProcessor(config.replace(solver=Config().solver), keep_candidates=False)
    tally, parts = Tally(book(config)), list[Candidates]()
    while tally.cutflow.get("trilepton", 0) < _WANTED_SHARE * size and len(parts) < _MOST_DECAYS:
        truth = cascade(parents, size, spectrum.mass, decays, rng)
        events = observe(truth, detector, rng)
        columns = branches(events, truth, np.ones(size), 1, slim=True)
        output = processor.process(ak.zip(columns, depth_limit=1))["input"]
        tally.add(Tally(output["histograms"], output["cutflow"]))
        parts.append(trilepton_candidates(events, config))
    candidates = Candidates.concatenate(parts)
    return tally.histograms, WeightedCandidates(
        candidates, np.ones(len(candidates)), candidates.event
    )


def _true_detector(described: Detector, rng: np.random.Generator) -> Detector:
    """Off by its stated uncertainties, so that the systematic errors are tested too."""

    def factor(uncertainty: float) -> float:
        return max(rng.normal(1, uncertainty), 0.1)

    resolution = factor(described.lepton_resolution_uncertainty)
    return described.replace(
        electron=described.electron.replace(resolution=described.electron.resolution * resolution),
        muon=described.muon.replace(resolution=described.muon.resolution * resolution),
        lepton_scale=described.lepton_scale * factor(described.lepton_scale_uncertainty),
        met_resolution=described.met_resolution * factor(described.met_resolution_uncertainty),
        met_scale=described.met_scale * factor(described.met_scale_uncertainty),
    )


def _measure(
    histograms: Histograms, data: WeightedCandidates, config: Config, hint: Calibration | None
) -> tuple[dict[str, Any], Calibration | None]:
    edges = find_edges(histograms, config).edges
    outcome: dict[str, Any] = {
        "edges": [{"value": each.value, "error": each.error} for each in edges]
    }
    try:
        measurement = measure_masses(Inputs(data, edges, config), hint)
    except NoMeasurementError as reason:
        return outcome | {"masses": None, "reason": str(reason)}, hint
    masses = {
        "values": measurement.values.tolist(),
        "errors": measurement.total.tolist(),
        "intervals_68": measurement.intervals(1).tolist(),
        "p_value": measurement.fit.p_value,
    }
    return outcome | {"masses": masses}, measurement.calibration


def _paper_estimates(data: WeightedCandidates, point: TruePoint, config: Config) -> dict[str, Any]:
    """The median solution in the box, which is given the true edge."""
    estimates = {}
    for name, method, lep_bound in (
        ("polynomial", "polynomial", False),
        ("grid", "grid", False),
        ("grid_lep", "grid", True),
    ):
        settings = config.replace(solver=config.solver.replace(method=method))
        solver = box_solver(data, point.masses[1] - point.masses[0], settings, lep_bound=lep_bound)
        if method == "grid":
            solver = replace(solver, stored=solver.stored[:_MOST_SCANNED])
        peak = solver.lsp()
        estimates[name] = peak.quartiles and {
            "median": peak.quartiles[1],
            "error": 0.93 * (peak.quartiles[2] - peak.quartiles[0]) / peak.solutions**0.5,
            "status": peak.status,
            "peak": peak.gaussian,
        }
    return estimates
