import json
from itertools import product

import awkward as ak
import numpy as np
import pytest

from inomass import InputError, run
from inomass.events.filters import LumiMask
from samples import PROJECT, columns_of, counts, describe, event, lepton, write_tree

PAIR = [lepton(+1), lepton(-1)]
PRIMARY = [{"name": "first", "triggers": ["HLT_A"]}, {"name": "second", "triggers": ["HLT_B"]}]


def analyse(folder, events, **selection):
    path = write_tree(folder / "in.root", columns_of(events))
    return run(path, folder / "out", config={"selection": selection})


@pytest.mark.parametrize(("weight", "kept"), [({}, 3), ({"genWeight": 1.0}, 6)])
def test_luminosity_mask_applies_to_recorded_data_only(tmp_path, weight, kept):
    mask = tmp_path / "mask.json"
    mask.write_text('{"7": [[2, 3], [9, 9]]}', encoding="utf-16")
    blocks = [(7, 1), (7, 2), (7, 3), (7, 4), (7, 9), (8, 2)]
    events = [event(PAIR, run=number, luminosityBlock=block, **weight) for number, block in blocks]
    assert counts(analyse(tmp_path, events, lumi_mask=mask))[0] == kept


def test_the_real_luminosity_mask(data):
    (path,) = data.glob("real/Cert_*.txt")
    mask, blocks = LumiMask(path), np.arange(3000)
    for number, ranges in list(json.loads(path.read_text()).items())[::20]:
        expected = [any(low <= block <= high for low, high in ranges) for block in blocks]
        assert mask(np.full(3000, int(number)), blocks).tolist() == expected


@pytest.mark.parametrize("text", ["[]", '{"x": []}', '{"1": [[3, 2]]}', '{"1": [], "1": []}', "{"])
def test_a_wrong_luminosity_mask_is_refused(tmp_path, text):
    (tmp_path / "mask.json").write_text(text)
    with pytest.raises(InputError, match=r"mask\.json: "):
        LumiMask(tmp_path / "mask.json")


def test_any_trigger_and_every_filter_is_required(tmp_path):
    names = "HLT_A", "HLT_B", "Flag_a", "Flag_b"
    events = [
        event(PAIR, **dict(zip(names, flags, strict=True)))
        for flags in product([False, True], repeat=4)
    ]
    summary = analyse(tmp_path, events, triggers=[*names[:2], "HLT_Gone"], filters=names[2:])
    assert counts(summary)[0] == 3
    assert summary["warnings"] == ["the trigger HLT_Gone is missing and counts as not fired"]
    with pytest.raises(InputError, match="none of the triggers HLT_Gone"):
        analyse(tmp_path, events, triggers=["HLT_Gone"])


def test_a_collision_in_two_primary_datasets_counts_once(tmp_path):
    fired = [(True, False), (True, True), (False, True)]
    events = [event(PAIR, HLT_A=a, HLT_B=b) for a, b in fired]
    recorded = {"first": events[:2], "second": events[1:]}
    tables = {
        name: {"role": "data", "files": [write_tree(tmp_path / f"{name}.root", columns_of(each))]}
        for name, each in recorded.items()
    }
    config = {"selection": {"primary_datasets": PRIMARY}}
    summary = run(describe(tmp_path / "sets.toml", tables), tmp_path / "out", config=config)
    assert [counts(summary, name)[0] for name in recorded] == [2, 1]
    with pytest.raises(InputError, match="in none of the primary datasets"):
        run(tmp_path / "first.root", tmp_path / "out", config=config)


def test_b_jet_veto_spares_soft_forward_untagged_and_lepton_jets(tmp_path):
    tagged = {"pt": 40.0, "eta": 1.0, "phi": 1.5, "score": 0.9}
    changes = [{}, {"pt": 20.0}, {"eta": 2.6}, {"score": 0.1}, {"eta": 0.1, "phi": -3.1}]
    events = [event(PAIR, Jet=[tagged | change]) for change in changes]
    summary = analyse(tmp_path, events, b_jet_veto={"tagger": "score", "threshold": 0.5})
    assert counts(summary)[0] == 4


def test_lepton_identification(tmp_path):
    events = [
        event([lepton(+1, cutBased=level)], [lepton(-1, tightId=tight)])
        for level, tight in product([2, 3, 4], [False, True])
    ]
    path = write_tree(tmp_path / "in.root", columns_of(events))
    config = {"electron": {"id": {"cutBased": 3}}, "muon": {"id": {"tightId": True}}}
    assert counts(run(path, tmp_path / "out", config=config))[0] == 2


def test_a_missing_id_branch_lists_the_likely_names(tmp_path):
    events = [event([lepton(+1, mvaIso_WP90=True)], [lepton(-1)])]
    path = write_tree(tmp_path / "in.root", columns_of(events))
    config = {"electron": {"id": {"mvaFall17V2Iso_WP90": True}}}
    with pytest.raises(InputError, match=r"no branch Electron_mvaFall17V2Iso_WP90.*mvaIso_WP90"):
        run(path, tmp_path / "out", config=config)


@pytest.mark.parametrize("configuration", ["cms", "soft_leptons"])
@pytest.mark.parametrize("name", ["nano_dy", "nano_tt_v15"])
def test_shipped_selections_run_on_real_files(tmp_path, data, configuration, name):
    config = PROJECT / "datasets" / f"{configuration}.toml"
    flow = run(data / f"real/{name}.root", tmp_path, config=config)["datasets"]["input"]["cutflow"]
    assert flow["events"] >= flow["filters"] > flow["trigger"] >= flow["b_jet_veto"]
    assert len(ak.from_parquet(tmp_path / "candidates.parquet")) >= flow["trilepton"]
