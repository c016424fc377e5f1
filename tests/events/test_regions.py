import itertools
import json
import math

import awkward as ak
import numpy as np
import pytest
import vector
from coffea import processor

import inomass
import toy_workspaces as toy
from inomass import InoMassProcessor, InputError, load_config, run
from inomass.documents import read_json
from samples import PROJECT, columns_of, describe, event, lepton, random_columns, write_tree

ATLAS_2L, ATLAS_3L = (PROJECT / f"datasets/atlas_{name}.toml" for name in ("2l", "3l"))
SOFT = {"electron": {"min_pt": 3.0}, "muon": {"min_pt": 3.0}}


def jet(pt, phi=np.pi, eta=0.0, tag=0.0):
    return {"pt": pt, "eta": eta, "phi": phi, "mass": 5.0, "btagDeepFlavB": tag}


def random_jets(size, seed=2):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(2, size)
    total = counts.sum()
    values = 15 + rng.exponential(40, total), rng.uniform(-3, 3, total), rng.normal(0, 1.8, total)
    flat = jet(*values, rng.random(total) ** 4) | {"mass": np.full(total, 5.0)}
    return ak.unflatten(ak.zip(flat), counts)


def search(channels, **tables):
    region = {"cuts": {"any": "met >= 0"}, "channels": channels}
    return SOFT | {"search": {"regions": {"all": region}, **tables}}


def filled(columns, config, histogram="region_yields"):
    """The labels that these events enter, with their weights."""
    output = InoMassProcessor(config).process(ak.zip(columns, depth_limit=1))["input"]
    nominal = output["histograms"][histogram][{"systematic": "nominal"}]
    return {name: w for name, w in zip(nominal.axes[0], nominal.values(), strict=True) if w}


def test_two_soft_muons_against_a_jet_enter_their_channel_and_each_cut_bites():
    muons = lepton(1, 12, 0.5, 0.2), lepton(-1, 9, -0.6, -0.2)  # A mass of 12.7 GeV.
    events = [
        event(muons=muons, met=250.0, Jet=[jet(270)]),
        event(muons=muons, met=100.0, Jet=[jet(120)]),
        event(muons=muons, met=250.0, Jet=[jet(270), jet(40, 0.3, 2)]),
        event(muons=muons, met=250.0, Jet=[jet(270), jet(25, 2, tag=0.9)]),
        event(muons=(muons[0], muons[1] | {"charge": 1}), met=250.0, Jet=[jet(270)]),
    ]
    columns = columns_of(events)
    assert filled(columns, ATLAS_2L) == {"SRmm_eMLLe_hghmet_cuts": 1}
    flow = filled(columns, ATLAS_2L, "region_cutflow")
    steps = "two_leptons", "sfos", "met", "no_jet_along_met", "b_veto", "met_trigger"
    assert [flow[f"preselection/{step}"] for step in steps] == [5, 4, 3, 2, 1, 1]

    # Simulation, unlike the recorded events above, is weighted by the efficiencies.
    (weight,) = filled(columns | {"genWeight": np.full(5, 2.0)}, ATLAS_2L).values()
    assert weight == pytest.approx(2 * 0.775 * 0.76 / 0.95**2 * 0.73, rel=1e-3)


def test_three_leptons_enter_the_bin_of_their_lightest_pair():
    muons = lepton(1, 30, 0.0, 1.2), lepton(-1, 20, 0.0, 0.2)  # A mass of 23.5 GeV.
    electron = lepton(1, 14, 1.0, -0.5)
    soft = [each | {"pt": each["pt"] / 2.5} for each in (*muons, electron)]
    events = [
        event([electron], muons, met=70.0, Jet=[]),
        event(soft[2:], soft[:2], met=300.0, Jet=[jet(330)]),
    ]
    assert filled(columns_of(events), ATLAS_3L) == {"SRhigh_0Jd_cuts": 1, "SRhigh_nJa_cuts": 1}


