"""Small event files, and ways to look at what the analysis makes of them."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.processor import IterativeExecutor, Runner

from inomass import InoMassProcessor, load_config, save
from inomass.output.names import histogram_key, root_directory
from inomass.output.reading import StoredRun
from inomass.results import analysis, document

PROJECT = Path(__file__).parent.parent
LEPTON_FIELDS = ("pt", "eta", "phi", "charge", "pfRelIso03_chg", "pfRelIso03_all")


def slow(*values):
    """A case of a test that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def lepton(charge, pt=30.0, eta=0.0, phi=None, track=0.0, neutral=0.0, **others):
    """Isolation sums are in GeV. By default a pair is back to back, with a mass of 60 GeV."""
    phi = (0.0 if charge > 0 else np.pi) if phi is None else phi
    values = pt, eta, phi, charge, track / pt, (track + neutral) / pt
    return dict(zip(LEPTON_FIELDS, values, strict=True)) | others


def event(electrons=(), muons=(), met=60.0, **others):
    return {"Electron": list(electrons), "Muon": list(muons), "MET_pt": met} | others


def columns_of(events):
    """NanoAOD columns from a list of `event`s."""
    columns = _scalars(len(events))
    for name in events[0]:
        values = [each[name] for each in events]
        if not isinstance(values[0], list):
            columns[name] = np.array(values)
            continue
        flat = [item for items in values for item in items]
        fields = flat[0] if flat else LEPTON_FIELDS
        records = ak.zip({key: np.array([item[key] for item in flat]) for key in fields})
        columns[name] = ak.unflatten(records, [len(items) for items in values])
    return columns


def random_columns(size, seed=1):
    """Events with no physics in them, of which every cut removes some, and some weigh below 0."""
    rng = np.random.default_rng(seed)
    columns = _scalars(size, first=seed * 10**6)
    for name in ("Electron", "Muon"):
        counts = rng.poisson(1.9, size)
        total = counts.sum()
        track = rng.exponential(0.012, total)
        values = (
            3 + rng.exponential(25, total),
            rng.normal(0, 1.2, total),
            rng.uniform(-np.pi, np.pi, total),
            rng.choice([-1, 1], total),
            track,
            track + rng.exponential(0.03, total),
        )
        flat = {key: each.astype("f4") for key, each in zip(LEPTON_FIELDS, values, strict=True)}
        flat |= {"charge": values[3].astype("i4"), "mass": np.zeros(total, "f4")}
        columns[name] = ak.unflatten(ak.zip(flat), counts)
    return columns | {
        "MET_pt": rng.exponential(80, size).astype("f4"),
        "MET_phi": rng.uniform(-np.pi, np.pi, size).astype("f4"),
        "genWeight": rng.normal(1, 0.7, size).astype("f4"),
    }


def _scalars(size, first=0):
    return {
        "run": np.ones(size, np.uint32),
        "luminosityBlock": np.ones(size, np.uint32),
        "event": np.arange(first, first + size, dtype=np.uint64),
        "MET_phi": np.zeros(size),
    }


def without(columns, *names):
    return {name: column for name, column in columns.items() if name not in names}


def recorded_columns(size, seed=1, run=300_000):
    return without(random_columns(size, seed), "genWeight") | {"run": np.full(size, run, np.uint32)}


def isolation(leptons):
    """The track and neutral sums of NanoAOD's leptons, in GeV."""
    track = leptons.pfRelIso03_chg * leptons.pt
    return track, leptons.pfRelIso03_all * leptons.pt - track


def delphes_columns(nano):
    """The same events under the names that Delphes gives them."""
    names = {"MissingET.MET": "MET_pt", "MissingET.Phi": "MET_phi", "Event.Weight": "genWeight"}
    columns = {name: ak.singletons(nano[source]) for name, source in names.items()}
    for name in ("Electron", "Muon"):
        own = nano[name]
        fields = "PT", "Eta", "Phi", "Charge", "SumPtCharged", "SumPtNeutral"
        values = own.pt, own.eta, own.phi, own.charge, *isolation(own)
        columns |= {f"{name}.{field}": each for field, each in zip(fields, values, strict=True)}
    return columns


def rows_of(columns, rows):
    return {name: column[rows] for name, column in columns.items()}


