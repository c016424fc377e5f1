"""`report.html`: one self-contained page, with the answer first."""

from pathlib import Path
from typing import Any

from inomass.filenames import PLOTS, REPORT
from inomass.report import control_plots, mass_plots, paper_plots, spectrum_plots
from inomass.report.rendering import saved_plots, write_page
from inomass.results.analysis import Analysis

# Each is `plot(analysis, axes=None)`, and returns its figure, or None if there is nothing to draw.
PLOTTERS = {
    "contour": mass_plots.contour,
    "model": mass_plots.model,
    "impacts": mass_plots.impacts,
    "correlations": mass_plots.correlations,
    "edge": spectrum_plots.edge,
    "dalitz": paper_plots.dalitz,
    "lsp_mass": paper_plots.lsp_mass,
    "chargino_mass": paper_plots.chargino_mass,
    "four_leptons": paper_plots.four_leptons,
    "dilepton_stack": spectrum_plots.dilepton_stack,
    "controls": spectrum_plots.controls,
    "cutflow": spectrum_plots.cutflow,
    "z_control": control_plots.z_control,
}


def write_report(analysis: Analysis, result: dict[str, Any], folder: Path) -> list[str]:
    """Write the page and its plots, and return the names of those.

    Every number on the page is taken from `result`, so the two cannot disagree.
    """
    images = saved_plots({name: PLOTTERS[name] for name in PLOTS}, analysis, folder)
    write_page(
        folder / REPORT,
        "report.html.jinja",
        result=result,
        summary=analysis.run.summary,
        images=images,
        peak_words=paper_plots.PEAK_WORDS,
        spectrum_titles=spectrum_plots.SPECTRUM_TITLES,
    )
    return list(images)
