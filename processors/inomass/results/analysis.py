"""Everything that `inomass fit` finds in one output folder."""

from dataclasses import dataclass
from functools import cached_property

from inomass.config import Config
from inomass.config.measurement import Detector
from inomass.edge.acceptance import with_seen_cone
from inomass.edge.backgrounds import stored_samples
from inomass.edge.finding import EdgeSearch, find_edges
from inomass.masses.comparison import Comparison, compare
from inomass.masses.detector.control import ControlFit, control_warnings, fit_control
from inomass.masses.detector.learning import FLAVOURS, complete_detector
from inomass.masses.measurement import (
    MassMeasurement,
    NoMeasurementError,
    measure_masses,
    require_applicable,
    require_events,
    require_three_body,
    with_observed_resolution,
)
from inomass.masses.objective import POOR_FIT
from inomass.masses.parameters import DIBOSONS
from inomass.masses.problem import NON_PROMPT, EdgeConstraint, MassProblem
from inomass.masses.samples import Samples, load_samples, several_signals
from inomass.masses.trileptons import Trileptons
from inomass.output.reading import StoredRun
from inomass.output.tally import Tally
from inomass.paper.estimates import (
    FourLeptonSolutions,
    KinematicSelection,
    four_lepton_solutions,
    kinematic_selection,
)
from inomass.results.luminosity import SampleLuminosity, luminosity_warnings, sample_luminosities
from inomass.simulation.selection import why_not_simulated


@dataclass(frozen=True)
class Analysis:
    """`masses` is either the measurement or the reason why there is none.

    `detector` is the configured one, completed by what the events and `control` show. What only
    the report needs is computed when it is first asked for.
    """

    run: StoredRun
    config: Config
    samples: Samples
    search: EdgeSearch
    masses: MassMeasurement | NoMeasurementError
    control: ControlFit | None
    detector: Detector

    @property
    def measurement(self) -> MassMeasurement | None:
        return self.masses if isinstance(self.masses, MassMeasurement) else None

    @property
    def truth(self) -> tuple[float, float, float] | None:
        """The masses with which the measured signal is labelled. No fit reads them."""
        labels = (self.run.summary.datasets[name].sample.masses for name in self.samples.measured)
        return next(filter(None, labels), None)

    @cached_property
    def measured(self) -> Tally:
        """The histograms and cut flows of the measured datasets."""
        return self.run.total(self.samples.measured)

    @cached_property
    def luminosities(self) -> list[SampleLuminosity]:
        """Of each measured dataset, the smallest first."""
        return sample_luminosities(self.run, self.samples.measured)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The measured events beside the fitted model."""
        return compare(self.measurement) if self.measurement else []

    @cached_property
    def paper(self) -> KinematicSelection | None:
        """The paper's estimates from the trilepton events at the edge."""
        if not self._splittings:
            return None
        measured = float(self.measurement.values[0]) if self.measurement else None
        lsp_mass = self.config.fit.lsp_mass or measured
        return kinematic_selection(self.samples.data, self._splittings[0], self.config, lsp_mass)

    @cached_property
    def four_leptons(self) -> FourLeptonSolutions | None:
        """The paper's estimate from the four-lepton events."""
        if not self._splittings:
            return None
        pairs, weight = self.run.double_pairs(self.samples.measured)
        return four_lepton_solutions(pairs, weight, self._splittings, self.config.box)

    @property
    def _splittings(self) -> list[float]:
        """The edges, if the lowest can be m₂ − m₁."""
        edges = self.search.edges
        if edges and edges[0].origin == "two_body":
            return []
        return [edge.value for edge in edges if edge.origin != "two_body"]

    @property
    def background_treatment(self) -> str:
        """For the report."""
        if not self.measurement:
            return ""
        fit, predictions = self.measurement.fit, self.measurement.problem.predictions
        parts = ["the background datasets"] if self.samples.backgrounds else []
        if NON_PROMPT in predictions:
            top_like = fit[f"dataset:{NON_PROMPT}"][0] * predictions[NON_PROMPT].weight.sum()
            parts.append(f"{top_like:.0f} top-like events, from the events without an OSSF pair")
        dibosons = "{:.0f} ± {:.0f} diboson events".format(*fit[f"yield:{DIBOSONS}"])
        return "; ".join([*parts, f"{dibosons} that no dataset describes"])

    @property
    def warnings(self) -> list[str]:
        """What the user should know before quoting the result."""
        config, selection = self.config, self.config.selection
        warnings = luminosity_warnings(self.luminosities)
        if self.samples.passed_over:
            warnings.append(
                "Only the backgrounds were fitted: the folder holds "
                f"{several_signals(self.samples.passed_over)}."
            )
        if self.samples.control:
            warnings += control_warnings(self.control)
        for name in FLAVOURS:
            for key in ("min_pt", "max_abs_eta"):
                stated, seen = (
                    getattr(getattr(each, name), key) for each in (config.detector, self.detector)
                )
                if seen != stated and config.detector.states(f"{name}.{key}"):
                    warnings.append(
                        f"detector.{name}.{key} is {stated:g}, but the {name}s end at {seen:g}. "
                        "The fit follows the data."
                    )
        if not self.measurement:
            return warnings
        if (edge := self.search.edges[0]).origin == "ambiguous":
            poor = self.measurement.goodness_of_fit.p_value < POOR_FIT
            doubt = ", which may be why the model fits poorly" if poor else ""
            warnings.append(f"{edge.meaning} The masses assume a three-body decay{doubt}.")
        unsimulated = selection.triggers or selection.primary_datasets or selection.b_jet_veto
        if (unsimulated or config.electron.id or config.muon.id) and not self.samples.anchors:
            warnings.append(
                "The built-in calibration knows triggers, lepton IDs and the b-jet veto only as "
                "smooth efficiencies. Calibrate with your own signal sample to include them fully."
            )
        return warnings + self.measurement.warnings


def analyse(run: StoredRun, config: Config, calibration: StoredRun | None = None) -> Analysis:
    samples = load_samples(run, config, calibration)
    events = Trileptons.from_candidates(samples.data)
    control = fit_control(samples.control, config.detector.met_scale) if samples.control else None
    learnt = config.replace(detector=complete_detector(config, samples.kind, events, control))
    histograms, backgrounds = stored_samples(run, samples.measured, config)
    search = find_edges(histograms, with_seen_cone(learnt, events.momenta), backgrounds)

    masses: MassMeasurement | NoMeasurementError
    if samples.anchors and why_not_simulated(config):
        # The user's own samples carry the cut that the built-in simulation cannot.
        learnt = learnt.replace(selection=learnt.selection.replace(cut=None))
    try:
        require_applicable(learnt, next(iter(search.edges), None))
        problem = MassProblem(
            events,
            EdgeConstraint.of(search.edges[0]),
            learnt,
            samples.backgrounds,
            samples.signal_weight,
            samples.recorded,
            no_ossf=samples.no_ossf,
        )
        require_events(problem)
        problem = with_observed_resolution(problem, config, samples.kind, control)
        learnt = problem.config
        masses = measure_masses(problem, samples.anchors)
        require_three_body(masses, search.edges[0])
    except NoMeasurementError as reason:
        masses = reason
    return Analysis(run, config, samples, search, masses, control, learnt.detector)