@pytest.mark.parametrize(("name", "config"), [("2l", ATLAS_2L), ("3l_offshell", ATLAS_3L)])
def test_the_channels_are_those_of_the_published_likelihood(data, name, config):
    spec = read_json(data / f"published/atlas_{name}_bkg.json.gz")
    names = {each["name"] for each in spec["channels"]}
    wanted = {each for each in names if each.startswith("SR") and "track" not in each}
    assert set(load_config(config).search.channels) == wanted


@pytest.mark.parametrize(
    ("near", "overlap", "leptons_and_jets"),
    [
        (jet(45, 0.1), {}, (3, 0)),
        (jet(45, 0.1, tag=1.0), {}, (3, 0)),
        (jet(45, 0.1, tag=1.0), {"keep_b_jets": True}, (2, 1)),
        (jet(45, 0.35), {}, (2, 1)),
        (jet(45, 0.35), {"shrinking_cone": True}, (3, 1)),
        (jet(18, 0.3), {}, (3, 0)),
        (jet(35, 2.1), {}, (3, 0)),
        (jet(90, 2.1), {}, (2, 1)),
    ],
)
def test_overlap_removal(near, overlap, leptons_and_jets):
    muons = lepton(1, 30, phi=2.0), lepton(-1, 30, phi=-2.0)
    columns = columns_of([event([lepton(1, 40, phi=0.0)], muons, Jet=[near])])
    cut = "n_leptons == {} and n_jets == {}".format(*leptons_and_jets)
    assert filled(columns, search({"as expected": cut}, overlap=overlap)) == {"as expected": 1}


def one_event_s_variables(record):
    """The definitions, one event at a time, for events whose jets overlap nothing."""
    leptons = [
        (
            vector.obj(pt=each["pt"], eta=each["eta"], phi=each["phi"], mass=mass),
            code * each["charge"],
        )
        for name, mass, code in (("Electron", 0.000511, 11), ("Muon", 0.105658, 13))
        for each in record[name]
        if each["pt"] > 3 and abs(each["eta"]) < (2.5 if code == 11 else 2.4)
    ]
    leptons.sort(key=lambda each: -each[0].pt)
    met = vector.obj(pt=record["MET_pt"], phi=record["MET_phi"])
    pairs = list(itertools.combinations(leptons, 2))
    sfos = sorted((p for p in pairs if p[0][1] == -p[1][1]), key=lambda p: (p[0][0] + p[1][0]).mass)
    if len(leptons) != 3 or not sfos:
        return None
    (w_lepton,) = (each for each in leptons if not any(each is own for own in sfos[0]))
    total = leptons[0][0] + leptons[1][0] + leptons[2][0]
    jets = [each for each in record["Jet"] if each["pt"] > 30 and abs(each["eta"]) < 2.8]
    angles = [abs(met.deltaphi(vector.obj(pt=1, phi=each["phi"]))) for each in jets]

    def mt(one):
        return math.sqrt((one.pt + met.pt) ** 2 - (one.to_xy() + met).rho2)

    return {
        "m_ll": (sfos[0][0][0] + sfos[0][1][0]).mass,
        "m_ll_max": (sfos[-1][0][0] + sfos[-1][1][0]).mass,
        "m_3l": total.mass,
        "pt_leptons": total.pt,
        "ht_leptons": sum(each.pt for each, _ in leptons),
        "pt_l3": leptons[2][0].pt,
        "mt_l1": mt(leptons[0][0]),
        "mt_w": mt(w_lepton[0]),
        "w_is_electron": abs(w_lepton[1]) == 11,
        "mumu": abs(sfos[0][0][1]) == 13,
        "dr_ll": min(a.deltaR(b) for (a, _), (b, _) in pairs),
        "dr_sfos": min(a.deltaR(b) for (a, _), (b, _) in sfos),
        "pt_j1": max((each["pt"] for each in jets), default=math.nan),
        "min_dphi_jets": min(angles, default=math.nan),
    }


