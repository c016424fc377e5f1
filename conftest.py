"""What the tests and the docstrings' examples share."""

import pytest

import inomass


@pytest.fixture(autouse=True)
def _names_in_examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        from inomass.studies.demo import SAMPLE  # Late: xdist's controller needs no coffea.

        folder = request.getfixturevalue("tmp_path")
        doctest_namespace.update(
            inomass=inomass, signal_file=str(SAMPLE / "signal.root"), folder=folder
        )
