"""Pseudo-experiments at one mass point, each with its own events, detector and calibration.

The events come from Pythia, `simulation.cascades`, `simulation.detector` and the processor. The
calibration makes its own by other code, and shares only the formulas of decay and response.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal, NamedTuple

import awkward as ak
import numpy as np
from threadpoolctl import threadpool_limits

from inomass.config import Config
from inomass.config.measurement import Detector
from inomass.edge.finding import find_edges
from inomass.events.candidates import ControlPairs
from inomass.events.leptons import select_leptons
from inomass.events.pairings import pair_dileptons
from inomass.events.weights import NOMINAL
from inomass.formats.objects import Events
from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.line_shapes import CharginoDecay, NeutralinoDecay
from inomass.masses.detector.control import fit_control
from inomass.masses.detector.learning import complete_detector
from inomass.masses.measurement import NoMeasurementError, measure_masses
from inomass.masses.problem import Background, EdgeConstraint, MassProblem
from inomass.masses.trileptons import Trileptons
from inomass.output.histograms import Histograms, book
from inomass.output.reading import WeightedCandidates
from inomass.output.tally import Tally
from inomass.paper.estimates import box_solver
from inomass.processor import InoMassProcessor
from inomass.simulation.branching import decay_table
from inomass.simulation.cascades import Particles, Truth, cascade, joined
from inomass.simulation.detector import observe
from inomass.simulation.nanoaod import branches
from inomass.simulation.processes import Batch, Signal, background, four_lepton_zz, z_with_jet
from inomass.simulation.pythia import electroweakino_pairs
from inomass.simulation.selection import trilepton_candidates
from inomass.simulation.spectrum import Spectrum
from inomass.studies.true_detectors import DetectorFamily, draw_detector, off_by_its_uncertainties

# An experiment has about this many signal trilepton events for each of `Settings.events`, as at
# the paper's point. A spectrum that passes the cuts more rarely gets more events, up to a limit.
_SELECTED_SHARE, _MOST_EVENTS_FACTOR = 0.1, 50
# Pythia is slow, so a point's experiments draw their parents from a pool of this many experiments'
# worth, and decay them afresh. Dibosons and control events come from pools of a fixed size, each of
# which stands for the process itself: data and background dataset are independent draws from it.
_POOL_EXPERIMENTS, _DIBOSON_POOL, _CONTROL_POOL = 8, 150_000, 20_000
# Generated diboson events for each of `Settings.events`: as many trileptons as the signal has.
_DIBOSON_FACTOR = 1.5
_SOFT_LEPTONS = {"electron": 4.5, "muon": 3.5}
_MOST_SCANNED = 150


class TruePoint(NamedTuple):
    """What a set of experiments is made from. The fit is told none of it.

    Attributes
    ----------
    masses
        m₁, m₂ and m_C in GeV.
    neutralino, chargino
        The decay models.
    energy, pythia_settings
        Of the collisions, in TeV; and further lines for Pythia.
    detector
        The family that each experiment draws from, unless the configuration describes a detector.
    control
        Whether there are Z events of that detector.
    dibosons
        Whether WZ, Wγ* and ZZ are mixed in, and whether a background dataset describes them.
    mixing
        M₁, M₂, μ in GeV and tan β. If given, all electroweakinos are produced, and decay as that
        spectrum makes them.
    soft_leptons
        Whether the cuts go down to 4.5 GeV for electrons and 3.5 GeV for muons.
    """

    masses: tuple[float, float, float]
    neutralino: NeutralinoDecay = "same_sign"
    chargino: CharginoDecay = "vector"
    energy: float = 14.0
    pythia_settings: tuple[str, ...] = ()
    detector: DetectorFamily = "lhc"
    control: bool = False
    dibosons: Literal["none", "undescribed", "described"] = "none"
    mixing: tuple[float, float, float, float] | None = None
    soft_leptons: bool = False

    @classmethod
    def of_all_pairs(cls, mixing: tuple[float, float, float, float], **others: Any) -> "TruePoint":
        """With the masses that `mixing` gives at tree level."""
        return cls(Spectrum.at_tree_level(*mixing).lightest, mixing=mixing, **others)


class Task(NamedTuple):
    """With `fit`, each experiment is measured. The paper's estimator always sees them pooled."""

    point: TruePoint
    experiments: int
    fit: bool


@dataclass(frozen=True)
class Settings:
    """`events` is the size of an experiment, in generated events at the paper's point."""

    config: Config
    events: int
    seed: int


