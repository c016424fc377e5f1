"""What `inomass.fit` returns."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from inomass.errors import suggestion
from inomass.report.figures import style
from inomass.report.page import PLOTTERS
from inomass.report.rendering import render
from inomass.results.analysis import Analysis


class FitResult(dict[str, Any]):
    """The content of `result.json`, as a dict that can also draw the report's plots.

    Masses are in GeV. A notebook shows it as a table. A copy or a pickle of it is a plain dict.
    `fit` makes one, and has an example.
    """

    def __init__(
        self, content: Mapping[str, Any], analysis: Analysis, plots: Sequence[str]
    ) -> None:
        super().__init__(content)
        self._analysis, self._plots = analysis, tuple(plots)

    @property
    def plots(self) -> tuple[str, ...]:
        """The names of the plots that this result has. They are those of the report's files."""
        return self._plots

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
            hint = "" if name in PLOTTERS else suggestion(name, self.plots, 1)
            raise ValueError(
                f"this result has no plot {name!r}{hint}; it has {', '.join(self.plots)}"
            )
        if axes is None:
            with style():
                figure = PLOTTERS[name](self._analysis)
        else:
            figure = PLOTTERS[name](self._analysis, axes)
        assert figure
        return figure

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def _repr_html_(self) -> str:
        return render("fit_result.html.jinja", result=self)
