import copy
import json
import pickle
import shutil

import pytest
from matplotlib.figure import Figure

import inomass
from inomass.filenames import PLOTS
from inomass.report.page import PLOTTERS
from inomass.report.rendering import as_html
from inomass.results.fit_result import FitResult
from samples import PROJECT


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    stored = PROJECT / "tests" / "output" / "format_1"
    return shutil.copytree(stored, tmp_path_factory.mktemp("fit") / "out")


@pytest.fixture(scope="module")
def result(folder):
    return inomass.fit(folder, config={"fit": {"measure_masses": False, "lsp_mass": 71.0}})


def test_it_is_the_dict_of_result_json(folder, result):
    stored = json.loads((folder / "result.json").read_text())
    assert isinstance(result, inomass.FitResult)
    assert result == stored == json.loads(json.dumps(result))
    assert repr(result) == repr(stored)
    for other in (copy.copy(result), copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert (type(other), other) == (dict, stored)


def test_its_plots_are_the_reports(folder, result):
    assert set(result.plots) == {path.stem for path in folder.glob("*.png")}
    assert tuple(PLOTTERS) == PLOTS


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("edge", (2, 2)),
        ("dilepton_stack", (1, 1)),
        ("controls", (2, 2)),
        ("cutflow", (1, 1)),
        ("dalitz", (1, 1)),
        ("lsp_mass", (1, 2)),
        ("chargino_mass", (2, 1)),
        ("four_leptons", (1, 3)),
    ],
)
def test_a_plot_draws_on_the_callers_axes(result, name, shape):
    figure = Figure()
    assert result.plot(name, figure.subplots(*shape)) is figure
    assert all(
        each.get_xlabel() or each.get_ylabel() for each in figure.axes[: shape[0] * shape[1]]
    )


def test_a_new_figure_shows_itself_in_a_notebook(result):
    assert result.plot("cutflow")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("edge", "needs 2 × 2 axes, not 1"),
        ("edges", r"no plot 'edges' \(did you mean edge\?\)"),
        ("contour", "no plot 'contour'; it has edge, dalitz"),
    ],
)
def test_a_plot_that_cannot_be_drawn(result, name, message):
    with pytest.raises(ValueError, match=message):
        result.plot(name, Figure().subplots())


def test_a_notebook_shows_the_numbers_or_the_reason_and_text_stays_text(result):
    shown = result._repr_html_()
    assert "{value:.2f} ± {error:.2f}".format(**result["edge"]) in shown
    assert "No masses</b>: fit.measure_masses is off" in shown

    masses = {"chargino1": {"value": 114.66, "stat": 3.04, "syst": 1.5}}
    changed = result | {"masses": masses, "warnings": ["dataset '<img src=x>'"]}
    shown = FitResult(changed, {}, as_html("fit_result.html.jinja"))._repr_html_()
    assert "114.7 ± 3.0 (stat) ± 1.5 (syst)" in shown
    assert "&lt;img src=x&gt;" in shown
    assert "<img" not in shown
