import sys
import tomllib

import awkward as ak
import numpy as np
import pytest

from inomass import InputError, load_config, run, simulate
from inomass.masses.fastsim.dibosons import diboson_bank
from inomass.masses.moment_likelihood import _MODEL_ACCURACY
from inomass.simulation.standard_model import rates, stored
from inomass.simulation.standard_model.backgrounds import DATASETS, Part, detected, prepared
from inomass.simulation.standard_model.fakes import fake_weights, with_fakes
from inomass.simulation.standard_model.stored import stored_events
from samples import PROJECT

LHC = PROJECT / "datasets" / "lhc.toml"


def test_it_needs_no_generator_and_serves_a_detector_without_jets(tmp_path, monkeypatch):
    for name in ("pythia8mc", "fastjet"):
        monkeypatch.setitem(sys.modules, name, None)
    config = {"detector": {"met_resolution": 30}, "selection": {"min_dilepton_met": 150}}
    made = simulate(tmp_path, processes={"standard_model": 3000}, config=config, energy=13.6)
    described = tomllib.loads(made.description.read_text())["datasets"]
    assert list(described) == ["diboson", "top", "z_tautau", "fakes"]
    for name, table in described.items():
        assert (table["process"], table["energy"], table["role"]) == (name, 13.6, "background")
        assert table["covers"] == {"min_dilepton_met": 150, "min_met": 50, "min_lepton_pt": 3}
        assert table["uncertainty"] == rates.UNCERTAINTIES[name]
    summary = run(made, tmp_path / "out", config=config, executor="iterative")["datasets"]
    assert all(each["dilepton"] for each in summary.values())
    assert [bool(each["trilepton"]) for each in summary.values()] == [True, True, False, True]


@pytest.mark.parametrize("name", ["lhc", "hl_lhc"])
def test_the_shipped_selections_lie_in_the_range_that_it_covers(name):
    config = load_config(LHC.with_stem(name))
    assert config.generator.processes == ("signal", "standard_model")
    assert config.selection.min_dilepton_met >= max(120, 5 * config.detector.met_resolution)
    assert min(config.selection.min_met / 50, config.muon.min_pt / 3) >= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"processes": "standard_model", "energy": 100}, "13 to 14 TeV, and not 100"),
        ({"processes": ["standard_model", "wz"]}, "wz, which would count twice"),
    ],
)
def test_what_it_cannot_be_is_refused(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, **arguments)


def test_stored_events_come_back_whichever_way_they_were_turned(tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    original = stored_events("top").take(np.arange(500))
    stored.store_events({"some": original.turned(rng.uniform(0, 6, 500))}, tmp_path / "some.npz")
    monkeypatch.setattr(stored, "PATH", tmp_path / "some.npz")
    again = stored_events.__wrapped__("some")
    for name in ("leptons", "jets"):
        one, other = getattr(original, name), getattr(again, name)
        assert np.array_equal(one[:2], other[:2])
        assert np.allclose(one.momenta, other.momenta)
    assert all(map(np.allclose, original[2:], again[2:]))


def test_the_rate_follows_the_energy_as_that_of_top_pairs_does():
    """At NNLO they have 832 pb at 13 TeV and 985 pb at 14 (LHC Top Working Group)."""
    part = Part("top", (1, 2), fakes=1)
    low, high = (
        prepared(part, tev, 0.3, np.random.default_rng(1)).weight.sum() for tev in (13, 14)
    )
    assert high / low == pytest.approx(985 / 832, abs=0.025)


def test_merging_the_tries_of_an_event_keeps_the_rate_and_repeats_nothing():
    settings = tomllib.loads(LHC.read_text("utf-8")) | {"selection": {"min_dilepton_met": 200}}
    config, rng = load_config(settings), np.random.default_rng(2)
    events = prepared(DATASETS["top"][0], 13, 0.1, rng)
    events = events._replace(weight=np.ones(len(events.weight)))

    def untagged_pairs(tries):
        seen, weight, origin = detected(Part("top", tries=tries), events, config, rng)
        pair = ak.num(seen.electrons) + ak.num(seen.muons) == 2
        wanted = np.asarray(pair & (seen.met.pt > 200) & ~ak.any(seen.jets.b_tagged, axis=1))
        return weight[wanted], origin[wanted]

    (once, _), (often, origin) = untagged_pairs(1), untagged_pairs(12)
    assert often.sum() == pytest.approx(once.sum(), abs=3 * np.sqrt(once.sum()))
    assert len(set(origin)) == len(origin) > 3 * len(once) > 300


@pytest.mark.parametrize(("process", "prompt", "power"), [("w", 1, 3.5), ("z", 2, 2.5)])
def test_a_non_prompt_lepton_has_its_rate_and_its_spectrum(process, prompt, power):
    model = rates.NonPrompt({process: 0.01}, electrons=2.0, power=3.5, third_power=2.5)
    events = with_fakes(stored_events(process), 1, np.random.default_rng(3))
    weight = fake_weights(events, 1, process, model)
    fakes = events.leptons.take(np.arange(prompt, len(events.leptons.event), prompt + 1))
    muon, above = np.abs(fakes.pdg_id) == 13, np.hypot(*fakes.momenta.T[:2]) > 6
    assert [np.mean(weight * each) for each in (muon, ~muon, muon & above)] == pytest.approx(
        [0.01, 0.02, 0.01 * 2 ** (1 - power)], rel=0.05
    )
    assert np.mean(np.sign(fakes.pdg_id)) == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize(("min_pt", "min_met"), [(9, 50), (4, 125)])
def test_the_mass_fits_dibosons_are_worth_the_events_that_its_errors_assume(min_pt, min_met):
    bank = diboson_bank()
    pt = np.hypot(bank.momenta[..., 0], bank.momenta[..., 1])
    leptons = ((pt > min_pt) & (np.abs(bank.momenta[..., 2]) < pt * np.sinh(2.5))).sum(axis=1)
    weight = bank.cross_sections.sum(axis=1)[(leptons == 3) & (bank.invisible[:, 0] > min_met)]
    assert weight.sum() ** 2 / (weight @ weight) > _MODEL_ACCURACY["dibosons"][0]


@pytest.mark.slow
@pytest.mark.parametrize("search", ["2l", "3l"])
def test_it_agrees_with_atlas(search, data, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(PROJECT / "tests" / "benchmarks")
    from atlas_backgrounds import CLASSES, REGIONS, atlas_yield, channels_of, our_yields

    ours = our_yields(search, tmp_path)
    for region in (each for each in REGIONS if each.search == search):
        channels = channels_of(region)
        atlas = {kind: sum(atlas_yield(search, c, kind) for c in channels) for kind in CLASSES}
        own = {kind: sum(ours[kind][c][0] for c in channels) for kind in ours}
        assert 1 / 1.5 < sum(own.values()) / sum(atlas.values()) < 1.5, region
        for kind in (each for each in own if atlas[each] > sum(atlas.values()) / 5):
            assert 1 / 2 < own[kind] / atlas[kind] < 2, (region, kind)
