import gzip
import sys

import jsonpatch
import pytest

import toy_workspaces as toy
from inomass import InputError
from inomass.reinterpretation.published import read_workspaces
from inomass.reinterpretation.signals import partial_points, read_signals

HEADER = "m_neutralino2,m_neutralino1,channel,yield\n"
FIRST, SECOND = toy.CHANNELS[:2]


@pytest.fixture
def background(tmp_path):
    return toy.write_json(tmp_path / "background.json", toy.workspace())


def read(path, background, warnings=None, models=()):
    warnings = [] if warnings is None else warnings
    return read_signals([path], read_workspaces([background]), 139, warnings, models)


SEMICOLONS = HEADER.replace(",", ";")
TABLES = {
    "plain": f"{HEADER}1200,1175.5,{FIRST},2.5",
    "windows": f"\ufeff{HEADER}\n1200.0, 1175.5, {FIRST} ,25e-1\n,,,\n".replace("\n", "\r\n"),
    "titled": f"Our yield\nYield;note;Channel;m_neutralino1;m_neutralino2\n"
    f'2.5;a, b;"{FIRST}";1175.5;1200',
    "german": f"sep=;\n{SEMICOLONS}1.200;1.175,5;{FIRST};2,500",
    "french": f"Résumé\n{SEMICOLONS}1\xa0200;1\xa0175,5;{FIRST};2,5".encode("cp1252"),
    "swedish": f"{SEMICOLONS}1\u202f200;1175,5;{FIRST};25E−1",
    "swiss": f"{SEMICOLONS}1’200;1'175.5;{FIRST};2.5",
    "quoted commas": f'{HEADER}1200,"1175,5",{FIRST},"2,5"',
    "thousands": f'{HEADER}"1,200","1,175.5",{FIRST},2.5',
    "unicode text": f"{HEADER}1200,1175.5,{FIRST},2.5".replace(",", "\t").encode("utf-16"),
    "numpy": f"# {HEADER}1.2e+03,1175.5,{FIRST},2.5".replace(",", "  "),
    "hepdata": f"#: yield by m_neutralino2\nm neutralino2 [GeV],M_neutralino1,channel,yield\n"
    f",GeV,,events\n1200,1175.5,{FIRST},2.5\n\n#: more\n{HEADER}",
    "gzipped": gzip.compress(f"{HEADER}1200,1175.5,{FIRST},2.5".encode()),
}


@pytest.mark.parametrize("content", TABLES.values(), ids=TABLES)
def test_a_table_is_read_however_it_was_saved(background, tmp_path, content):
    path = tmp_path / "yields.csv.gz"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (point,) = read(path, background)
    assert (point.neutralino1, point.neutralino2, point.yields) == (1175.5, 1200, {FIRST: 2.5})


@pytest.mark.parametrize(("cell", "warned"), [("2,125", False), ("2.125", True)])
def test_three_digits_after_a_mark_are_decimals_between_semicolons(
    background, tmp_path, cell, warned
):
    (tmp_path / "a.csv").write_text(f"{SEMICOLONS}200;175;{FIRST};{cell}")
    (point,) = read(tmp_path / "a.csv", background, warnings := [])
    assert (point.events, "taken to mark decimals" in warnings[0]) == (2.125, warned)


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        (("m1", "m2"), (200, 175)),
        (("m1", "m2"), ("175", "200")),
        (("mass", "dm"), (200, 25)),
        (("delta_m", "m_N1"), (25, 175)),
        (("chargino1", "neutralino2", "neutralino1"), (190, 200, 175)),
        (("model", "m1", "m2"), ("WinoBino", 200, 175)),
        (("m1", "m2", "sample"), ("200p0", "175p0", "C1N2")),
    ],
)
def test_the_masses_of_a_patch(background, tmp_path, labels, values):
    patches = toy.patch_set(toy.workspace(), {values: toy.patch([1, 2])}, labels)
    path = toy.write_json(tmp_path / "set.json", patches)
    (point,) = read(path, background)
    assert (point.neutralino1, point.neutralino2, point.events) == (175, 200, 3)
    assert not point.patches  # Bare yields need no model of their own.


def test_one_of_a_patch_sets_models_is_picked(background, tmp_path):
    patches = {("Wino", 200, 175): toy.patch([4]), ("Higgsino", 200, 175): toy.patch([1])}
    path = toy.write_json(tmp_path / "a.json", toy.patch_set(toy.workspace(), patches, "xyz"))
    (point,) = read(path, background, models=["Higgsino"])
    assert (point.events, point.models) == (1, ("Higgsino",))
    for models in ([], ["wino"], ["Wino", "Higgsino"]):
        with pytest.raises(InputError, match="one of its models: Wino, Higgsino"):
            read(path, background, models=models)
    with pytest.raises(InputError, match="no signal there has that name"):
        read(toy.write_yields(tmp_path / "a.csv", [(175, 200)]), background, models=["Wino"])