def as_events(columns):
    """The columns as the processor takes them, without a file."""
    return ak.zip(columns, depth_limit=1)


def analyse(columns, config=None):
    return InoMassProcessor(config).process(as_events(columns))["input"]


def own_runner(path, tree, schema, folder):
    """The summary of a file that a user's own Runner has read."""
    runner = Runner(IterativeExecutor(status=False), schema=schema)
    return save(runner({"input": {"files": {str(path): tree}}}, InoMassProcessor()), folder)


def fitted(folder, config=None):
    """What `fit` returns, without the plots, which take it longer than an edge does."""
    run = StoredRun(folder)
    return document.result_document(analysis.analyse(run, load_config(config, base=run.config)))


def write_tree(path, columns, *, tree="Events", runs=None, basket=None):
    """A TTree, with a `Runs` tree if its columns are given."""
    size = len(next(iter(columns.values())))
    with path.open("w+b") as handle, uproot.recreate(handle) as file:
        made = file.mktree(tree, {name: ak.type(each).content for name, each in columns.items()})
        for start in range(0, size, basket or size or 1):
            stop = start + (basket or size)
            made.extend({name: each[start:stop] for name, each in columns.items()})
        if runs:
            arrays = {name: np.array(values) for name, values in runs.items()}
            file.mktree("Runs", {name: each.dtype for name, each in arrays.items()}).extend(arrays)
    return path


def isolated(source, rows, cone, path):
    """A file with some `rows` of `source`, less each lepton that has another within `cone`."""
    with uproot.open(source) as file:
        events = file["Events"].arrays(how="zip", entry_start=rows.start, entry_stop=rows.stop)
    columns = {name: events[name] for name in events.fields if name not in ("nElectron", "nMuon")}
    every = ak.concatenate([events[name][["eta", "phi"]] for name in ("Electron", "Muon")], axis=1)
    for name in ("Electron", "Muon"):
        own, other = ak.unzip(ak.cartesian([events[name], every], nested=True))
        turn = (own.phi - other.phi + np.pi) % (2 * np.pi) - np.pi
        near = np.hypot(own.eta - other.eta, turn) < cone
        columns[name] = events[name][ak.sum(near, axis=2) <= 1]  # Each is near itself.
    return write_tree(path, columns)


def describe(path, datasets, luminosity=1.0):
    """A dataset description. JSON spells these values as TOML does."""
    lines = [f"luminosity = {luminosity}"]
    for name, table in datasets.items():
        lines.append(f"[datasets.{json.dumps(name)}]")
        lines += [f"{key} = {json.dumps(value, default=str)}" for key, value in table.items()]
    path.write_text("\n".join(lines))
    return path


def counts(summary, dataset="input"):
    record = summary["datasets"][dataset]
    return record["dilepton"], record["trilepton"], record["four_lepton"]


def histogram(folder, name, dataset="input", systematic="nominal"):
    with (folder / "histograms.root").open("rb") as handle, uproot.open(handle) as file:
        return file[root_directory(dataset)][histogram_key(name, systematic)].to_hist()


def assert_same_histograms(first, second):
    assert first.keys() == second.keys()
    for name, each in first.items():
        for part in ("value", "variance"):
            own, other = (h.view(flow=True)[part] for h in (each, second[name]))
            np.testing.assert_allclose(own, other, rtol=1e-10, atol=1e-10, err_msg=name)


def assert_same_outputs(first, second):
    """Counts exactly, and everything else to rounding."""
    runs = StoredRun(first), StoredRun(second)
    assert list(runs[0].summary.datasets) == list(runs[1].summary.datasets)
    for dataset in runs[0].summary.datasets:
        own, other = (run.tally(dataset) for run in runs)
        assert own.cutflow == other.cutflow
        np.testing.assert_allclose(*([*t.weighted_cutflow.values()] for t in (own, other)))
        assert_same_histograms(own.histograms, other.histograms)
        own, other = (run.candidates([dataset]) for run in runs)
        np.testing.assert_array_equal(own.event_number, other.event_number)
        np.testing.assert_allclose(own.weight, other.weight)
        np.testing.assert_allclose(own.candidates.third, other.candidates.third)
