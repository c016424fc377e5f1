"""Workspaces and signals as HEPData and other sites serve them."""

import gzip
import io
import json
import tarfile
import zipfile

import pytest

import toy_workspaces as toy
from inomass import InputError
from inomass.reinterpretation.published import first_measurements, read_workspaces
from inomass.reinterpretation.signals import read_signals

WINOS, SLEPTONS = toy.workspace(), toy.workspace([1], ["a"], "CR2")


def as_json(content):
    return json.dumps(content).encode()


def patch_set(spec, events):
    return as_json(toy.patch_set(spec, {(200, 175): toy.patch([events])}))


def tarred(files, compression="gz"):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode=f"w:{compression}") as archive:
        for name, raw in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(raw)
            archive.addfile(member, io.BytesIO(raw))
    return content.getvalue()


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, raw in files.items():
            archive.writestr(name, raw)
    return content.getvalue()


def read(workspace, signals, models=()):
    (point,) = read_signals([signals], read_workspaces([workspace]), 139, [], models)
    return point


FILES = {
    "./models/README.md": b'Its "channels" have "observations".',
    "./models/._bkgonly.json": b"\0\5\26\7",
    "./models/bkgonly.json.gz": gzip.compress(as_json(WINOS)),
    "./models/patchset.json": patch_set(WINOS, 3),
}
PACKINGS = {
    "tar": lambda: tarred(FILES, ""),
    "tar.gz": lambda: tarred(FILES),
    "tar.xz": lambda: tarred(FILES, "xz"),
    "zip": lambda: zipped(FILES),
    "gzipped twice": lambda: gzip.compress(tarred(FILES)),
    "a whole record": lambda: zipped({"table.yaml": b"", "models.tar.gz": tarred(FILES)}),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_an_archive_is_read_as_it_is(tmp_path, packing):
    (path := tmp_path / "download").write_bytes(PACKINGS[packing]())
    assert read(path, path).events == 3
    assert list(tmp_path.iterdir()) == [path]


def test_so_is_its_unpacked_folder(tmp_path):
    for name, raw in FILES.items():
        (tmp_path / name.removeprefix("./models/")).write_bytes(raw)
    assert read(tmp_path, tmp_path).events == 3


def test_several_workspaces_and_patch_sets_are_listed_and_picked(tmp_path):
    files = {
        "models/winos.json": as_json(WINOS),
        "models/sleptons.json": as_json(SLEPTONS),
        "models/plus_patchset.json": patch_set(WINOS, 3),
        "models/minus_patchset.json": patch_set(WINOS, 4),
        "models/sleptons_patchset.json": patch_set(SLEPTONS, 5),
    }
    (path := tmp_path / "a.tar.gz").write_bytes(tarred(files))
    with pytest.raises(InputError, match="holds 2 workspaces") as refusal:
        read(path, path)
    sleptons, winos = (type(path)(line.strip()) for line in str(refusal.value).split("\n")[1:])
    assert read(sleptons, path).events == 5
    with pytest.raises(InputError, match="one of its models: plus, minus"):
        read(winos, path)
    assert read(path / "winos.json", path, ["minus"]).events == 4
    assert read(winos, path / "plus_patchset.json").events == 3
    with pytest.raises(InputError, match=r"no such file(.|\n)*models/winos.json"):
        read(path / "wino.json", path)


def test_a_zipped_table_is_read(tmp_path):
    table = toy.write_yields(tmp_path / "yields.csv", [(175, 200)]).read_bytes()
    files = {"background.json": as_json(WINOS), "yields.csv": table, "counts.csv": b"a,b"}
    (path := tmp_path / "a.zip").write_bytes(zipped(files))
    assert read(path, path).events == pytest.approx(toy.signal(175, 200).sum())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tarred(FILES)[:-200], "ended before"),
        (zipped(FILES)[:-200], "not a zip file"),
        (tarred({"notes.txt": b"nothing"}), "holds no pyhf workspace"),
        (tarred({"a.json": as_json(WINOS)}), "neither a pyhf patch set nor a table"),
        (zipped({"[Content_Types].xml": b""}), "save the table as CSV"),
    ],
    ids=range(5),
)
def test_a_bad_archive_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a", tmp_path / "a")


def test_the_first_of_several_measurements_is_named_and_a_wrong_one_refused(tmp_path):
    second = WINOS["measurements"][0] | {"name": "second"}
    path = toy.write_json(
        tmp_path / "a.json", WINOS | {"measurements": [*WINOS["measurements"], second]}
    )
    (workspace,) = read_workspaces([path])
    warnings = list(first_measurements([workspace]))
    assert workspace.measurement == "all"
    assert "'all', is used; --measurement picks another: second" in warnings[0]
    with pytest.raises(InputError, match="one of its measurements: all, second"):
        read_workspaces([path], ["third"])
    with pytest.raises(InputError, match="no measurement 'second', but only all"):
        read_workspaces([toy.write_json(path, WINOS)], ["second"])
