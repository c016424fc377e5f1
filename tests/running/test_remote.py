"""Files on real servers give the result of local ones, or the true cause why not."""

import os
import shutil
import signal
import socket
import sys
from pathlib import Path

import awkward as ak
import pytest

from inomass import InputError, run
from inomass.formats import remote
from samples import assert_same_outputs, counts, random_columns, slow
from servers import LOOPBACK, XRootDServer, http_server

HERE = {"executor": "iterative"}


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(remote, "_PAUSES", (0.01,) * len(remote._PAUSES))
    monkeypatch.setenv("no_proxy", LOOPBACK)


@pytest.fixture
def http(files):
    with http_server(files[0].parent) as server:
        yield server


@pytest.fixture(scope="module")
def xrootd(files):
    pytest.importorskip("fsspec_xrootd")
    if not shutil.which("xrootd"):
        pytest.skip("there is no xrootd program (Debian's package xrootd-server)")
    server = XRootDServer(files)
    yield server
    server.close()


def urls(server, files):
    return [f"{server.url}/{path.name}" for path in files]


def test_http_with_a_server_that_fails_and_recovers(tmp_path, http, files, unbroken):
    """Its first answers fail, and then one in thirty, so that both checks and chunks are hit."""
    http.fault = lambda request: 503 * (request <= 4 or request % 30 == 0)
    run(urls(http, files), tmp_path, chunksize=3000, **HERE)
    assert http.requests > 60
    assert_same_outputs(tmp_path, unbroken)


def test_a_run_resumes_after_its_server_was_down(tmp_path, http, files, unbroken, caplog):
    http.fault = lambda _: 503 * any(tmp_path.glob(".unfinished/*/*.coffea"))
    with pytest.raises(InputError, match=r"\.root: entries .*answered 503 Service Unavailable"):
        run(urls(http, files), tmp_path, **HERE)
    http.fault = lambda _: None
    run(urls(http, files), tmp_path, **HERE)
    assert "resuming" in caplog.text
    assert_same_outputs(tmp_path, unbroken)


def test_a_failure_within_the_users_own_cut_is_retried_too(tmp_path, http, files):
    asked, failed = tmp_path / "asked", []

    def fault(_):
        if asked.exists() and not failed:
            failed.append(True)
            return 500
        return None

    def cut(events):
        if len(events):
            asked.touch()
        return ak.all(events.Muon.mass == 0, axis=1)

    http.fault = fault
    summary = run(urls(http, files)[0], tmp_path / "out", selection=cut, **HERE)
    assert failed
    assert summary["datasets"]["input"]["cutflow"]["user"] == 6000


@pytest.mark.parametrize(
    ("status", "cause", "retried"),
    [
        (403, r"the server denies access \(403 Forbidden\)", False),
        (404, "no such file", False),
        (503, "the server answered 503 Service Unavailable", True),
    ],
)
def test_the_true_cause_of_an_http_error(tmp_path, http, files, status, cause, retried):
    http.fault = lambda _: status
    with pytest.raises(InputError, match=rf"{http.url}/1\.root: {cause}$"):
        run(urls(http, files)[0], tmp_path, **HERE)
    assert (http.requests > 2) == retried  # One attempt is a HEAD and a GET.


def test_a_server_that_stays_down_is_not_waited_for_with_every_file(tmp_path, http):
    http.fault = lambda _: 503
    with pytest.raises(InputError, match="20 problems"):
        run([f"{http.url}/{index}.root" for index in range(20)], tmp_path, **HERE)
    assert http.requests < 20 * 2 * 2


@pytest.mark.parametrize("protocol", ["http", "root"])
def test_a_port_on_which_nothing_listens(tmp_path, protocol):
    if protocol == "root":
        pytest.importorskip("fsspec_xrootd")
    with socket.socket() as reserved:
        reserved.bind((LOOPBACK, 0))
        url = f"{protocol}://{LOOPBACK}:{reserved.getsockname()[1]}//a.root"
        with pytest.raises(InputError, match=r"a\.root: the server cannot be reached"):
            run(url, tmp_path, **HERE)