def test_unknown_channels_and_gaps_in_one_search_are_noticed(background, tmp_path):
    other = toy.write_json(tmp_path / "other.json", toy.workspace([1], ["a"], "CR2"))
    rows = [f"200,{m1},{FIRST},1" for m1 in (190, 180, 170, 160)]
    rows += ["200,190,a,1", "200,170,a,1", "200,170,typo,1"]
    (tmp_path / "yields.csv").write_text(HEADER + "\n".join(rows))
    workspaces, warnings = read_workspaces([background, other]), []
    points = read_signals([tmp_path / "yields.csv"], workspaces, 139, warnings)
    assert [point.neutralino1 for point in partial_points(points, workspaces)] == [180]
    assert "'typo'" in warnings[0]
    assert "7 of the workspaces' 9 channels, such as 'CR', get no signal" in warnings[1]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "", "neither a patch set"),
        ("a.csv", HEADER, "no signal yields"),
        ("a.csv", f"{HEADER}200,175,{FIRST},nan", "line 2: yield is 'nan'"),
        ("a.csv", f"{HEADER}200,175,{FIRST},-1", "line 2: yield is '-1'"),
        ("a.csv", f"{HEADER}200,175,{FIRST}", "line 2: yield is ''"),
        ("a.csv", f"{HEADER}200,175,{FIRST},1,5", "more cells"),
        ("a.csv", f'{HEADER}200,175,{FIRST},"1,250"', "decimals or thousands"),
        ("a.csv", f"{SEMICOLONS}200;175,5;{FIRST};2.5", "line 2: m_neutralino1 is '175,5'"),
        ("a.csv", f"{HEADER}#REF!,175,{FIRST},1", "line 2: m_neutralino2 is '#REF!'"),
        ("a.csv", f"{HEADER}TeV,TeV,name,\n0.2,0.175,{FIRST},1", "line 2: m_neutralino2 is 'TeV'"),
        ("a.csv", HEADER.replace("yield", "yield [pb]"), "neither a patch set"),
        ("a.csv", f"{HEADER}200,175,,1", "line 2 names no channel"),
        ("a.csv", f"{HEADER}175,200,{FIRST},1", "m1 < m2"),
        ("a.csv", f"{HEADER}200,175,{FIRST},1\n200,175,{FIRST},2", "line 3 repeats"),
        ("a.csv", f"{HEADER}200,175,{FIRST[:-1]},1", f"did you mean {FIRST}"),
        ("a.json", [], "not a pyhf patch set"),
        ("a.json", toy.patch_set({}, {(200, 175): toy.patch([1])}), "another workspace"),
        ("a.json", toy.patch_set(toy.workspace(), {(2, 1): toy.patch([1] * 6)}, "xyz"), "values"),
        (
            "a.json",
            toy.patch_set(toy.workspace(), {(3, 2, 1): toy.patch([1])}, "xyz"),
            "label them",
        ),
    ],
)
def test_bad_signals_are_refused(cli, background, tmp_path, name, content, message):
    path = tmp_path / name
    path.write_text(content) if isinstance(content, str) else toy.write_json(path, content)
    outcome = cli("limits", background, "--signals", path, "-o", tmp_path / "out")
    assert outcome.status == 2
    assert f"{path}: " in outcome.err
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"{", "not valid JSON"),
        (gzip.compress(b"{}" * 1000)[:20], "ended before"),
        ([], "not a pyhf workspace"),
        (toy.workspace() | {"observations": [{"name": FIRST, "data": [1]}]}, "number of bins"),
        (toy.workspace([-1] * 6), "not a count"),
        (jsonpatch.apply_patch(toy.workspace(), toy.patch([1])), "not background-only"),
    ],
    ids=range(6),
)
def test_bad_workspaces_are_refused(cli, tmp_path, content, message):
    path = tmp_path / "background.json"
    path.write_bytes(content) if isinstance(content, bytes) else toy.write_json(path, content)
    outcome = cli("limits", path, "--signals", "unread.csv", "-o", tmp_path / "out")
    assert outcome.status == 2
    assert f"{path}: " in outcome.err
    assert message in outcome.err


def test_bad_arguments_are_refused(cli, background, tmp_path, monkeypatch):
    signals = toy.write_yields(tmp_path / "yields.csv", [(175, 200)])
    rest = "--signals", signals, "-o", tmp_path / "out"
    assert "too" in cli("limits", background, background, *rest).err
    assert "a second time" in cli("limits", background, *rest, "--signals", signals).err
    assert "nearest is" in cli("limits", background, *rest, "--inject", 200, 175, 1).err
    assert "below 1" in cli("limits", background, *rest, "--signal-uncertainty", 20).err
    monkeypatch.setitem(sys.modules, "jax", None)
    outcome = cli("limits", background, *rest)
    assert outcome.status == 2
    assert "needs jax, from the optional extra 'limits'" in outcome.err
