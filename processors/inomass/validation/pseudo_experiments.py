"""Pseudo-experiments at one mass point, each with its own events, detector and calibration.

An experiment is written as ROOT files, and these go through `inomass run` and the analysis of
`inomass fit`. The fit learns nothing of the experiment but what a user's files would tell it.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import awkward as ak
import numpy as np
import uproot
from threadpoolctl import threadpool_limits

from inomass.config import Config
from inomass.config.datasets import FEMTOBARNS_PER_PICOBARN
from inomass.config.fingerprints import code_digest, digest
from inomass.config.measurement import Detector
from inomass.documents import make_folder, read_json, write_json
from inomass.formats.objects import Events
from inomass.kinematics.line_shapes import CharginoDecay, NeutralinoDecay
from inomass.output.reading import StoredRun, WeightedCandidates
from inomass.paper.estimates import box_solver
from inomass.results.analysis import Analysis, analyse
from inomass.running.job import run
from inomass.simulation.branching import decay_table
from inomass.simulation.cascades import Truth
from inomass.simulation.nanoaod import branches
from inomass.simulation.processes import Signal
from inomass.simulation.selection import trilepton_candidates
from inomass.simulation.spectrum import Spectrum
from inomass.validation import true_events
from inomass.validation.true_detectors import DetectorFamily, TrueDetector, draw_detector

# So many experiments share a pool of Pythia's parents, which holds this many times
# `Settings.events`. The pool's own fluctuation is then about a tenth of an experiment's error.
BLOCK, _POOL_FACTOR = 10, 4
# An experiment has about this many signal trilepton events for each of `Settings.events`, as at
# the paper's point. A spectrum that passes the cuts more rarely gets more events, up to a limit.
_SELECTED_SHARE, _MOST_EVENTS_FACTOR, _PILOT_FACTOR = 0.1, 50, 5
# Generated events for each of `Settings.events`. The dibosons then give as many trileptons as the
# signal, and the top pairs half as many.
_DIBOSON_FACTOR, _NON_PROMPT_FACTOR = 1.5, 0.25
# A background dataset has this many events for each one that it stands for.
_TEMPLATE_FACTOR = 2
_SOFT_LEPTONS = {"electron": 4.5, "muon": 3.5}
# A lepton this far below the pT cut is never measured above it.
_LOOSE_PT = 0.8
# The paper's grid scan is slow, so it gets no more candidates than its own box held.
_MOST_SCANNED = 150
_MEASURED = "measured"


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
    non_prompt
        Whether top pairs with a non-prompt lepton are mixed in. No dataset describes them.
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
    non_prompt: bool = False

    @classmethod
    def of_all_pairs(cls, mixing: tuple[float, float, float, float], **others: Any) -> "TruePoint":
        """With the masses that `mixing` gives at tree level."""
        return cls(Spectrum.at_tree_level(*mixing).lightest, mixing=mixing, **others)

    @property
    def signal(self) -> Signal:
        if not self.mixing:
            return Signal.simplified(self.masses, self.neutralino, self.chargino)
        spectrum = Spectrum.at_tree_level(*self.mixing)
        return Signal(spectrum, decay_table(spectrum), 1.0)


@dataclass(frozen=True)
class Settings:
    """`events` is the size of an experiment, in generated events at the paper's point.

    Finished experiments are kept in `folder`.
    """

    config: Config
    events: int
    seed: int
    folder: Path


@dataclass(frozen=True)
class Block:
    """The `experiments` of a point that are numbered from `first` on, and share a pool.

    With `fit`, each is measured. The paper's estimator sees those of the first block, pooled.
    """

    settings: Settings
    point: TruePoint
    first: int
    experiments: int
    fit: bool = True

    def study(self) -> dict[str, Any]:
        """Each experiment's outcome, and in the first block the paper's estimates."""
        make_folder(self._folder)
        numbers = range(self.first, self.first + self.experiments)
        pooled: dict[int, WeightedCandidates] = {}

        def measure(number: int) -> dict[str, Any]:
            with tempfile.TemporaryDirectory(prefix="inomass-") as folder:
                stored = self.run(number, Path(folder))
                pooled[number] = stored.candidates([_MEASURED])
                return _outcome(analyse(stored, stored.config)) if self.fit else {}

        def candidates(number: int) -> WeightedCandidates:
            with tempfile.TemporaryDirectory(prefix="inomass-") as folder:
                return pooled.get(number) or self.run(number, Path(folder)).candidates([_MEASURED])

        def paper(_: object) -> dict[str, Any]:
            data = WeightedCandidates.concatenate(list(map(candidates, numbers)))
            return _paper_estimates(data, self.point, self._config)

        with threadpool_limits(1):
            row: dict[str, Any] = {
                "experiments": [self._kept(number, measure) for number in numbers if self.fit]
            }
            if not self.first:
                row["paper"] = self._kept(f"paper_{self.experiments}", paper)
        return row

    def run(self, number: int, folder: Path) -> StoredRun:
        """Write the files of one experiment into `folder`, and call `inomass run` on them."""
        point, settings, rng = self.point, self.settings, self._rng(1, number)
        detector = self._detector(rng)
        like_delphes = point.detector.startswith("delphes") and self._config.detector == Detector()

        def written(name: str, truth: Truth) -> str:
            path = folder / f"{name}.root"
            _write(path, detector(truth, rng), like_delphes=like_delphes)
            return str(path)

        measured = [written("signal", self._pool.draw(self._signal_events, self._loose_pt, rng))]
        fileset = {_MEASURED: {"files": measured, "metadata": {"role": "data"}}}
        if point.dibosons != "none":
            size = _DIBOSON_FACTOR * settings.events
            if point.dibosons == "described":
                generated = round(_TEMPLATE_FACTOR * size)
                template = written("template", true_events.dibosons(generated, settings.seed, rng))
                metadata = {"role": "background", "luminosity": 1.0, "sum_of_weights": generated}
                metadata["cross_section"] = size / FEMTOBARNS_PER_PICOBARN
                fileset["dibosons"] = {"files": [template], "metadata": metadata}
                size *= max(rng.normal(1, self._config.fit.background_uncertainty), 0.1)
            dibosons = true_events.dibosons(round(size), settings.seed, rng)
            measured.append(written("dibosons", dibosons))
        if point.non_prompt:
            size = round(_NON_PROMPT_FACTOR * settings.events)
            measured.append(written("tops", true_events.non_prompt(size, settings.seed, rng)))
        if point.control:
            control = written("z", true_events.z_bosons(settings.seed))
            fileset["z"] = {"files": [control], "metadata": {"role": "control"}}

        fit = self._config.fit.replace(calibration_seed=int(rng.integers(2**16)))
        # The paper's grid scan is too slow to run on every experiment.
        config = self._config.replace(fit=fit, solver=Config().solver)
        run(fileset, folder / "run", config=config, executor="iterative")
        return StoredRun(folder / "run")

    def _kept(self, name: Any, compute: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """`compute(name)`, unless an earlier run has stored it."""
        path = self._folder / f"{name}.json"
        if not path.exists():
            write_json(path, compute(name))
        return dict(read_json(path))

    def _rng(self, *purpose: int) -> np.random.Generator:
        """An experiment is the same however many others there are, and whichever worker has it."""
        masses = (round(10 * mass) for mass in self.point.masses)
        return np.random.default_rng([self.settings.seed, self.fit, *masses, *purpose])

    def _detector(self, rng: np.random.Generator) -> TrueDetector:
        return draw_detector(self.point.detector, self._config.detector, rng)

    @cached_property
    def _folder(self) -> Path:
        """Named by all that the results depend on, so that none is reused for other settings."""
        settings = self.settings
        made_by = code_digest(), settings.config.model_dump(), settings.events, settings.seed
        return settings.folder / digest(*made_by, self.point, self.fit)

    @cached_property
    def _config(self) -> Config:
        config = self.settings.config
        lowered = _SOFT_LEPTONS if self.point.soft_leptons else {}
        return config.replace(
            **{name: getattr(config, name).replace(min_pt=pt) for name, pt in lowered.items()}
        )

    @property
    def _loose_pt(self) -> float:
        return _LOOSE_PT * min(self._config.electron.min_pt, self._config.muon.min_pt)

    @cached_property
    def _pool(self) -> true_events.SignalPool:
        point, size = self.point, _POOL_FACTOR * self.settings.events
        return true_events.SignalPool.generate(
            point.signal, size, point.energy, point.pythia_settings, self._rng(2, self.first)
        )

    @cached_property
    def _signal_events(self) -> int:
        """How many to generate for an experiment."""
        rng, tried = self._rng(3, self.first), _PILOT_FACTOR * self.settings.events
        pilot = self._detector(rng)(self._pool.draw(tried, self._loose_pt, rng), rng)
        selected = max(len(np.unique(trilepton_candidates(pilot, self._config).event)), 1)
        factor = min(_SELECTED_SHARE * tried / selected, _MOST_EVENTS_FACTOR)
        return round(factor * self.settings.events)


def _write(path: Path, events: Events, *, like_delphes: bool) -> None:
    """As NanoAOD, or with Delphes's names, which give the fit its priors for Delphes."""
    columns = branches(events, np.ones(len(events)))
    tree, columns = ("Delphes", _as_delphes(columns)) if like_delphes else ("Events", columns)
    with path.open("w+b") as handle, uproot.recreate(handle, compression=None) as file:
        types = {name: ak.type(each).content for name, each in columns.items()}
        written = file.mktree(tree, types)
        if len(events):
            written.extend(columns)