def test_a_server_that_never_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "_SILENCE", 0.02)
    with socket.create_server((LOOPBACK, 0)) as silent:
        url = f"http://{LOOPBACK}:{silent.getsockname()[1]}/a.root"
        with pytest.raises(InputError, match=r"a\.root: the server does not answer"):
            run(url, tmp_path, **HERE)


def test_a_server_without_byte_ranges_names_a_remedy_that_works(tmp_path, http, files, unbroken):
    http.ranges = False
    with pytest.raises(InputError, match="only whole files; put simplecache:: before the URL"):
        run(urls(http, files), tmp_path, **HERE)
    run([f"simplecache::{url}" for url in urls(http, files)], tmp_path, **HERE)
    assert_same_outputs(tmp_path, unbroken)


def test_remote_parquet_and_an_empty_file(tmp_path):
    ak.to_parquet(ak.zip(random_columns(500), depth_limit=1), tmp_path / "a.parquet")
    (tmp_path / "b.root").touch()
    with http_server(tmp_path) as server:
        both = [f"{server.url}/a.parquet", f"{server.url}/b.root"]
        summary = run(both, tmp_path / "far", skip_bad_files=True, **HERE)
    assert counts(summary) == counts(run(tmp_path / "a.parquet", tmp_path / "near"))
    assert [file["reason"] for file in summary["skipped_files"]] == ["the file is empty"]


@pytest.mark.parametrize("options", [HERE, slow({"workers": 2})])
def test_xrootd(tmp_path, xrootd, files, unbroken, options):
    run(urls(xrootd, files), tmp_path, **options)
    assert_same_outputs(tmp_path, unbroken)


def test_the_true_cause_of_an_xrootd_error(tmp_path, xrootd):
    (xrootd.folder / "private.root").touch(0o000)
    with pytest.raises(InputError, match=r"gone\.root: no such file\n.*private\.root: .*denies"):
        run(urls(xrootd, [Path("gone.root"), Path("private.root")]), tmp_path, **HERE)


def test_an_xrootd_server_that_is_down_at_first_and_dies_in_mid_run(
    tmp_path, xrootd, files, monkeypatch
):
    """Each time, it comes back during the pause before the next attempt."""
    restarts, process = [], tmp_path / "process"

    def pause(_):
        xrootd.stop()
        xrootd.start()
        restarts.append(xrootd.process.pid)
        if len(restarts) == 1:
            process.write_text(str(xrootd.process.pid))

    def kill_once(events):
        if len(events) and process.exists():
            os.kill(int(process.read_text()), signal.SIGKILL)
            process.unlink()
        return events.run > 0

    monkeypatch.setattr(remote, "sleep", pause)
    xrootd.stop()
    summary = run(urls(xrootd, files), tmp_path / "out", selection=kill_once, **HERE)
    assert len(restarts) == 2
    assert counts(summary) == counts(run(files, tmp_path / "near"))


@pytest.mark.parametrize(
    ("protocol", "module", "extra"), [("s3", "s3fs", "s3"), ("root", "XRootD", "xrootd")]
)
def test_a_missing_client_is_named(tmp_path, http, monkeypatch, protocol, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"needs .*{module}, from the optional extra '{extra}'"):
        run(http.url.replace("http", protocol) + "//1.root", tmp_path)


def test_s3(tmp_path, files, unbroken, monkeypatch):
    """To a client that only reads, a server of byte ranges is an S3 endpoint."""
    pytest.importorskip("s3fs")
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
        monkeypatch.delenv(name)
    with http_server(files[0].parent.parent) as server:
        settings = dict.fromkeys(["ACCESS_KEY_ID", "SECRET_ACCESS_KEY"], "dummy")
        settings |= dict.fromkeys(["CONFIG_FILE", "SHARED_CREDENTIALS_FILE"], os.devnull)
        settings |= {"ENDPOINT_URL": server.url, "EC2_METADATA_DISABLED": "true"}
        for name, value in (settings | {"DEFAULT_REGION": "us-east-1"}).items():
            monkeypatch.setenv(f"AWS_{name}", value)
        objects = [f"s3://{path.parent.name}/{path.name}" for path in files]
        run(objects, tmp_path, **HERE)
        assert_same_outputs(tmp_path, unbroken)
        server.fault = lambda _: 403
        with pytest.raises(InputError, match=r"1\.root: the server denies access"):
            run(objects[0], tmp_path, **HERE)
