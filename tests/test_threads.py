import os
import threading
import time

import loky
import pytest

from inomass.threads import in_forks, in_threads
from inomass.workers import in_processes


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)


def test_a_worker_process_uses_one_thread():
    def threads_used(_):
        def name(_):
            time.sleep(0.02)
            return threading.get_ident()

        return len(set(in_threads(name, range(4))))

    assert list(in_processes(threads_used, [0], 2)) == [1]


def test_forks_do_each_item_once(tmp_path, two_cores):
    in_forks(lambda name: (tmp_path / name).touch(exist_ok=False), "abcdef")
    assert sorted(each.name for each in tmp_path.iterdir()) == list("abcdef")


def test_the_work_of_a_fork_that_dies_is_done_again(tmp_path, two_cores):
    driver = os.getpid()

    def task(name):
        if os.getpid() != driver:
            os._exit(9)
        time.sleep(0.1)
        (tmp_path / name).touch()

    in_forks(task, "abc")
    assert len(list(tmp_path.iterdir())) == 3


def test_an_error_in_any_item_is_raised(two_cores):
    with pytest.raises(ZeroDivisionError):
        in_forks(lambda item: time.sleep(0.1) or 1 / item, [1, 0, 2])
