import socket
from contextlib import ExitStack, chdir
from pathlib import Path

import awkward as ak
import distributed
import numpy as np
import psutil
import pytest

from inomass import InputError, run
from inomass.output.reading import StoredRun
from inomass.running import executors
from samples import assert_same_outputs, columns_of, event, lepton, rows_of, slow, write_tree


@pytest.fixture(scope="module")
def workers_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("workers")


@pytest.fixture(scope="module")
def cluster(workers_folder):
    with ExitStack() as stack:
        with chdir(workers_folder):
            started = stack.enter_context(executors.local_cluster(1))
        yield started


@pytest.mark.parametrize(
    ("executor", "workers", "chunksize"),
    [
        ("iterative", 2, 1333),
        ("futures", 2, 1700),
        ("dask", 1, 2500),
        slow("dask", 2, 2500),
    ],
)
def test_every_executor_and_chunk_size_agree(
    tmp_path, files, unbroken, executor, workers, chunksize
):
    run(files, tmp_path, executor=executor, workers=workers, chunksize=chunksize)
    assert_same_outputs(tmp_path, unbroken)


def test_an_existing_cluster_is_joined_and_left_running(tmp_path, files, unbroken, cluster):
    for config in ({"selection": {"min_met": 10}}, None):
        run(files, tmp_path, scheduler=cluster.scheduler_address, config=config)
    with distributed.Client(cluster) as client:
        assert client.submit(sum, [1, 2]).result() == 3
    assert_same_outputs(tmp_path, unbroken)


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs Linux")
def test_workers_need_not_see_the_output_folder(tmp_path, files, unbroken, cluster, workers_folder):
    """This path leads each process to its own working folder."""
    with distributed.Client(cluster) as client:
        assert client.submit(Path.cwd).result() == workers_folder
    with chdir(tmp_path):
        run(files, "/proc/self/cwd/out", scheduler=cluster.scheduler_address, chunksize=2000)
    assert not list(workers_folder.iterdir())
    assert_same_outputs(tmp_path / "out", unbroken)


def test_large_parts_that_workers_wrote_are_kept(tmp_path):
    one = event([lepton(+1), lepton(-1), lepton(+1, eta=1.0)], genWeight=1.0)
    columns = rows_of(columns_of([one]), np.zeros(9000, int)) | {"event": np.arange(9000)}
    path = write_tree(tmp_path / "in.root", columns, runs={"genEventSumw": [500.0]})
    fileset = {"mc": {"files": [path], "metadata": {"xsec": 1.0, "luminosity": 1.0}}}
    for size, is_folder in ((4000, True), (9000, False), (4000, True)):
        run(fileset, tmp_path / "out", chunksize=size)
        assert (tmp_path / "out" / "candidates.parquet").is_dir() == is_folder
        rows = ak.from_parquet(tmp_path / "out" / "candidates.parquet")
        assert rows.event.tolist() == np.repeat(np.arange(9000), 2).tolist()
        assert set(StoredRun(tmp_path / "out").candidates(["mc"]).weight) == {2.0}


@pytest.mark.usefixtures("cluster")
def test_the_local_cluster_listens_on_loopback_only():
    driver = psutil.Process()
    addresses = [
        connection.laddr.ip
        for process in [driver, *driver.children(recursive=True)]
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert set(addresses) == {"127.0.0.1"}


def test_a_scheduler_that_does_not_answer(tmp_path, files, monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"{address}: no dask scheduler answers"):
            run(files, tmp_path, scheduler=address)
