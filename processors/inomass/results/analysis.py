"""Everything that `inomass fit` finds in one output folder."""

from dataclasses import dataclass

from inomass.config import Config
from inomass.edge.backgrounds import stored_samples
from inomass.edge.search import EdgeSearch, find_edges
from inomass.masses.comparison import Comparison, compare
from inomass.masses.measurement import Measurement, NoMeasurementError, measure_masses
from inomass.masses.model import SIDEBAND, Inputs
from inomass.masses.samples import Samples, load_samples
from inomass.output.reading import StoredRun
from inomass.output.tally import Tally
from inomass.paper.estimates import (
    FourLeptonSolutions,
    KinematicSelection,
    four_lepton_solutions,
    kinematic_selection,
)
from inomass.simulation.selection import why_not_simulated


@dataclass(frozen=True)
class Analysis:
    """`masses` is either the measurement or the reason why there is none."""

    run: StoredRun
    config: Config
    samples: Samples
    measured: Tally
    search: EdgeSearch
    paper: KinematicSelection | None
    four_leptons: FourLeptonSolutions | None
    masses: Measurement | NoMeasurementError
    comparisons: list[Comparison]

    @property
    def measurement(self) -> Measurement | None:
        return self.masses if isinstance(self.masses, Measurement) else None

    @property
    def background_treatment(self) -> str:
        templates = self.measurement.fit.likelihood.templates if self.measurement else []
        sideband = any(template.name == SIDEBAND for template in templates)
        if self.samples.backgrounds:
            extra = ", and what they leave unexplained above the edge" if sideband else ""
            return f"taken from the background datasets{extra}"
        if sideband:
            return "estimated from the data above the edge"
        return (
            "none was assumed: no dataset is marked as background, "
            "and no event lies above the edge to estimate it from"
        )

    @property
    def warnings(self) -> list[str]:
        if not self.measurement:
            return []
        warnings, config, selection = (
            list(self.measurement.warnings),
            self.config,
            self.config.selection,
        )
        if self.samples.anchors:
            return warnings
        if config.detector == Config().detector:
            warnings.append(
                "No detector was described, so a generic one was assumed. "
                "Set [detector] before quoting the masses."
            )
        if (
            selection.triggers
            or selection.primary_datasets
            or selection.b_jet_veto
            or config.electron.id
            or config.muon.id
        ):
            warnings.append(
                "The built-in calibration knows triggers, lepton IDs and the b-jet veto only "
                "through the efficiencies in [detector]. Calibrate with your own signal samples "
                "to include them fully."
            )
        return warnings


def analyse(run: StoredRun, config: Config, calibration: StoredRun | None = None) -> Analysis:
    samples = load_samples(run, config, calibration)
    measured = run.total(samples.measured)
    histograms, backgrounds = stored_samples(run, samples.measured, config)
    search = find_edges(histograms, config, backgrounds)

    # The user's own samples carry a cut that the built-in simulation cannot.
    obstacle = why_not_simulated(config)
    simulated = config.replace(selection=config.selection.replace(cut=None)) if obstacle else config
    inputs = Inputs(samples.data, search.edges, simulated, samples.backgrounds, samples.anchors)
    masses: Measurement | NoMeasurementError = NoMeasurementError("fit.measure_masses is off")
    comparisons, lsp_mass = [], config.fit.lsp_mass
    if obstacle and not samples.anchors:
        masses = NoMeasurementError(f"{obstacle}; give --calibration samples with the same cut")
    elif config.fit.measure_masses:
        try:
            masses = measure_masses(inputs)
            comparisons, lsp_mass = compare(masses, inputs), lsp_mass or float(masses.values[0])
        except NoMeasurementError as reason:
            masses = reason

    paper = four_leptons = None
    if edges := [edge.value for edge in search.edges]:
        paper = kinematic_selection(samples.data, edges[0], config, lsp_mass)
        four_leptons = four_lepton_solutions(*run.double_pairs(samples.measured), edges, config.box)
    return Analysis(
        run, config, samples, measured, search, paper, four_leptons, masses, comparisons
    )
