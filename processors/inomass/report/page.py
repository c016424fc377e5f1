"""`report.html`: one self-contained page, with the answer first."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from inomass.documents import write_text
from inomass.output.names import PLOTS, REPORT
from inomass.report import mass_plots, paper_plots, spectrum_plots
from inomass.report.figures import save, style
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
)


def write_report(analysis: Analysis, result: dict[str, Any], folder: Path) -> None:
    """Every number on the page is taken from `result`, so the two cannot disagree."""
    images = {}
    with style():
        for name, plotter in zip(PLOTS, _PLOTTERS, strict=True):
            if figure := plotter(analysis):
                save(figure, folder / name)
                images[name] = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("inomass.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html.jinja").render(
        result=result,
        summary=analysis.run.summary,
        images=images,
        peak_words=paper_plots.PEAK_WORDS,
        spectrum_titles=spectrum_plots.SPECTRUM_TITLES,
    )
    write_text(folder / REPORT, page.encode(errors="backslashreplace").decode())
