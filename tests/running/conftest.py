import pytest

from inomass import run
from samples import random_columns, write_tree


@pytest.fixture(scope="package")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    return [
        write_tree(folder / f"{seed}.root", random_columns(6000, seed), basket=1000)
        for seed in (1, 2)
    ]


@pytest.fixture(scope="package")
def unbroken(tmp_path_factory, files):
    """The output of a run in one process and one chunk a file, to which nothing happened."""
    folder = tmp_path_factory.mktemp("unbroken")
    run(files, folder, executor="iterative")
    return folder
