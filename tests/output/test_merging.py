import json

import pytest

from inomass import InputError, merge, run
from samples import assert_same_outputs, describe, random_columns, write_tree


@pytest.fixture
def job(tmp_path):
    for seed in (1, 2):
        runs = {"genEventSumw": [1000.0 * seed**3]}
        write_tree(tmp_path / f"{seed}.root", random_columns(500, seed), runs=runs)

    def call(name, *files, cross_section=2.0, min_met=50):
        table = {"role": "background", "cross_section": cross_section, "files": files}
        config = {"selection": {"min_met": min_met}, "variations": {"met_scale": 0.1}}
        run(describe(tmp_path / "sets.toml", {"mc": table}), tmp_path / name, config=config)
        return tmp_path / name

    return call


def test_merged_jobs_equal_one_job_with_its_normalisation(tmp_path, job, cli):
    assert cli("merge", job("a", "1.root"), job("b", "2.root"), "-o", tmp_path / "sum").status == 0
    assert_same_outputs(tmp_path / "sum", job("whole", "1.root", "2.root"))


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("1.root", {}, r"overlaps with .* both read .*1\.root"),
        ("2.root", {"min_met": 60}, r"configuration differs .* in \[selection\]"),
        ("2.root", {"cross_section": 3.0}, "another role or normalisation"),
    ],
)
def test_jobs_that_do_not_belong_together(tmp_path, job, file, change, message):
    with pytest.raises(InputError, match=message):
        merge([job("a", "1.root"), job("b", file, **change)], tmp_path / "sum")
    assert not (tmp_path / "sum").exists()


def test_a_job_is_neither_added_twice_nor_overwritten(tmp_path, job):
    first = job("a", "1.root")
    with pytest.raises(InputError, match="overlaps"):
        merge([first, first], tmp_path / "sum")
    with pytest.raises(InputError, match="choose another output"):
        merge([first, job("b", "2.root")], first)


def test_the_result_shows_itself_in_a_notebook_and_keeps_names_as_text(tmp_path):
    path = write_tree(tmp_path / "in.root", random_columns(1200))
    run({"<b>WZ": [path]}, tmp_path / "job")
    summary = merge(str(tmp_path / "job"), str(tmp_path / "sum"))
    assert summary == json.loads((tmp_path / "sum/summary.json").read_text())
    assert "<td>&lt;b&gt;WZ</td><td>signal</td><td>1,200</td>" in summary._repr_html_()
    with pytest.raises(InputError, match="no folder"):
        merge([], tmp_path / "sum")


def test_a_backgrounds_class_and_coverage_are_stored_and_merged(tmp_path):
    for job in (1, 2):
        write_tree(tmp_path / f"{job}.root", random_columns(50, job))
        (tmp_path / "sets.toml").write_text(
            f'[datasets.mine]\nfiles = ["{job}.root"]\nrole = "background"\n'
            'process = "fakes"\ncovers = { min_met = 50 }'
        )
        run(tmp_path / "sets.toml", tmp_path / str(job))
    sample = merge([tmp_path / "1", tmp_path / "2"], tmp_path / "sum")["datasets"]["mine"]["sample"]
    assert (sample["process"], sample["covers"]) == ("fakes", {"min_met": 50})

    foreign = {"mine": {"files": [tmp_path / "1.root"], "metadata": {"process": "ttbar"}}}
    assert "process" not in run(foreign, tmp_path / "other")["datasets"]["mine"]["sample"]
