import json
import re

import pytest

from inomass import fit, run
from inomass.output.names import PLOTS
from samples import random_columns, write_tree

NO_MASSES = {"fit": {"measure_masses": False}}


def assert_reports_nothing(folder):
    result, page = fit(folder), (folder / "report.html").read_text()
    assert [result[key] for key in ("edge", "masses", "kinematic_selection")] == [None] * 3
    assert f"No edge was found</b>: {result['reasons']['edge']}" in page


def test_an_empty_input_says_why_it_has_no_edge(tmp_path):
    run(write_tree(tmp_path / "in.root", random_columns(0)), tmp_path)
    assert_reports_nothing(tmp_path)


@pytest.mark.parametrize("files", ["validation/dibosons.root", "real/[wz][wz].root"])
def test_backgrounds_alone_give_neither_edge_nor_masses(tmp_path, data, files):
    run(data / files, tmp_path)
    assert_reports_nothing(tmp_path)


def test_the_box_and_the_solver_can_change_without_the_events(tmp_path, data):
    run(data / "validation/paper_point.root", tmp_path, config=NO_MASSES)
    usual = fit(tmp_path)["kinematic_selection"]
    grid = {"method": "grid", "grid": {"mass_step": 4.0, "velocity_step": 0.1}}
    narrow = fit(tmp_path, config={"box": {"half_width": 2.0}, "solver": grid})[
        "kinematic_selection"
    ]
    assert 100 < narrow["candidates"] < 0.6 * usual["candidates"]
    assert usual["without_lep_bound"]["neutralino1"]["status"] == "no_peak"
    assert narrow["with_lep_bound"]["neutralino1"]["quartiles"][0] > 61


def test_the_demo_recovers_its_masses_and_shows_every_plot(tmp_path, cli):
    assert cli("demo", "-o", tmp_path, "--quick").status == 0
    assert not (tmp_path / "contour.png").exists()
    result = fit(tmp_path, config={"fit": {"calibration_events": 1_000_000}})
    for mass, true in zip(result["masses"].values(), (71.1, 109.9, 114.7), strict=True):
        assert abs(mass["value"] - true) < 2.5 * (mass["stat"] ** 2 + mass["syst"] ** 2) ** 0.5
    for edge, true in zip([result["edge"], *result["higher_edges"]], (38.8, 70.6), strict=True):
        assert abs(edge["value"] - true) < 2.5 * edge["error"]

    assert json.loads((tmp_path / "result.json").read_text()) == result
    assert all((tmp_path / f"{name}.{kind}").exists() for name in PLOTS for kind in ("png", "pdf"))
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * len(PLOTS)
    assert page.index(f"{result['masses']['neutralino1']['value']:.1f}</b>") < page.index("<h2>")