def _as_delphes(nanoaod: dict[str, Any]) -> dict[str, Any]:
    renamed = {"MissingET.MET": "MET_pt", "MissingET.Phi": "MET_phi", "Event.Weight": "genWeight"}
    columns = {name: nanoaod[old] for name, old in renamed.items()}
    for name in ("Electron", "Muon"):
        own = nanoaod[name]
        fields = {"PT": own.pt, "Eta": own.eta, "Phi": own.phi, "Charge": own.charge}
        fields["SumPtCharged"] = own.pt * own.pfRelIso03_chg
        fields["SumPtNeutral"] = own.pt * (own.pfRelIso03_all - own.pfRelIso03_chg)
        columns |= {f"{name}.{field}": each for field, each in fields.items()}
    return columns


def _outcome(analysis: Analysis) -> dict[str, Any]:
    edges = [{"value": each.value, "error": each.error} for each in analysis.search.edges]
    if not (measurement := analysis.measurement):
        return {"edges": edges, "masses": None, "reason": str(analysis.masses)}
    masses = {
        "values": measurement.values.tolist(),
        "errors": measurement.total.tolist(),
        "intervals_68": measurement.intervals(1).tolist(),
        "p_value": measurement.goodness_of_fit.p_value,
        "warnings": analysis.warnings,
    }
    return {"edges": edges, "masses": masses}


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
