import socket

import distributed
import psutil
import pytest

from inomass import InputError, run
from inomass.running.executors import local_cluster
from samples import assert_same_outputs


@pytest.mark.parametrize(
    ("executor", "chunksize"), [("iterative", 333), ("futures", 1700), ("dask", 2500)]
)
def test_every_executor_and_chunk_size_agree(tmp_path, files, unbroken, executor, chunksize):
    run(files, tmp_path, executor=executor, workers=2, chunksize=chunksize)
    assert_same_outputs(tmp_path, unbroken)


def test_an_existing_cluster_is_joined_and_left_running(tmp_path, files, unbroken):
    with local_cluster(1) as cluster:
        for config in ({"selection": {"min_met": 10}}, None):
            run(files, tmp_path, scheduler=cluster.scheduler_address, config=config)
        with distributed.Client(cluster) as client:
            assert client.submit(sum, [1, 2]).result() == 3
    assert_same_outputs(tmp_path, unbroken)


def test_the_local_cluster_listens_on_loopback_only():
    with local_cluster(2):
        driver = psutil.Process()
        addresses = [
            connection.laddr.ip
            for process in [driver, *driver.children(recursive=True)]
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
    assert set(addresses) == {"127.0.0.1"}


def test_a_scheduler_that_does_not_answer(tmp_path, files):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"{address}: no dask scheduler answers"):
            run(files, tmp_path, scheduler=address)
