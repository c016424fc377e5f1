"""Any Runner's output is as good as the command's."""

import pickle

import awkward as ak
import distributed
import hist
import numpy as np
import pytest
from coffea import processor

import inomass
from inomass import InoMassProcessor, InputError, merge
from inomass.output.reading import StoredRun
from inomass.running.executors import local_cluster
from inomass.studies.demo import SAMPLE
from samples import assert_same_outputs, fitted, random_columns, recorded_columns, slow, write_tree

CONFIG = {"weights": {"luminosity": 3.0}, "fit": {"measure_masses": False}}
COLUMNS = random_columns(2000)


def runner(executor=None, **options):
    executor = executor or processor.IterativeExecutor(status=False, retries=0)
    return processor.Runner(executor, metadata_cache={}, **options)


def one_skim(folder, runs=1e4):
    path = write_tree(folder / "in.root", COLUMNS, runs=runs and {"genEventSumw": [runs]})
    return {"mc": {"files": {str(path): "Events"}, "metadata": {"xsec": 2.0}}}


@pytest.fixture(scope="module")
def by_command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    signal = {"files": {str(SAMPLE / "signal.root"): "Events"}, "metadata": {"role": "data"}}
    fileset = {"data": signal} | one_skim(folder, runs=1e9)
    inomass.run(fileset, folder, config=CONFIG)
    return fileset, folder, fitted(folder)


@pytest.mark.parametrize("kind", ["futures", slow("dask")])
def test_a_users_runner_then_save_and_fit_equal_the_command(tmp_path, by_command, kind):
    fileset, folder, expected = by_command
    instance, options = InoMassProcessor(CONFIG), {"status": False}
    if kind == "futures":
        output = runner(processor.FuturesExecutor(workers=2, **options), chunksize=30_000)(
            fileset, instance
        )
    else:
        with local_cluster(1) as cluster, distributed.Client(cluster) as client:
            output = runner(processor.DaskExecutor(client=client, **options), chunksize=30_000)(
                fileset, instance
            )
    summary = inomass.save(output, tmp_path)
    assert summary["datasets"]["mc"]["scale"] == pytest.approx(2 * 1000 * 3 / 1e9)
    assert_same_outputs(tmp_path, folder)
    assert inomass.fit(tmp_path)["edge"]["value"] == pytest.approx(expected["edge"]["value"])


def test_part_of_a_file_gets_its_share_of_the_sum_of_weights(tmp_path):
    output = runner(chunksize=500, maxchunks=1)(one_skim(tmp_path), InoMassProcessor(CONFIG))
    assert inomass.save(output, tmp_path / "out")["datasets"]["mc"]["scale"] == pytest.approx(2.4)


@pytest.mark.parametrize("runs", [1e4, None])
def test_events_masked_by_another_processor_keep_their_scale_and_say_so(tmp_path, runs):
    inner = InoMassProcessor({"weights": CONFIG["weights"]})
    output = runner()(one_skim(tmp_path, runs), lambda e: inner.process(e[e.MET.pt > 70]))
    summary = inomass.save(output, tmp_path / "out")
    total = runs or COLUMNS["genWeight"].sum()
    assert summary["datasets"]["mc"]["scale"] == pytest.approx(6000 / total)
    assert "mask" in summary["config"]["selection"]["cut"]


def test_a_runner_counts_a_collision_once_too(tmp_path):
    paths = [str(write_tree(tmp_path / f"{n}.root", recorded_columns(300))) for n in (1, 2)]
    both, one = (
        inomass.save(
            runner()({"data": each}, InoMassProcessor(), treename="Events"), tmp_path / "o"
        )
        for each in (paths, paths[:1])
    )
    assert both["datasets"]["data"]["dilepton"] == one["datasets"]["data"]["dilepton"] > 0


def test_what_cannot_be_saved_is_refused(tmp_path):
    with pytest.raises(InputError, match="takes the output of an InoMassProcessor"):
        inomass.save({"mc": {"histograms": {}}}, tmp_path / "out")
    output = runner()(one_skim(tmp_path), InoMassProcessor(CONFIG, keep_candidates=False))
    with pytest.raises(InputError, match="keep_candidates=True"):
        inomass.save(output, tmp_path / "out")


def test_own_histograms_are_stored_scaled_and_merged(tmp_path):
    own = {
        "muon/pt": ("dilepton", hist.axis.Variable([0, 20, 50]), lambda events: events.Muon.pt),
        "muons": ("trilepton", hist.axis.IntCategory([1, 2]), lambda e: ak.num(e.Muon)),
    }
    fileset = one_skim(tmp_path)
    inomass.run(fileset, tmp_path / "out", config=CONFIG, histograms=own)
    merge([tmp_path / "out"], tmp_path / "merged")
    unscaled = runner()(fileset, InoMassProcessor(histograms=own))["mc"]["histograms"]
    stored = StoredRun(tmp_path / "merged").tally("mc").histograms
    for name in own:
        np.testing.assert_allclose(stored[name].values(), 0.6 * unscaled[name].values())
        assert stored[name].values().all()


def test_a_pickled_output_of_release_2_is_saved(tmp_path):
    """Its records lack the fields that were added since, and it has no events without a pair."""
    output = runner()(one_skim(tmp_path), InoMassProcessor(CONFIG))
    dataset = output["mc"]
    (chunk,), (settings,) = dataset["chunks"], dataset["settings"]
    for record, names in (
        (chunk, ("dataset", "generated", "checks")),
        (chunk.file, ("collections", "cross_section")),
        (chunk.declared, ("weight_branch", "loose_leptons", "energy", "point_factors")),
        (settings.config.selection, ("min_dilepton_met",)),
        (dataset, ("no_ossf",)),
        (dataset["cutflow"], ("no_ossf",)),
        (dataset["weighted_cutflow"], ("no_ossf",)),
        (dataset["histograms"], ("no_ossf_pair_mass",)),
    ):
        for name in names:
            del (record if isinstance(record, dict) else vars(record))[name]
    chunk.tables.remove("no_ossf")
    summary = inomass.save(pickle.loads(pickle.dumps(output)), tmp_path / "out")
    assert summary["datasets"]["mc"]["scale"] == pytest.approx(0.6)
    assert StoredRun(tmp_path / "out").no_ossf_events(["mc"]) is None
