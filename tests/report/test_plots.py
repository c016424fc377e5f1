from pathlib import Path

import pytest
from matplotlib.figure import Figure

from inomass.output.reading import StoredRun
from inomass.report import paper_plots, spectrum_plots
from inomass.results.analysis import analyse


@pytest.fixture(scope="module")
def analysis():
    run = StoredRun(Path(__file__).parents[1] / "output" / "format_1")
    fit = run.config.fit.replace(measure_masses=False, lsp_mass=71.0)
    return analyse(run, run.config.replace(fit=fit))


@pytest.mark.parametrize(
    ("plot", "shape"),
    [
        (spectrum_plots.edge, (2, 2)),
        (spectrum_plots.dilepton_stack, (1, 1)),
        (spectrum_plots.controls, (2, 2)),
        (spectrum_plots.cutflow, (1, 1)),
        (paper_plots.dalitz, (1, 1)),
        (paper_plots.lsp_mass, (1, 2)),
        (paper_plots.chargino_mass, (2, 1)),
        (paper_plots.four_leptons, (1, 3)),
    ],
)
def test_a_plot_draws_on_the_callers_axes(analysis, plot, shape):
    figure = Figure()
    assert plot(analysis, figure.subplots(*shape)) is figure
    assert all(
        each.get_xlabel() or each.get_ylabel() for each in figure.axes[: shape[0] * shape[1]]
    )


def test_the_wrong_number_of_axes_is_refused(analysis):
    with pytest.raises(ValueError, match="needs 2 × 2 axes, not 1"):
        spectrum_plots.edge(analysis, Figure().subplots())
