import subprocess
import sys

import pytest

from samples import random_columns, without, write_tree


def test_help_loads_no_library():
    script = "import sys, inomass.cli; inomass.cli.parser().format_help(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pydantic", "coffea"} & set(modules)


def test_run_prints_the_cut_flow(tmp_path, cli):
    path = write_tree(tmp_path / "[bold]in.root", random_columns(1234))
    status, out, error = cli("run", path, "-o", tmp_path / "[red]out")
    assert (status, error) == (0, "")
    assert all(text in out for text in ("1,234", "trilepton", "weighted", "[red]out"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: COMMAND"),
        ("run in.root", "required: -o"),
        ("run in.root -o out --workers 0", "'0' is not a positive whole number"),
        ("run in.root -o out --executor futures --scheduler x", "needs the dask executor"),
        ("run in.root -o out --config none.toml", "none.toml: No such file"),
        ("run in.root -o in.root", "in.root: not a folder"),
        ("run none.root -o out", "none.root: no such file"),
        ("fit .", "not an output folder"),
        ("export none", "none: not an output folder"),
        ("inspect none.root", "none.root: no such file"),
        ("simulate -o out --masses 100 90 120", "masses must satisfy"),
        ("simulate -o out --processes higgs", "'higgs' is not one of"),
    ],
)
def test_a_mistake_gives_status_2_and_one_line(tmp_path, monkeypatch, cli, arguments, message):
    monkeypatch.chdir(tmp_path)
    write_tree(tmp_path / "in.root", random_columns(10))
    status, _, error = cli(*arguments.split())
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("missing", "status", "words"),
    [
        ((), 0, ["nanoaod", "MET_pt", "events 123", "500, from Runs", "simulation"]),
        (("genWeight", "event"), 0, ["recorded data", "missing event numbers"]),
        (("Muon",), 2, ["not read", "TTree", "no Muon collection"]),
    ],
)
def test_inspect(tmp_path, cli, missing, status, words):
    columns = without(random_columns(123), *missing)
    outcome = cli("inspect", write_tree(tmp_path / "a.root", columns, runs={"genEventSumw": [500]}))
    assert outcome.status == status
    assert [w for w in words if w not in " ".join((outcome.out + outcome.err).split())] == []


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("nano_tt_v15.root", 0, ["nanoaod", "PFMET_pt", "200", "Runs"]),
        ("nano_dimuon.root", 0, ["recorded data"]),
        ("wz.root", 0, ["cms_tutorial", "Muon_Iso < 4 GeV", "event numbers"]),
        ("scouting_nano.root", 2, ["TTree", "no Muon collection"]),
    ],
)
def test_inspect_on_real_files(data, cli, name, status, words):
    outcome = cli("inspect", data / "real" / name)
    assert outcome.status == status
    assert all(word in " ".join((outcome.out + outcome.err).split()) for word in words)
