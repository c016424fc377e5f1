import json
import math
import re

import pytest

from inomass import fit, run
from inomass.filenames import PLOTS
from inomass.studies.demo import SAMPLE
from samples import fitted, random_columns, slow, write_tree

NO_MASSES = {"fit": {"measure_masses": False}}


def test_an_empty_input_says_why_it_has_no_edge(tmp_path):
    run(write_tree(tmp_path / "in.root", random_columns(0)), tmp_path)
    result, page = fit(tmp_path), (tmp_path / "report.html").read_text()
    assert [result[key] for key in ("edge", "masses", "kinematic_selection")] == [None] * 3
    assert f"No edge was found</b>: {result['reasons']['edge']}" in page


def assert_nothing_is_measured(files, folder):
    run(files, folder)
    result = fitted(folder)
    assert [result[key] for key in ("edge", "masses", "kinematic_selection")] == [None] * 3
    assert "is significant" in result["reasons"]["edge"]


def test_backgrounds_alone_give_neither_edge_nor_masses(tmp_path):
    assert_nothing_is_measured(SAMPLE / "[wz][wz].root", tmp_path)


@pytest.mark.parametrize("files", ["validation/dibosons.root", "real/[wz][wz].root"])
def test_nor_do_those_of_other_generators(tmp_path, data, files):
    assert_nothing_is_measured(data / files, tmp_path)


def test_the_box_and_the_solver_can_change_without_the_events(tmp_path):
    run(SAMPLE / "signal.root", tmp_path, config=NO_MASSES)
    usual = fitted(tmp_path)["kinematic_selection"]
    grid = {"method": "grid", "grid": {"mass_step": 4.0, "velocity_step": 0.1}}
    narrow = fitted(tmp_path, {"box": {"half_width": 2.0}, "solver": grid})["kinematic_selection"]
    assert 100 < narrow["candidates"] < 0.6 * usual["candidates"]
    assert usual["without_lep_bound"]["neutralino1"]["status"] == "no_peak"
    assert narrow["with_lep_bound"]["neutralino1"]["quartiles"][0] > 61


@pytest.mark.parametrize("masses", [False, slow(True)])
def test_the_demo_recovers_what_was_simulated_and_shows_its_plots(tmp_path, cli, masses):
    assert cli("demo", "-o", tmp_path, *["--quick"] * (not masses)).status == 0
    result = json.loads((tmp_path / "result.json").read_text())
    for edge, true in zip([result["edge"], *result["higher_edges"]], (38.8, 70.6), strict=True):
        assert abs(edge["value"] - true) < 2.5 * edge["error"]

    # The demo has no control events.
    of_masses = {"contour", "model", "impacts", "correlations"}
    plots = set(PLOTS) - {"z_control"} - (set() if masses else of_masses)
    for kind in ("png", "pdf"):
        assert {path.stem for path in tmp_path.glob(f"*.{kind}")} == plots
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * len(plots)
    if masses:
        for mass, true in zip(result["masses"].values(), (71.1, 109.9, 114.7), strict=True):
            assert abs(mass["value"] - true) < 2.5 * math.hypot(mass["stat"], mass["syst"])
        shown = f"{result['masses']['neutralino1']['value']:.1f}</b>"
        assert page.index(shown) < page.index("<h2>")