class Experiment(NamedTuple):
    """What one pseudo-experiment would hand to `inomass fit`."""

    histograms: Histograms
    trileptons: WeightedCandidates
    backgrounds: list[Background]
    control: ControlPairs | None


def study_point(settings: Settings, task: Task) -> dict[str, Any]:
    """The point, the outcome of each experiment, and the paper's estimates."""
    point, config = task.point, settings.config
    if point.soft_leptons:
        config = config.replace(
            **{name: getattr(config, name).replace(min_pt=pt) for name, pt in _SOFT_LEPTONS.items()}
        )
    rng = np.random.default_rng(
        [settings.seed, task.fit, *(round(10 * mass) for mass in point.masses)]
    )
    pooled, outcomes = [], []
    with threadpool_limits(1):
        source = ExperimentSource(point, replace(settings, config=config), task.experiments, rng)
        for _ in range(task.experiments):
            experiment = source.draw()
            pooled.append(experiment.trileptons)
            if task.fit:
                seeded = config.fit.replace(calibration_seed=int(rng.integers(2**16)))
                outcomes.append(measure_experiment(experiment, point, config.replace(fit=seeded)))
    paper = _paper_estimates(WeightedCandidates.concatenate(pooled), point, config)
    return point._asdict() | {"experiments": outcomes, "paper": paper}


class ExperimentSource:
    """Draws the pseudo-experiments of one point."""

    def __init__(
        self, point: TruePoint, settings: Settings, experiments: int, rng: np.random.Generator
    ) -> None:
        self._point, self._settings, self._rng = point, settings, rng
        if point.mixing:
            spectrum = Spectrum.at_tree_level(*point.mixing)
            self._signal = Signal(spectrum, decay_table(spectrum), 1.0)
        else:
            self._signal = Signal.simplified(point.masses, point.neutralino, point.chargino)
        self._pool_size = settings.events * min(experiments, _POOL_EXPERIMENTS)
        self._parents = electroweakino_pairs(
            self._signal.spectrum, self._pool_size, point.energy, rng, point.pythia_settings
        )[0]
        pilot = self._observed(self._signal_truth(5 * settings.events), self._detector())
        selected = max(len(Trileptons.from_candidates(self._trileptons(pilot))), 1)
        factor = min(_SELECTED_SHARE * 5 * settings.events / selected, _MOST_EVENTS_FACTOR)
        self._events = round(factor * settings.events)

    def draw(self) -> Experiment:
        """The next one."""
        point, config, detector = self._point, self._settings.config, self._detector()
        samples = [self._observed(self._signal_truth(self._events), detector)]
        backgrounds, control = [], None
        if point.dibosons != "none":
            size = _DIBOSON_FACTOR * self._settings.events
            if point.dibosons == "described":
                template = self._trileptons(self._observed(self._dibosons(2 * size), detector))
                events = Trileptons.from_candidates(replace(template, weight=template.weight / 2))
                uncertainty = config.fit.background_uncertainty
                backgrounds = [Background("dibosons", uncertainty, {NOMINAL: events})]
                size *= max(self._rng.normal(1, uncertainty), 0.1)
            samples.append(self._observed(self._dibosons(size), detector))
        if point.control:
            control = _control_pairs(
                self._observed(_control_pool(self._settings.seed), detector), config
            )

        processor = InoMassProcessor(config.replace(solver=Config().solver), keep_candidates=False)
        tally = Tally(book(config))
        for events_seen in samples:
            columns = branches(events_seen, _NO_TRUTH, np.ones(len(events_seen)), 1, slim=True)
            output = processor.process(ak.zip(columns, depth_limit=1))["input"]
            tally.add(Tally(output["histograms"], output["cutflow"]))
        trileptons = WeightedCandidates.concatenate(list(map(self._trileptons, samples)))
        return Experiment(tally.histograms, trileptons, backgrounds, control)

    def _detector(self) -> Detector:
        described = self._settings.config.detector
        if described == Detector():
            return draw_detector(self._point.detector, self._rng)
        return off_by_its_uncertainties(described, self._rng)

    def _observed(self, truth: Truth, detector: Detector) -> Events:
        return observe(truth, detector, self._rng)

    def _trileptons(self, events: Events) -> WeightedCandidates:
        candidates = trilepton_candidates(events, self._settings.config)
        return WeightedCandidates(candidates, np.ones(len(candidates)), candidates.event)

    def _signal_truth(self, events: int) -> Truth:
        """Only events with two leptons or more are kept."""
        rows = self._rng.integers(self._pool_size, size=events)
        parents = [_take_events(group, rows)[0] for group in self._parents]
        truth = cascade(parents, events, self._signal.spectrum.mass, self._signal.decays, self._rng)
        hard = np.hypot(*truth.leptons.momenta.T[:2]) > 2.5
        return _take_truth(
            truth, np.flatnonzero(np.bincount(truth.leptons.event, hard, events) > 1)
        )

    def _dibosons(self, events: float) -> Truth:
        truth, weight = _diboson_pool(self._settings.seed)
        return _take_truth(
            truth, self._rng.choice(len(weight), round(events), p=weight / weight.sum())
        )