def test_variables_agree_with_a_loop_over_events():
    columns = random_columns(300) | {"Jet": random_jets(300)}
    expected = [one_event_s_variables(each) for each in ak.zip(columns, depth_limit=1).to_list()]
    weights = [w for w, each in zip(columns["genWeight"], expected, strict=True) if each]
    expected = list(filter(None, expected))
    cuts, wanted = {}, {}
    for name in expected[0]:
        values = np.array([each[name] for each in expected], float)
        for share in (0.3, 0.7):
            cut = 0.5 if name in ("mumu", "w_is_electron") else np.nanquantile(values, share) + 1e-3
            cuts[f"{name} {share}"] = f"n_leptons == 3 and n_sfos > 0 and {name} > {cut}"
            wanted[f"{name} {share}"] = np.dot(weights, values > cut)
    overlap = dict.fromkeys(("jet_near_electron", "jet_near_muon", "lepton_near_jet"), 0.0)
    config = search(cuts, overlap=overlap)
    config |= {name: {"min_pt": 3.0, "isolated": False} for name in ("electron", "muon")}
    assert len(expected) > 20
    assert filled(columns, config) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({"cuts": {"a": "mett > 1"}}, r"regions\.all\.cuts\.a: .*did you mean met"),
        ({"cuts": {"a": "met"}}, "gives numbers"),
        ({"cuts": {"a": "jets.pt > 30"}}, "one value for each event"),
        ({"cuts": {"a": "loop > 1"}}, "depends on itself"),
        ({"cuts": {"a": "__import__('os')"}}, "not allowed"),
        ({"efficiencies": {"a": "met"}}, "between 0 and 1"),
        ({"cuts": {"a": "met > 1"}, "after": "al"}, "not defined above"),
    ],
)
def test_a_wrong_region_is_named(region, message):
    columns = columns_of([event(muons=[lepton(1), lepton(-1)], Jet=[jet(50, 1.5)])])
    regions = {"all": region | {"channels": {"one": "met > 0"}}}
    with pytest.raises(InputError, match=message):
        filled(columns, {"search": {"regions": regions, "variables": {"loop": "loop + 1"}}})


JET_COUNTS = {"tagged": "n_b_jets > 0", "hard": "pt_j1 > 60", "heavy": "mt_s > 150"}


def test_every_format_gives_the_same_jets(tmp_path):
    nano = random_columns(200) | {"Jet": random_jets(200)}
    jets = vector.zip({name: nano["Jet"][name] for name in ("pt", "eta", "phi", "mass")})
    tagged = nano["Jet"].btagDeepFlavB > 0.2783
    delphes = {"MissingET.MET": nano["MET_pt"], "MissingET.Phi": nano["MET_phi"]}
    tutorial = {"MET_px": nano["MET_pt"] * np.cos(nano["MET_phi"])}
    tutorial |= {"MET_py": nano["MET_pt"] * np.sin(nano["MET_phi"])}
    for name in ("Electron", "Muon", "Jet"):
        own = nano[name]
        momenta = vector.zip({each: own[each] for each in ("pt", "eta", "phi")})
        delphes |= {f"{name}.PT": own.pt, f"{name}.Eta": own.eta, f"{name}.Phi": own.phi}
        tutorial |= {f"{name}_P{x}": getattr(momenta, x) for x in "xyz"}
        if name != "Jet":
            delphes[f"{name}.Charge"] = tutorial[f"{name}_Charge"] = own.charge
    delphes |= {"Jet.Mass": jets.mass, "Jet.BTag": 2 + tagged, "Event.Weight": nano["genWeight"]}
    tutorial |= {"Jet_E": jets.E, "Jet_btag": 3.0 * tagged - 1, "EventWeight": nano["genWeight"]}
    both = ak.concatenate([nano["Electron"], nano["Muon"]], axis=1)
    flavours = [0 * nano["Electron"].charge + 11, 0 * nano["Muon"].charge + 13]
    atlas = {f"lep_{name}": both[name] for name in ("eta", "phi", "charge")}
    atlas |= {"lep_pt": 1e3 * both.pt, "lep_type": ak.concatenate(flavours, axis=1)}
    atlas |= {"jet_pt": 1e3 * jets.pt, "jet_eta": jets.eta, "jet_phi": jets.phi}
    atlas |= {"jet_E": 1e3 * jets.E, "jet_MV2c10": 1.0 * tagged, "mcWeight": nano["genWeight"]}
    atlas |= {"met_et": 1e3 * nano["MET_pt"], "met_phi": nano["MET_phi"]}

    config = search(JET_COUNTS) | {name: {"isolated": False} for name in ("electron", "muon")}
    expected = filled(nano, config)
    assert len(expected) == 3
    for columns in (delphes, tutorial, atlas):
        assert filled(columns, config) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["validation/delphes_paper.root", "real/nano_dy.root"])
