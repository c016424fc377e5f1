"""Whatever goes wrong, the result is that of an unbroken run, or a clear error."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil
import pytest
import uproot

import inomass
from inomass import InputError, fit, run
from inomass.output.writing import work_folder
from samples import assert_same_outputs, counts, random_columns, slow, write_tree


def command(files, folder, *options):
    return [sys.executable, "-m", "inomass", "run", *files, "-o", folder, *options]


@contextmanager
def under_way(files, folder, *options, sign="*/*.coffea"):
    """A real job, once it has written a file that shows it to be past its start."""
    arguments = command(files, folder, "--chunksize", "1000", *options)
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        while not any(not path.name.startswith(".") for path in folder.glob(f".unfinished/{sign}")):
            assert job.poll() is None, job.communicate()
            time.sleep(0.01)
        yield job
        job.kill()


def damaged_copy(path, copy):
    """The file opens, but one basket in its middle does not decompress."""
    with uproot.open(path) as file:
        position = int(file["Events/Muon_pt"].member("fBasketSeek")[3]) + 200
    content = bytearray(path.read_bytes())
    content[position : position + 100] = bytes(100)
    copy.write_bytes(content)
    return copy


@pytest.mark.parametrize("stop", [signal.SIGTERM, slow(signal.SIGKILL)])
def test_a_stopped_run_resumes(tmp_path, files, unbroken, caplog, stop):
    with under_way(files, tmp_path) as job:
        job.send_signal(stop)
        assert ("repeat the command" in job.communicate()[1]) == (stop == signal.SIGTERM)
    with pytest.raises(InputError, match="has not finished"):
        fit(tmp_path)
    run(files, tmp_path, chunksize=900)
    assert "resuming" in caplog.text
    assert_same_outputs(tmp_path, unbroken)
    assert not (tmp_path / ".unfinished").exists()


@pytest.mark.parametrize("executor", ["futures", slow("dask")])
def test_a_worker_that_is_killed_loses_nothing(tmp_path, files, unbroken, executor):
    with under_way(files, tmp_path, "--executor", executor, "--workers", "2") as job:
        children = psutil.Process(job.pid).children(recursive=True)
        max(children, key=lambda child: child.cpu_times().user).kill()
        errors = job.communicate()[1]
        assert job.returncode == 0, errors
    assert_same_outputs(tmp_path, unbroken)


def test_a_file_that_fails_halfway_keeps_the_earlier_result(tmp_path, files, unbroken):
    output = shutil.copytree(unbroken, tmp_path / "out")
    inputs = [files[0], damaged_copy(files[1], tmp_path / "bad.root")]
    with pytest.raises(InputError, match=r"bad\.root: entries 3000 to 4000: cannot be read"):
        run(inputs, output, chunksize=1000)
    assert_same_outputs(output, unbroken)

    summary = run(inputs, output, chunksize=1000, skip_bad_files=True)
    assert [Path(each["path"]).name for each in summary["skipped_files"]] == ["bad.root"]
    run(files[0], tmp_path / "alone")
    assert_same_outputs(output, tmp_path / "alone")


@pytest.mark.parametrize("change", ["nothing", "file", "configuration", "version"])
def test_only_unchanged_work_is_resumed(tmp_path, files, caplog, monkeypatch, change):
    first, config = shutil.copy(files[0], tmp_path / "first.root"), None
    with pytest.raises(InputError):
        run([first, damaged_copy(files[1], tmp_path / "bad.root")], tmp_path / "out")
    if change == "file":
        write_tree(first, random_columns(6000, seed=3))
    elif change == "configuration":
        config = {"muon": {"min_pt": 20}}
    elif change == "version":
        monkeypatch.setattr("inomass.running.job.code_digest", lambda: "another")
    run(first, tmp_path / "out", config=config)
    assert ("resuming" in caplog.text) == (change == "nothing")
    run(first, tmp_path / "fresh", config=config)
    assert_same_outputs(tmp_path / "out", tmp_path / "fresh")


@pytest.mark.parametrize("room", [slow(0.2), 0.9], ids=["while analysing", "while writing"])
def test_a_full_disk_is_a_clear_error_and_destroys_nothing(tmp_path, files, unbroken, room):
    """A limit on the size of files fails a write as a full disk does, and needs no mount."""
    output = shutil.copytree(unbroken, tmp_path / "out")
    limit = int(room * (unbroken / "candidates.parquet").stat().st_size)
    job = subprocess.run(
        command(files, output, "--chunksize", "1000"),
        preexec_fn=partial(resource.setrlimit, resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert (job.returncode, job.stderr) == (1, f"inomass: error: {output}: File too large\n")
    assert_same_outputs(output, unbroken)
    run(files, output)
    assert_same_outputs(output, unbroken)


@pytest.mark.slow
def test_an_installation_where_nothing_can_be_cached(tmp_path, files, unbroken):
    """A file where each cache folder would go stops even root from writing there."""
    package = shutil.copytree(
        Path(inomass.__file__).parent,
        tmp_path / "site" / "inomass",
        ignore=shutil.ignore_patterns("__pycache__", "data"),
    )
    for source in package.rglob("__init__.py"):
        source.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    environment = os.environ | homes | {"PYTHONPATH": str(package.parent)}
    subprocess.run(command(files, tmp_path / "out"), env=environment, check=True)
    assert_same_outputs(tmp_path / "out", unbroken)


def test_without_numbas_compiler(tmp_path):
    path = write_tree(tmp_path / "in.root", random_columns(400))
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run(command([path], tmp_path / "python"), env=environment, check=True)
    assert min(counts(run(path, tmp_path / "compiled"))) > 0
    assert_same_outputs(tmp_path / "python", tmp_path / "compiled")


def test_two_jobs_cannot_share_a_folder(tmp_path, files):
    with work_folder(tmp_path), pytest.raises(InputError, match="another job"):
        run(files, tmp_path)
