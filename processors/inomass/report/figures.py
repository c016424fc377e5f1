"""The look that all plots share, and saving them."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hist
import matplotlib as mpl
import mplhep
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from inomass.documents import replacing
from inomass.kinematics.arrays import Floats
from inomass.output.histograms import Histogram

# Petroff's colours, which readers with any common colour blindness can tell apart.
COLOURS = [
    "#3f90da",
    "#ffa90e",
    "#bd1f01",
    "#94a4a2",
    "#832db6",
    "#a96b59",
    "#e76300",
    "#b9ac70",
    "#717581",
    "#92dadd",
]
BLUE, ORANGE, RED, GREY = COLOURS[:4]
MARKERS = {"fmt": "o", "color": "black", "ms": 2.5, "lw": 0.8}

_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.prop_cycle": cycler(color=COLOURS),
    "xaxis.labellocation": "right",
    "yaxis.labellocation": "top",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "figure.dpi": 110,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


@contextmanager
def style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # In a user's dataset name.
        yield


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain `Figure` only once pyplot has been used."""
        image = io.BytesIO()
        with style():
            self.savefig(image, format="png")
        return image.getvalue()


def panels(
    columns: int = 1, rows: int = 1, *, axes: Any = None, height: float = 4.4, **options: Any
) -> tuple[Figure, Any]:
    """A new figure and its axes, or the caller's own `axes` and their figure."""
    if axes is not None:
        given = np.ravel(axes)
        if len(given) != columns * rows:
            raise ValueError(f"this plot needs {rows} × {columns} axes, not {len(given)}")
        grid = given.reshape(rows, columns)
        return given[0].figure, grid.squeeze()[()] if options.get("squeeze", True) else grid
    figure = _Figure(figsize=(6.6 if columns == 1 else 11, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure: Figure, stem: Path) -> None:
    if engine := figure.get_layout_engine():  # Left in place, it would draw everything twice.
        engine.execute(figure)
        figure.set_layout_engine(None)
    for suffix in (".png", ".pdf"):
        with replacing(stem.with_suffix(suffix)) as temporary:
            figure.savefig(temporary)


def plain(text: str) -> str:
    """A user's text as a label: never mathematics, never hidden, and not too long."""
    shown = text if len(text) <= 32 else f"{text[:31]}…"
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def points(
    axes: Any, edges: Floats, values: Floats, variances: Floats, label: str | None = None
) -> None:
    centres = (edges[1:] + edges[:-1]) / 2
    axes.errorbar(centres, values, np.sqrt(variances), label=label, **MARKERS)


def stack(axes: Any, edges: Floats, parts: dict[str, Floats]) -> None:
    """Filled histograms, the first at the bottom."""
    if parts:
        mplhep.histplot(
            list(parts.values()),
            edges,
            stack=True,
            histtype="fill",
            label=list(parts),
            ax=axes,
            flow="none",
        )


def rebinned(histogram: Histogram, most: int) -> Histogram:
    """With its bins joined until there are at most so many."""
    return cast(Histogram, histogram[:: hist.rebin(-(-histogram.axes[0].size // most))])


def note_flow(axes: Any, histogram: Histogram) -> None:
    """Say how much lies beyond the axes, where it cannot be seen."""
    outside = histogram.values(flow=True).sum() - histogram.values().sum()
    if abs(outside) > 1e-9 * np.abs(histogram.values(flow=True)).sum():
        axes.set_title(
            f"{outside:,.4g} beyond the axis"
            if outside < 1e4
            else f"{outside:,.0f} beyond the axis",
            loc="right",
            fontsize=9,
            color="0.35",
        )


def note_empty(axes: Any, text: str = "no events") -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", color="0.35")
