"""What `inomass.fit` returns."""

from inomass.results.plotted import PlottedResult


class FitResult(PlottedResult):
    """The content of `result.json`, as a dict that can also draw the report's plots.

    Masses are in GeV. A notebook shows it as a table. A copy or a pickle of it is a plain dict.
    `fit` makes one, and has an example.
    """
