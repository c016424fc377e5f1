"""The report of `inomass limits`, made from the content of `limits.json` alone."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from inomass.report import limit_plots
from inomass.report.figures import panels, style
from inomass.report.limit_plots import Document
from inomass.report.rendering import saved_and_encoded, write_page


def write_limits_report(limits: Document, folder: Path) -> None:
    """Write the page and its three plots into `folder`."""
    with style():
        images = {
            name: saved_and_encoded(draw(limits, None), folder / name)
            for name, draw in PLOTTERS.items()
        }
    write_page(folder / limits["report"], "limits.html.jinja", result=limits, images=images)


def _one_panel(draw: Callable[[Axes, Document], None], limits: Document, given: Any) -> Figure:
    figure, axes = panels(axes=given)
    if given is None:
        figure.set_figwidth(7.6)
    draw(axes, limits)
    return figure


def _spectra(limits: Document, given: Any) -> Figure:
    spectra = limit_plots.spectra(limits["bins"])
    columns = min(len(spectra), 2)
    rows = -(-len(spectra) // columns)
    figure, grid = panels(columns, rows, axes=given, height=max(3.0 * rows, 5), squeeze=False)
    for axes, (title, spectrum) in zip(grid.flat, spectra.items(), strict=False):
        limit_plots.draw_spectrum(axes, title, spectrum)
    for axes in grid.flat[len(spectra) :]:
        axes.set_axis_off()
    entries = {
        label: handle
        for axes in grid.flat
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if given is None:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=3)
    else:
        grid.flat[0].legend(entries.values(), entries)
    return figure


PLOTTERS: dict[str, Callable[[Document, Any], Figure]] = {
    "exclusion": partial(_one_panel, limit_plots.draw_exclusion),
    "significance": partial(_one_panel, limit_plots.draw_significance),
    "spectrum": _spectra,
}
