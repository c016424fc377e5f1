"""What `run` relies on in coffea beyond its documentation. A new release may change it."""

import dataclasses

import pytest
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner
from coffea.processor.executor import WorkItem

from inomass.running.runner import READING_FAILED
from samples import random_columns, write_tree

FIELDS = {
    "dataset": "input",
    "treename": "Events",
    "entrystart": 0,
    "entrystop": 5,
    "fileuuid": b"",
}


def test_a_work_item_has_the_fields_that_run_gives_it():
    names = {field.name for field in dataclasses.fields(WorkItem)}
    assert names >= {*FIELDS, "filename", "usermeta", "preload"}


def test_the_text_of_an_error_says_whether_reading_failed(tmp_path):
    def text(path, **changes):
        runner = Runner(IterativeExecutor(status=False, retries=0), schema=BaseSchema)
        with pytest.raises(Exception, match="Failed") as caught:
            runner.run([WorkItem(filename=str(path), **FIELDS | changes)], lambda events: 1 / 0)
        return str(caught.value)

    path = write_tree(tmp_path / "in.root", random_columns(5))
    assert text(tmp_path / "absent.root").startswith(READING_FAILED[0])
    assert text(path, treename="Absent").startswith(READING_FAILED[1])
    assert not text(path).startswith(READING_FAILED)