@pytest.mark.slow
def test_the_leptons_of_real_files_survive_the_jets_that_they_make(data, tmp_path, name):
    (dataset,) = run(data / name, tmp_path, config=ATLAS_2L)["datasets"].values()
    after_overlap = dataset["region_cutflow"]["preselection/two_leptons"]["events"]
    assert after_overlap == pytest.approx(dataset["weighted_cutflow"]["two_leptons"], rel=0.01)


@pytest.mark.slow
def test_efficiencies_on_top_of_delphes_get_a_warning_and_its_sum_of_weights_none(data, tmp_path):
    table = {
        "role": "signal",
        "cross_section": 1,
        "files": [data / "validation/delphes_paper.root"],
    }
    summary = run(describe(tmp_path / "sets.toml", {"winos": table}), tmp_path, config=ATLAS_3L)
    (warning,) = summary["warnings"]
    assert "on top of Delphes's own losses" in warning


def test_jets_are_read_only_for_a_search(tmp_path):
    path = write_tree(tmp_path / "in.root", random_columns(50))
    assert "region_yields" not in run(path, tmp_path / "plain")["datasets"]["input"]
    with pytest.raises(InputError, match=r"in\.root: .*the search needs jets"):
        run(path, tmp_path / "out", config=ATLAS_2L)


def test_yields_are_normalised_and_kept_by_merge_and_save_and_read_by_limits(cli, tmp_path):
    from inomass.reinterpretation.published import read_workspaces
    from inomass.reinterpretation.signals import read_signals

    config = search(dict(zip(toy.CHANNELS, JET_COUNTS.values(), strict=False)))
    parts = [random_columns(150, seed) | {"Jet": random_jets(150, seed)} for seed in (1, 2)]
    files = [str(write_tree(tmp_path / f"{i}.root", each)) for i, each in enumerate(parts)]
    sample = {"role": "signal", "cross_section": 0.002, "masses": [175, 200, 200]}
    for index, file in enumerate(files):
        description = describe(tmp_path / "one.toml", {"s": sample | {"files": [file]}}, 50)
        run(description, tmp_path / f"job{index}", config=config)
    assert cli("merge", tmp_path / "job0", tmp_path / "job1", "-o", tmp_path / "merged").status == 0
    runner = processor.Runner(processor.IterativeExecutor(status=False))
    fileset = {"s": {"files": files, "treename": "Events", "metadata": sample | {"luminosity": 50}}}
    inomass.save(runner(fileset, InoMassProcessor(config)), tmp_path / "saved")

    scale = 0.002 * 1000 * 50 / sum(each["genWeight"].sum() for each in parts)
    unscaled = [filled(each, config) for each in parts]
    expected = {name: scale * (unscaled[0][name] + unscaled[1][name]) for name in unscaled[0]}
    for folder in ("merged", "saved"):
        stored = json.loads((tmp_path / folder / "summary.json").read_text())["datasets"]["s"]
        events = {name: each["events"] for name, each in stored["region_yields"].items()}
        assert events == pytest.approx(expected, rel=1e-5)

    workspaces = read_workspaces([toy.write_json(tmp_path / "w.json", toy.workspace())])
    warnings = []
    (point,) = read_signals([tmp_path / "merged"], workspaces, 150, warnings)
    assert (point.splitting, point.events) == pytest.approx((25, 3 * sum(expected.values())), 1e-5)
    assert "scaled from 50/fb" in warnings[0]
