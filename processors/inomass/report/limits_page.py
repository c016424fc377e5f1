"""The report of `inomass limits`, made from the content of `limits.json` alone."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from inomass.report import limit_plots
from inomass.report.figures import panels, style
from inomass.report.limit_plots import Document
from inomass.report.rendering import saved_and_encoded, write_page


def write_limits_report(limits: Document, folder: Path) -> None:
    """Write the page and its three plots into `folder`."""
    with style():
        figures = {
            "exclusion": _figure(limit_plots.draw_exclusion, limits),
            "significance": _figure(limit_plots.draw_significance, limits),
            "spectrum": _spectra(limits),
        }
        images = {name: saved_and_encoded(each, folder / name) for name, each in figures.items()}
    write_page(folder / limits["report"], "limits.html.jinja", limits=limits, images=images)


def _figure(draw: Callable[[Axes, Document], None], limits: Document) -> Figure:
    figure, axes = panels()
    figure.set_figwidth(7.6)
    draw(axes, limits)
    return figure


def _spectra(limits: Document) -> Figure:
    spectra = limit_plots.spectra(limits["bins"])
    columns = min(len(spectra), 2)
    rows = -(-len(spectra) // columns)
    figure, grid = panels(columns, rows, height=max(3.0 * rows, 5), squeeze=False)
    for axes, (title, spectrum) in zip(grid.flat, spectra.items(), strict=False):
        limit_plots.draw_spectrum(axes, title, spectrum)
    for axes in grid.flat[len(spectra) :]:
        axes.set_axis_off()
    entries = {
        label: handle
        for axes in grid.flat
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=3)
    return figure
