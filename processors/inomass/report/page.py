"""`report.html`: one self-contained page, with the answer first."""

from pathlib import Path
from typing import Any

from inomass.output.names import PLOTS, REPORT
from inomass.report import control_plots, mass_plots, paper_plots, spectrum_plots
from inomass.report.figures import style
from inomass.report.rendering import saved_and_encoded, write_page
from inomass.results.analysis import Analysis

_PLOTTERS = (
    mass_plots.contour,
    mass_plots.model,
    spectrum_plots.edge,
    paper_plots.dalitz,
    paper_plots.lsp_mass,
    paper_plots.chargino_mass,
    paper_plots.four_leptons,
    spectrum_plots.dilepton_stack,
    spectrum_plots.controls,
    spectrum_plots.cutflow,
    control_plots.z_control,
)


def write_report(analysis: Analysis, result: dict[str, Any], folder: Path) -> None:
    """Every number on the page is taken from `result`, so the two cannot disagree."""
    images = {}
    with style():
        for name, plotter in zip(PLOTS, _PLOTTERS, strict=True):
            if figure := plotter(analysis):
                images[name] = saved_and_encoded(figure, folder / name)
    write_page(
        folder / REPORT,
        "report.html.jinja",
        result=result,
        summary=analysis.run.summary,
        images=images,
        peak_words=paper_plots.PEAK_WORDS,
        spectrum_titles=spectrum_plots.SPECTRUM_TITLES,
    )