def measure_experiment(experiment: Experiment, point: TruePoint, config: Config) -> dict[str, Any]:
    """The steps of `inomass fit`. Of `point` they use only the kind of file that it stands for."""
    events = Trileptons.from_candidates(experiment.trileptons)
    pairs = experiment.control
    control = fit_control(pairs, config.detector.met_scale) if pairs else None
    delphes = point.detector == "delphes" and config.detector == Detector()
    config = config.replace(
        detector=complete_detector(config, "delphes" if delphes else "generic", events, control)
    )
    edges = find_edges(experiment.histograms, config).edges
    outcome: dict[str, Any] = {
        "edges": [{"value": each.value, "error": each.error} for each in edges]
    }
    if not edges:
        return outcome | {"masses": None, "reason": "there is no significant edge"}
    try:
        measurement = measure_masses(
            MassProblem(events, EdgeConstraint.of(edges[0]), config, experiment.backgrounds)
        )
    except NoMeasurementError as reason:
        return outcome | {"masses": None, "reason": str(reason)}
    masses = {
        "values": measurement.values.tolist(),
        "errors": measurement.total.tolist(),
        "intervals_68": measurement.intervals(1).tolist(),
        "p_value": measurement.fit.goodness_of_fit.p_value,
        "warnings": measurement.warnings,
    }
    return outcome | {"masses": masses}


_NO_TRUTH = Truth([], joined([]), np.empty((0, 2)))


def _take_events(particles: Particles, rows: Integers) -> tuple[Particles, Integers]:
    """The particles of the events `rows`, which may repeat, numbered anew; and where they stood."""
    counts = np.bincount(particles.event, minlength=rows.max(initial=0) + 1)
    event = np.repeat(np.arange(len(rows)), counts[rows])
    within = np.arange(len(event)) - np.repeat(np.cumsum(counts[rows]) - counts[rows], counts[rows])
    starts = (np.cumsum(counts) - counts)[rows]
    source = np.argsort(particles.event, kind="stable")[starts[event] + within]
    return particles.take(source)._replace(event=event), source


def _take_truth(truth: Truth, rows: Integers) -> Truth:
    leptons, source = _take_events(truth.leptons, rows)
    radiated = None if truth.radiated is None else truth.radiated[source]
    return Truth([], leptons, truth.invisible[rows], radiated)


@cache
def _diboson_pool(seed: int) -> tuple[Truth, Floats]:
    """WZ, Wγ* and ZZ events, and the cross-section that each stands for."""
    rng = np.random.default_rng([seed, 1])
    batches: list[Batch] = [
        background(name, _DIBOSON_POOL // 2, 14.0, rng) for name in ("wz", "wgamma")
    ]
    batches.append(four_lepton_zz(_DIBOSON_POOL // 6, 14.0, rng))
    starts = np.cumsum([0, *(len(each.weight) for each in batches)])
    leptons = [
        each.truth.leptons._replace(event=each.truth.leptons.event + start)
        for each, start in zip(batches, starts, strict=False)
    ]
    truth = Truth([], joined(leptons), np.concatenate([each.truth.invisible for each in batches]))
    return truth, np.concatenate(
        [each.cross_section * each.weight / len(each.weight) for each in batches]
    )


@cache
def _control_pool(seed: int) -> Truth:
    return z_with_jet(_CONTROL_POOL, 14.0, np.random.default_rng(seed)).truth


def _control_pairs(events: Events, config: Config) -> ControlPairs:
    leptons = select_leptons(events, config)
    two = np.asarray(ak.num(leptons)) == 2
    return ControlPairs.of(pair_dileptons(leptons[two], events.met[two]))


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
