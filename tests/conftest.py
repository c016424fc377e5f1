import gc
import os
from pathlib import Path
from typing import NamedTuple

import hypothesis
import pytest
from threadpoolctl import threadpool_limits

from inomass.cli import main
from inomass.workers import keep_freed_memory

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None
)
hypothesis.settings.load_profile("seeded")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session", autouse=True)
def as_in_the_commands():
    """Two test processes with BLAS threads each would be ten times slower."""
    keep_freed_memory()
    gc.freeze()  # The libraries are no garbage, and searching them for it takes time.
    gc.set_threshold(100_000)
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder with the public files, `real/`, and the validation samples, `validation/`."""
    folder = os.environ.get("INOMASS_REAL_DATA")
    if not folder:
        pytest.skip("INOMASS_REAL_DATA does not name the folder of real and validation files")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        try:
            status = main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return call
