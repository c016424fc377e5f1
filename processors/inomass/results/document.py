"""The content of `result.json`. `docs/outputs.md` describes each key."""

from dataclasses import asdict
from typing import Any

import inomass
from inomass.config.measurement import Estimate
from inomass.edge.finding import Edge
from inomass.kinematics.arrays import Floats
from inomass.kinematics.solver import MASS_NAMES
from inomass.masses.detector.control import ControlFit
from inomass.masses.measurement import MassMeasurement, NoMeasurementError
from inomass.masses.moments import SIGNAL_REGION
from inomass.output.summary import FORMAT
from inomass.paper.estimates import BoxEstimates
from inomass.paper.peaks import Peak
from inomass.results.analysis import Analysis

CAVEAT = (
    "The paper's estimates barely follow the true LSP mass, so they are not a measurement. "
    "Quote the calibrated masses only."
)
# Beyond this relative error, the calibration's linear model says nothing about a mass.
_UNCONSTRAINED = 0.25


def result_document(analysis: Analysis) -> dict[str, Any]:
    edges, measurement = analysis.search.edges, analysis.measurement
    truth, luminosities = analysis.truth, analysis.luminosities
    refusal = analysis.masses if isinstance(analysis.masses, NoMeasurementError) else None
    return {
        "format": FORMAT,
        "edge": _edge(edges[0]) if edges else None,
        "higher_edges": [_edge(edge) for edge in edges[1:]],
        "masses": masses_entry(measurement) if measurement else None,
        "true_masses": truth and dict(zip(MASS_NAMES, truth, strict=True)),
        "equivalent_luminosity": luminosities[0].equivalent if luminosities else None,
        "measurement": _details(measurement, analysis) if measurement else None,
        "detector": analysis.detector.model_dump(mode="json", exclude={"stated"}),
        "control": _control(analysis.control) if analysis.control else None,
        "lsp_mass_bounds": refusal.bounds if refusal and refusal.bounds else None,
        "kinematic_selection": _paper(analysis),
        "status": {
            "edge": analysis.search.status,
            "masses": refusal.status if refusal else "converged",
            "control": analysis.control.statuses if analysis.control else None,
        },
        "reasons": {"edge": analysis.search.reason, "masses": str(refusal) if refusal else None},
        "warnings": analysis.search.warnings + analysis.warnings,
        "measured_datasets": analysis.samples.measured,
        "pseudo_data": analysis.samples.pseudo_data,
        "version": inomass.__version__,
        "config": analysis.config.model_dump(mode="json"),
    }


def _edge(edge: Edge) -> dict[str, Any]:
    alone = {name: {"value": v, "fit_error": e} for name, (v, e) in edge.by_spectrum.items()}
    return asdict(edge) | {"by_spectrum": alone}


def _named(values: Floats) -> dict[str, Any]:
    return dict(zip(MASS_NAMES, values.tolist(), strict=True))


def masses_entry(measurement: MassMeasurement) -> dict[str, Any]:
    """Each mass with its value and its statistical and systematic errors."""
    columns = {"value": measurement.values, "stat": measurement.stat, "syst": measurement.syst}
    return {
        name: {key: float(column[index]) for key, column in columns.items()}
        for index, name in enumerate(MASS_NAMES)
    }


def _details(measurement: MassMeasurement, analysis: Analysis) -> dict[str, Any]:
    fit = measurement.fit
    prior = fit.likelihood.prior
    means, widths = prior.named(prior.means), prior.named(prior.widths)
    chi2, ndf, p_value = measurement.goodness_of_fit
    return {
        "intervals_68": _named(measurement.intervals(1.0)),
        "intervals_95": _named(measurement.intervals(1.96)),
        "correlation": measurement.correlation.tolist(),
        "systematics": {name: _named(each) for name, each in measurement.systematics.items()},
        "ingredients": {
            name: _named(errors) if errors[2] < _UNCONSTRAINED * measurement.values[2] else None
            for name, errors in measurement.ingredients().items()
        },
        "goodness_of_fit": {"chi2": chi2, "ndf": round(ndf), "p_value": p_value},
        "nuisance_parameters": {
            name: {
                "value": fit[name][0],
                "error": fit[name][1],
                "prior": {"value": means[name], "error": widths[name]},
                "impact": impact,
            }
            for name, impact in measurement.impacts.items()
        },
        "events": len(fit.likelihood.observed.regions[SIGNAL_REGION].events),
        "calibration": "signal samples" if analysis.samples.anchors else "built in",
        "calibration_events": sum(
            each.events for each in fit.likelihood.calibration.components.values()
        ),
        "backgrounds": analysis.background_treatment,
    }


def _control(control: ControlFit) -> dict[str, Any]:
    fitted: dict[str, Estimate] = {}
    if recoil := control.recoil:
        fitted |= zip(recoil.model._fields, map(Estimate, recoil.model, recoil.errors), strict=True)
    for flavour, peak in control.peaks.items():
        fitted[f"{flavour}_scale"] = peak.scale
        fitted[f"{flavour}_resolution"] = peak.resolution
    parameters = {name: {"value": value, "error": error} for name, (value, error) in fitted.items()}
    return {"events": len(recoil.true) if recoil else 0, "parameters": parameters}


def _paper(analysis: Analysis) -> dict[str, Any] | None:
    paper, four = analysis.paper, analysis.four_leptons
    if not paper or not four:
        return None
    return {
        "caveat": CAVEAT,
        "solver": analysis.config.solver.method,
        "box": paper.box.model_dump(exclude={"follow_edge"}),
        "candidates": paper.candidates,
        "weighted_candidates": paper.weighted_candidates,
        "with_lep_bound": _estimates(paper.with_lep_bound, paper.box.edge),
        "without_lep_bound": _estimates(paper.without_lep_bound, paper.box.edge),
        "four_leptons": {
            "solutions": len(four.masses),
            "median": four.median,
            "error": four.median_error,
            "reason": four.reason,
        },
    }


def _estimates(estimates: BoxEstimates, edge: float) -> dict[str, Any]:
    return {
        "neutralino1": _peak(estimates.degenerate),
        "neutralino2": _peak(estimates.degenerate, edge),
        "assumed_lsp_mass": estimates.assumed_lsp_mass,
        "chargino1": estimates.chargino and _peak(estimates.chargino),
        "iteration": [
            {"neutralino1": lsp, "chargino1": chargino} for lsp, chargino in estimates.iteration
        ],
        "iteration_converged": estimates.converged,
    }


def _peak(peak: Peak, shift: float = 0.0) -> dict[str, Any]:
    gaussian = peak.gaussian and {
        "mean": peak.gaussian.mean + shift,
        "error": peak.gaussian.error,
        "width": peak.gaussian.width,
    }
    quartiles = peak.quartiles and [value + shift for value in peak.quartiles]
    return {
        "status": peak.status,
        "solutions": peak.solutions,
        "quartiles": quartiles,
        "peak": gaussian,
    }
