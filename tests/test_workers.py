import os
import signal
import tempfile
import threading
import time
from concurrent.futures import BrokenExecutor

import pytest

from inomass.workers import in_processes, process_pool


def test_a_worker_that_dies_while_it_hands_over_a_large_result_is_noticed():
    class SlowToReceive:
        def __reduce__(self):
            return time.sleep, (1,)

    def large_then_killed():
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGKILL)).start()
        return bytes(2**20)

    with process_pool(1) as pool:
        pool.submit(SlowToReceive)
        pool.submit(large_then_killed)
        with pytest.raises(BrokenExecutor):
            pool.submit(time.sleep, 60).result(timeout=30)


def test_results_arrive_in_order_and_leave_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    sizes = [2**20, 0, 5]
    assert list(in_processes(bytes, sizes, 2)) == list(map(bytes, sizes))
    assert list(tmp_path.iterdir()) == []


def test_results_arrive_without_room_for_temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with process_pool(1) as pool:
        (folder,) = tmp_path.iterdir()
        folder.rmdir()
        assert pool.submit(bytes, 2**20).result() == bytes(2**20)


def test_loky_takes_the_memory_setting():
    """Before 3.7 it does not, and replaces a worker that has grown by 300 MB."""

    def limit():
        from loky import process_executor

        return process_executor._MAX_MEMORY_LEAK_SIZE

    with process_pool(1) as pool:
        assert pool.submit(limit).result() == 4e9
