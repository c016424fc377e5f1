from itertools import combinations

import awkward as ak
import numpy as np
import pytest
import vector

from inomass import InoMassProcessor, InputError, run
from inomass.output.reading import StoredRun
from samples import (
    columns_of,
    counts,
    event,
    histogram,
    lepton,
    random_columns,
    write_tree,
)

PLUS, MINUS = lepton(+1), lepton(-1)
THIRD = lepton(+1, pt=20, eta=1, phi=2)


def analyse(folder, events, **config):
    return run(write_tree(folder / "in.root", columns_of(events)), folder / "out", config=config)


def in_memory(events, **config):
    columns = ak.zip(columns_of(events), depth_limit=1)
    return InoMassProcessor(config).process(columns)["input"]


@pytest.mark.parametrize(
    ("one", "expected"),
    [
        (event([PLUS], [MINUS], met=0.0), (1, 0, 0)),
        (event([PLUS], [PLUS]), (0, 0, 0)),
        (event([PLUS, lepton(-1, pt=10.0)]), (0, 0, 0)),
        (event([], [PLUS, lepton(-1, pt=8.1)]), (1, 0, 0)),
        (event([PLUS, lepton(-1, eta=-2.45)]), (1, 0, 0)),
        (event([], [PLUS, lepton(-1, eta=-2.45)]), (0, 0, 0)),
        (event([PLUS, lepton(-1, track=0.9, neutral=2.9)]), (1, 0, 0)),
        (event([PLUS, MINUS], [lepton(+1, track=1.1)]), (1, 0, 0)),
        (event([PLUS, MINUS], [lepton(+1, neutral=3.1)]), (1, 0, 0)),
        (event([PLUS, MINUS], [THIRD]), (0, 1, 0)),
        (event([PLUS, MINUS], [THIRD], met=50.0), (0, 0, 0)),
        (event([PLUS, THIRD], [MINUS]), (0, 0, 0)),
        (event([PLUS, MINUS], [THIRD, MINUS]), (0, 0, 1)),
        (event([PLUS, THIRD], [MINUS, MINUS]), (0, 0, 0)),
        (event([PLUS, MINUS, THIRD], [PLUS, MINUS]), (0, 0, 0)),
    ],
)
def test_one_event_lands_in_its_channel(one, expected):
    assert counts({"datasets": {"input": in_memory([one])["cutflow"]}}) == expected


def test_pairs_of_equal_charge_have_histograms_of_their_own():
    twin = PLUS | {"phi": np.pi}
    events = [
        event([PLUS, twin]),
        event([PLUS], [twin]),
        event([MINUS], [MINUS]),
        event([PLUS, MINUS]),
    ]
    histograms = in_memory(events)["histograms"]
    totals = [histograms[f"same_sign_mass_{name}"].sum().value for name in ("ee", "mumu", "emu")]
    assert totals == [1, 0, 2]


@pytest.mark.parametrize(
    ("muon", "distance", "trileptons"),
    [({}, 0.0, 1), ({}, 0.05, 0), ({"phi": 2.1}, 0.05, 1), ({"pfRelIso03_chg": 9.0}, 0.05, 0)],
)
def test_a_muon_that_is_also_stored_as_an_electron(muon, distance, trileptons):
    """In the last case the muon fails its own cuts, so the electron stays, with one partner."""
    one = event([THIRD], [MINUS, THIRD | {"eta": 1.01} | muon])
    flow = in_memory([one], electron={"min_muon_distance": distance})["cutflow"]
    assert (flow["trilepton"], flow["dilepton"]) == (trileptons, 1 - trileptons)


def test_a_muon_just_beyond_its_limit_in_eta_still_removes_its_electron():
    forward = THIRD | {"eta": 2.45}
    one = event([forward], [MINUS, forward])
    assert in_memory([one], electron={"min_muon_distance": 0.05})["cutflow"]["two_leptons"] == 0


@pytest.mark.parametrize("failing", [{"pt": 5.0}, {"eta": 3.0}, {"pfRelIso03_chg": 1.0}])
def test_a_bad_number_of_a_lepton_that_fails_anyway_does_not_matter(failing):
    extra = THIRD | failing | {"pfRelIso03_all": np.nan, "phi": np.inf}
    assert in_memory([event([PLUS, MINUS], [extra])])["cutflow"]["dilepton"] == 1


def test_missing_momentum_follows_the_lepton_scale():
    one = event([PLUS, MINUS], [THIRD], met=80.0, genWeight=1.0)
    output = in_memory([one], variations={"lepton_scale": 0.1})
    rows = ak.concatenate([output["candidates"][0], output["varied_candidates"][0]])
    np.testing.assert_allclose(rows.third.px / rows.third.px[0], [1, 1.1, 0.9])
    for axis in ("px", "py"):
        recoil = sum(rows[name, axis] for name in ("plus", "minus", "third", "met"))
        np.testing.assert_allclose(recoil, recoil[0])


def test_control_datasets_keep_their_pairs(tmp_path):
    events = [event([MINUS, PLUS]), event([], [PLUS, MINUS]), event([MINUS], [PLUS]), event([PLUS])]
    path = write_tree(tmp_path / "in.root", columns_of(events))
    run({"Z": {"files": [path], "metadata": {"role": "control"}}}, tmp_path / "out")
    pairs = StoredRun(tmp_path / "out").control_pairs(["Z"])
    assert pairs.flavour.tolist() == [11, 13, 0]
    np.testing.assert_allclose([pairs.plus[:, 0], -pairs.minus[:, 0], pairs.met[:, 0] / 2], 30)


