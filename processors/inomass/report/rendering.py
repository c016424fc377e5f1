"""From figures and a template to one self-contained page."""

import base64
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from inomass.documents import write_text
from inomass.report.figures import save, style
from inomass.results.plotted import Plotter
from inomass.threads import in_forks


def saved_and_encoded(figure: Figure, stem: Path) -> str:
    """Save the figure as PNG and PDF, and return the PNG as text to embed."""
    save(figure, stem)
    return _encoded(stem)


def saved_plots(
    plotters: Mapping[str, Callable[[Any], Figure | None]], subject: Any, folder: Path
) -> dict[str, str]:
    """`saved_and_encoded` on all cores, for each plotter that has something to draw.

    `folder` must not hold earlier plots of these names.
    """

    def draw(name: str) -> None:
        with style():
            if figure := plotters[name](subject):
                save(figure, folder / name)

    in_forks(draw, list(plotters))
    return {name: _encoded(folder / name) for name in plotters if (folder / f"{name}.png").exists()}


def plotter(draw: Callable[..., Figure | None], subject: Any) -> Plotter:
    """`draw(subject, axes)` for a result: a new figure gets the report's style."""

    def plot(axes: Any) -> Figure:
        with style() if axes is None else nullcontext():
            figure = draw(subject, axes)
        assert figure
        return figure

    return plot


def as_html(template: str) -> Callable[[Mapping[str, Any]], str]:
    """What a notebook shows of a result."""
    return lambda result: render(template, result=result)


def write_page(path: Path, template: str, **context: Any) -> None:
    write_text(path, render(template, **context))


def render(template: str, **context: Any) -> str:
    """Fill a template of this folder. Whatever is filled in is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("inomass.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(**context)
    return page.encode(errors="backslashreplace").decode()


def _encoded(stem: Path) -> str:
    return base64.b64encode(stem.with_suffix(".png").read_bytes()).decode()
