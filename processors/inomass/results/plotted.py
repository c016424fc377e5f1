"""The common form of what the public functions return."""

from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.figure import Figure

from inomass.errors import suggestion
from inomass.filenames import PLOTS

# Draws on the given axes, or on a new figure if they are None.
Plotter = Callable[[Any], Figure]


class PlottedResult(dict[str, Any]):
    """The content of a JSON file, as a dict that can also draw the plots of its report.

    A notebook shows it as a table. A copy or a pickle of it is a plain dict.
    """

    def __init__(
        self,
        content: Mapping[str, Any],
        plotters: Mapping[str, Plotter],
        as_html: Callable[[Mapping[str, Any]], str],
    ) -> None:
        super().__init__(content)
        self._plotters, self._as_html = dict(plotters), as_html

    @property
    def plots(self) -> tuple[str, ...]:
        """The names of the plots that this result has. They are those of the report's files."""
        return tuple(self._plotters)

    def plot(self, name: str, axes: Any = None) -> Figure:
        """Draw one of the report's plots.

        Parameters
        ----------
        name
            One of `plots`.
        axes
            Matplotlib axes to draw on, or an array of them with one for each of the plot's panels.
            They keep their own style. By default there is a new figure, in the report's style.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on. A new one does not belong to pyplot: a notebook shows it,
            and `savefig` writes it.

        Raises
        ------
        ValueError
            If there is no such plot, or it has another number of panels.
        """
        if name not in self.plots:
            hint = "" if name in PLOTS else suggestion(name, self.plots, 1)
            raise ValueError(
                f"this result has no plot {name!r}{hint}; it has {', '.join(self.plots)}"
            )
        return self._plotters[name](axes)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def _repr_html_(self) -> str:
        return self._as_html(self)