def test_channels_and_pairings_equal_a_plain_loop(tmp_path):
    columns = random_columns(3000)
    summary = run(write_tree(tmp_path / "in.root", columns), tmp_path / "out")
    expected, masses, weights = np.zeros(3, int), [], []
    for row in ak.Array(columns).tolist():
        good = [
            (flavour, p["charge"], vector.obj(pt=p["pt"], eta=p["eta"], phi=p["phi"], mass=mass))
            for flavour, pt, eta, mass in [
                ("Electron", 10, 2.5, 5.11e-4),
                ("Muon", 8, 2.4, 0.105658),
            ]
            for p in row[flavour]
            if p["pt"] > pt and abs(p["eta"]) < eta and p["pfRelIso03_chg"] * p["pt"] < 1
            if (p["pfRelIso03_all"] - p["pfRelIso03_chg"]) * p["pt"] < 3
        ]
        pairs = [(a, b) for a, b in combinations(good, 2) if a[0] == b[0] and a[1] != b[1]]
        disjoint = any(len({id(p) for p in a + b}) == 4 for a, b in combinations(pairs, 2))
        met = row["MET_pt"] > 50
        trilepton = len(good) == 3 and bool(pairs) and met
        dilepton = len(good) == 2 and good[0][1] != good[1][1]
        expected += dilepton, trilepton, len(good) == 4 and disjoint and met
        masses += [(a[2] + b[2]).mass for a, b in pairs * trilepton]
        weights += [row["genWeight"]] * len(pairs) * trilepton

    assert counts(summary) == tuple(expected)
    candidates = ak.from_parquet(tmp_path / "out" / "candidates.parquet")
    np.testing.assert_allclose(np.sort(candidates.m_ll), np.sort(masses), rtol=1e-9)
    filled = histogram(tmp_path / "out", "trilepton_pair_mass")
    assert min(weights) < 0
    for power, content in ((1, filled.values()), (2, filled.variances())):
        plain = np.histogram(masses, filled.axes[0].edges, weights=np.power(weights, power))[0]
        np.testing.assert_allclose(content, plain, atol=1e-9)


def test_flavour_subtraction_with_an_efficiency_ratio(tmp_path):
    events = [event([PLUS, MINUS])] * 3 + [event([], [PLUS, MINUS])] * 8 + [event([PLUS], [MINUS])]
    analyse(tmp_path, events, selection={"efficiency_ratio": 2.0})
    total = histogram(tmp_path / "out", "dilepton_mass_subtracted").sum()
    assert (total.value, total.variance) == (2 * 3 + 8 / 2 - 1, 4 * 3 + 8 / 4 + 1)


def test_collinear_muons_need_double_precision(tmp_path):
    muons = [lepton(charge, pt=500.0, eta=2.3, phi=phi) for charge, phi in ((1, 0), (-1, 0.002))]
    columns = columns_of([event([], muons)])
    columns["Muon"] = ak.values_astype(columns["Muon"], np.float32)
    run(write_tree(tmp_path / "in.root", columns), tmp_path / "out")
    assert histogram(tmp_path / "out", "dilepton_mass_mumu")[1.02j].value == 1


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_events_with_bad_numbers_are_counted_as_rejected(tmp_path, bad):
    events = [event([PLUS, MINUS | {name: bad}], genWeight=1.0) for name in PLUS]
    events += [
        event([PLUS, MINUS], met=met, genWeight=w) for met, w in [(bad, 1), (1, bad), (1, 2)]
    ]
    record = analyse(tmp_path, events)["datasets"]["input"]
    assert (record["events"], record["cutflow"]["finite"], record["dilepton"]) == (9, 1, 1)
    assert histogram(tmp_path / "out", "dilepton_mass_ee").sum(flow=True).value == 2


def test_a_value_beyond_an_axis_stays_in_the_flow_bin(tmp_path):
    analyse(tmp_path, [event([lepton(+1, pt=900.0), MINUS])])
    assert histogram(tmp_path / "out", "dilepton_mass_ee").values(flow=True)[-1] == 1


def test_too_many_leptons_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"in\.root.*1001 entries.*limit is 1000"):
        analyse(tmp_path, [event([PLUS] * 1001)])


def test_four_lepton_mass_of_recorded_cms_events(tmp_path, data):
    events, published = [], []
    for path in sorted(data.glob("real/*_201?.csv")):
        for row in np.genfromtxt(path, delimiter=",", names=True):
            leptons = {11: [], 13: []}
            for i in "1234":
                p = vector.obj(px=row["px" + i], py=row["py" + i], pz=row["pz" + i])
                leptons[abs(row["PID" + i])].append(lepton(row["Q" + i], p.pt, p.eta, p.phi))
            events.append(event(*leptons.values()))
            published.append(row["M"])
    loose = {"min_pt": 0, "max_abs_eta": 5}
    assert counts(analyse(tmp_path, events, electron=loose, muon=loose)) == (0, 0, 278)
    table = ak.from_parquet(tmp_path / "out" / "four_leptons.parquet")
    np.testing.assert_allclose(table.m_4l, np.array(published)[table.event], atol=0.01, rtol=0)


@pytest.mark.parametrize(("role", "kept"), [("signal", 1), ("control", 2)])
def test_the_dilepton_met_cut_spares_a_control_dataset(tmp_path, role, kept):
    events = [event([PLUS, second], met=met) for second in (MINUS, THIRD) for met in (100.0, 101.0)]
    path = write_tree(tmp_path / "in.root", columns_of(events))
    fileset = {"input": {"files": [path], "metadata": {"role": role}}}
    summary = run(fileset, tmp_path / "out", config={"selection": {"min_dilepton_met": 100.0}})
    assert (
        counts(summary)[0] == histogram(tmp_path / "out", "same_sign_mass_ee").sum().value == kept
    )
    if role == "control":
        assert len(StoredRun(tmp_path / "out").control_pairs(["input"]).met) == 2
