"""Tables laid out as CMS publishes them: by year, variation and working point, with hard edges."""

import json

import pytest

from inomass import InoMassProcessor, InputError, run, save
from inomass.output.reading import StoredRun
from samples import analyse, as_events, columns_of, event, lepton, write_tree

SHIFTS = {"sf": 1.0, "sfup": 1.1, "sfdown": 0.9}
# By working point: the edges in pT, and the factors below and above η = 1.5 in each bin.
TABLES = {
    "RecoBelow20": ([12.0, 20.0], [0.5, 0.6]),
    "RecoAbove20": ([20.0, 50.0, 500.0], [0.7, 0.75, 0.8, 0.85]),
}


def category(name, content):
    items = [{"key": key, "value": value} for key, value in content.items()]
    return {"nodetype": "category", "input": name, "content": items}


def write_table(path, eta_description="supercluster eta", flow="error"):
    def binned(edges, values, shift):
        axes = {"inputs": ["eta", "pt", "phi"], "edges": [["-inf", 1.5, "inf"], edges, [-3.2, 3.2]]}
        return {
            "nodetype": "multibinning",
            "flow": flow,
            "content": [shift * v for v in values],
        } | axes

    def points(shift):
        return category("WorkingPoint", {n: binned(*each, shift) for n, each in TABLES.items()})

    data = category(
        "year", {"2018": category("ValType", {k: points(v) for k, v in SHIFTS.items()})}
    )
    inputs = [{"name": name, "type": "string"} for name in ("year", "ValType", "WorkingPoint")]
    inputs += [{"name": "eta", "type": "real", "description": eta_description}]
    inputs += [{"name": name, "type": "real"} for name in ("pt", "phi")]
    table = {"name": "Electron-ID-SF", "version": 2, "inputs": inputs, "data": data}
    table["output"] = {"name": "weight", "type": "real"}
    path.write_text(json.dumps({"schema_version": 2, "corrections": [table]}))
    return path


def configured(path, eta="supercluster_eta", year=2018, **changes):
    common = {"name": "reco", "file": path, "correction": "Electron-ID-SF"}
    common |= {"applies_to": "electron", "inputs": {"eta": eta, "pt": "pt", "phi": "phi"}}
    common |= {"variation_input": "ValType", "nominal": "sf", "up": "sfup", "down": "sfdown"}
    ranges = {"RecoBelow20": {"max_pt": 20}, "RecoAbove20": {"min_pt": 20}}
    corrections = [
        common | own | {"constants": {"year": year, "WorkingPoint": point}} | changes
        for point, own in ranges.items()
    ]
    return {"weights": {"corrections": corrections}}


def dielectron(first_pt, second_pt, eta=0.0, offset=0.0):
    """The third electron is not selected, and so takes no factor."""
    electrons = [
        lepton(+1, first_pt, eta, deltaEtaSC=offset),
        lepton(-1, second_pt, deltaEtaSC=0.0),
    ]
    return event([*electrons, lepton(+1, 6.0, deltaEtaSC=0.0)], genWeight=1.0)


def total(output, systematic="nominal"):
    return output["histograms"]["dilepton_met"][systematic, :].sum().value


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "electron.json")


def test_tables_for_ranges_of_pt_form_one_correction(table):
    output = analyse(columns_of([dielectron(15.0, 20.0)]), configured(table))
    assert total(output) == pytest.approx(0.5 * 0.7)
    assert total(output, "recoUp") == pytest.approx(0.5 * 0.7 * 1.1**2)
    assert output["out_of_range"] == {"reco": 0}


@pytest.mark.parametrize(
    ("source", "description", "factor"),
    [
        ("supercluster_eta", "", 0.8),
        ("eta", "supercluster eta", 0.8),
        ("eta", "", 0.7),
        ("deltaEtaSC", "", 0.7),
    ],
)
def test_supercluster_eta(tmp_path, source, description, factor):
    config = configured(write_table(tmp_path / "electron.json", description), eta=source)
    output = analyse(columns_of([dielectron(30.0, 30.0, eta=1.48, offset=0.04)]), config)
    assert total(output) == pytest.approx(factor * 0.7)


@pytest.mark.parametrize(
    ("rule", "flow", "factor"),
    [("nearest", "error", 0.5 * 0.75), ("unity", "error", 1.0), ("nearest", 2.0, 4.0)],
)
def test_the_rule_outside_a_table(tmp_path, rule, flow, factor):
    config = configured(write_table(tmp_path / "electron.json", flow=flow), out_of_range=rule)
    output = analyse(columns_of([dielectron(11.0, 900.0)]), config)
    assert total(output) == pytest.approx(factor)
    assert output["out_of_range"] == {"reco": 2}


def test_leptons_outside_are_counted_by_run_save_and_merge(tmp_path, table, cli):
    config = configured(table) | {"variations": {"lepton_scale": 0.01}}
    columns = columns_of([dielectron(11.0, 30.0), dielectron(11.0, 11.0), dielectron(30.0, 30.0)])
    ran = run(write_tree(tmp_path / "in.root", columns), tmp_path / "a", config=config, chunksize=2)
    saved = save(InoMassProcessor(config).process(as_events(columns)), tmp_path / "b")
    assert [each["datasets"]["input"]["out_of_range"] for each in (ran, saved)] == [{"reco": 3}] * 2
    assert cli("merge", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "sum").status == 0
    merged = StoredRun(tmp_path / "sum").summary
    assert merged.datasets["input"].out_of_range == {"reco": 6}
    (warning,) = merged.warnings
    assert "6 electrons lie outside the tables of the correction 'reco'" in warning
    assert "nearest bin" in warning


def test_the_rule_error_stops_even_a_run_that_skips_bad_files(tmp_path, table):
    files = [
        write_tree(tmp_path / f"{pt}.root", columns_of([dielectron(pt, 30.0)]))
        for pt in (30.0, 11.0)
    ]
    config = configured(table, out_of_range="error")
    with pytest.raises(InputError, match=r"electron\.json: Electron-ID-SF: Index below bounds"):
        run(files, tmp_path / "out", config=config, skip_bad_files=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"year": "2018_UL"}, "its year is one of 2018, not '2018_UL'"),
        ({"up": "up"}, "its ValType is one of sf, sfup, sfdown, not 'up'"),
        ({"min_pt": 0}, "'reco' is already in use"),
        ({"applies_to": "event"}, "min_pt and max_pt apply to leptons"),
    ],
)
def test_a_mistake_is_found_before_any_event_is_read(table, changes, message):
    with pytest.raises(InputError, match=message):
        InoMassProcessor(configured(table, **changes))
