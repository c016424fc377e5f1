import gzip
import json
from pathlib import Path

import jsonpatch
import numpy as np
import pyhf
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize
from scipy.stats import norm

import inomass
import toy_workspaces as toy
from inomass.reinterpretation.minimiser import curvature, minimise
from inomass.reinterpretation.points import SignalPoint
from inomass.reinterpretation.profile import jax_backend
from inomass.reinterpretation.published import Workspace, combined, projected, shared_systematics
from inomass.reinterpretation.scenario import Assumptions, Reinterpretation
from inomass.reinterpretation.splitting import (
    SplittingProfile,
    interpolated,
    likeliest_decay,
    profile_splitting,
)

GRID = [(m2 - splitting, m2) for m2 in (150, 250) for splitting in (8, 14, 22, 35, 50)]


def by_channel(events):
    return {name: np.array([each]) for name, each in zip(toy.CHANNELS, events, strict=True)}


@pytest.fixture(scope="module")
def searches():
    with jax_backend():
        return Reinterpretation.of([Workspace(Path("toy"), toy.workspace())], Assumptions())


def observing(searches, counts):
    likelihood = searches.likelihood
    data = likelihood.recorded.copy()
    for channel, count in zip(toy.CHANNELS, counts, strict=True):
        data[likelihood.bins[channel]] = count
    observed = likelihood.fit_background(data)
    return Reinterpretation(likelihood, observed, likelihood.asimov(observed))


@pytest.mark.parametrize(
    "observed",
    [[5, 17, 36, 20, 19, 33], [0, 6, 19, 15, 18, 37], [9, 40, 95, 41, 15, 30]],
    ids=["slight excess", "deficit", "discovery"],
)
def test_limits_and_significance_are_those_of_pyhf(searches, observed):
    events = toy.signal(175, 200)
    limits = observing(searches, observed).limits(by_channel(events))

    spec = jsonpatch.apply_patch(toy.workspace(observed), toy.patch(events))
    found = [limits.observed, *limits.expected_band]
    for index in (0, 3, 5):
        assert toy.pyhf_cls(spec, found[index])[index] == pytest.approx(0.05, rel=0.01)
    p_value = toy.pyhf_cls(spec, 0, test_stat="q0")[0]
    assert limits.excess.significance == pytest.approx(norm.isf(p_value), abs=0.01)


@pytest.mark.parametrize("scale", [0, 1e-7, 1e7])
def test_a_limit_is_inversely_proportional_to_the_signal(searches, scale):
    events = toy.signal(175, 200)
    plain, scaled = (
        searches.limits(by_channel(each)).observed for each in (events, scale * events)
    )
    assert scaled == (pytest.approx(plain / scale, rel=1e-3) if scale else None)


@pytest.mark.parametrize("seed", range(5))
def test_the_minimiser_finds_minima_on_bounds(seed):
    rng = np.random.default_rng(seed)
    matrix, centre = rng.normal(size=(12, 8)), rng.normal(size=8)

    def objective(place):
        residuals = matrix @ (place - centre)
        return np.sum(np.hypot(1, residuals)), matrix.T @ (residuals / np.hypot(1, residuals))

    start, bounds = np.zeros(8), np.array([[-0.7] * 8, [0.7] * 8])
    found = minimise(objective, start, bounds, curvature(objective, start))
    expected = minimize(objective, start, jac=True, bounds=bounds.T, tol=1e-13)
    assert found.value == pytest.approx(expected.fun, abs=1e-5)
    assert np.any(np.abs(found.parameters) == 0.7)


@pytest.mark.parametrize("decay", ["same_sign", "opposite_sign", "phase_space"])
def test_an_interpolated_signal_has_the_grids_line_shape_and_its_own_edge(decay):
    _, below, above = grid = [
        SignalPoint(m1, 200, by_channel(toy.signal(m1, 200, decay))) for m1 in (192, 186, 174)
    ]
    found = likeliest_decay([grid])
    assert found == decay
    shares = np.concatenate(list(interpolated(below, above, 19.0, found).values()))
    truth = toy.signal(181, 200, decay)
    assert shares[3] < 0.01
    assert shares / shares.sum() == pytest.approx(truth / truth.sum(), abs=0.02)


def test_the_intervals_of_a_parabola_and_of_a_profile_that_does_not_close():
    splittings = np.linspace(10, 30, 401)
    closed = SplittingProfile(splittings, 30 - ((splittings - 20) / 2) ** 2)
    assert (closed.best, *closed.interval_68) == pytest.approx((20, 18, 22))
    assert closed.interval_95 == pytest.approx((20 - 3.92, 20 + 3.92), abs=0.01)
    assert SplittingProfile(splittings, splittings).interval_68 == pytest.approx((29, 30))


def test_an_excess_measures_a_splitting_that_is_not_in_the_grid(cli, tmp_path):
    observed = toy.BACKGROUND + 4.2 * toy.signal(173, 200)
    path = tmp_path / "<b>background.json.gz"
    path.write_bytes(gzip.compress(json.dumps(toy.workspace(observed)).encode()))
    signals = toy.write_yields(tmp_path / "yields.csv", GRID)
    outcome = cli("limits", path, "--signals", signals, "-o", tmp_path / "out")
    assert outcome.status == 0, outcome.err

    limits = json.loads((tmp_path / "out/limits.json").read_text())
    assert [(each["neutralino1"], each["neutralino2"]) for each in limits["points"]] == GRID
    assert 4 < limits["best_fit"]["significance"] < 7
    splitting = limits["splitting"]
    assert 22 < splitting["low_95"] < splitting["low"] < 27 < splitting["high"] < 35
    page = (tmp_path / "out/report.html").read_text()
    assert f"{splitting['value']:.2f} GeV" in page
    assert "add signals between" not in page
    assert "&lt;b&gt;background" in page
    assert page.count("data:image/png") == len(list(tmp_path.glob("out/*.pdf"))) == 3
    assert pyhf.tensorlib.name == "numpy"


@pytest.mark.slow
def test_a_precise_splitting_in_a_wide_gap_of_the_grid_gets_a_warning(cli, tmp_path):
    path = tmp_path / "background.json"
    path.write_text(json.dumps(toy.workspace(toy.BACKGROUND + 10 * toy.signal(173, 200))))
    signals = toy.write_yields(tmp_path / "yields.csv", [(186, 200), (150, 200)])
    outcome = cli("limits", path, "--signals", signals, "-o", tmp_path / "out")
    assert "add signals between 14 and 50 GeV" in outcome.err


def test_a_patch_with_uncertainties_combines_with_a_table_for_another_workspace(cli, tmp_path):
    def modifiers(channel, events):
        return [
            {"name": "jet_scale", "type": "normsys", "data": {"hi": 1.25, "lo": 0.8}},
            {"name": f"stat_{channel}", "type": "staterror", "data": [0.15 * events]},
        ]

    events, others = toy.signal(175, 200), ["a", "b", "c"]
    specs = toy.workspace([3, 18, 33, 20, 20, 30]), toy.workspace([6, 13, 28], others, "CR2")
    patches = toy.patch(events, modifiers), toy.patch(events[:3])
    paths = [toy.write_json(tmp_path / f"{i}.json", spec) for i, spec in enumerate(specs)]
    signals = (
        toy.write_json(tmp_path / "set.json", toy.patch_set(specs[0], {(200, 175): patches[0]})),
        toy.write_yields(tmp_path / "yields.csv", [(175, 200)], others),
    )
    assert cli("limits", *paths, "--signals", *signals, "-o", tmp_path).status == 0

    limits = json.loads((tmp_path / "limits.json").read_text())
    (point,) = limits["points"]
    parts = [
        pyhf.Workspace(jsonpatch.apply_patch(*each)) for each in zip(specs, patches, strict=True)
    ]
    combined = pyhf.Workspace.combine(*parts, join="outer")
    assert toy.pyhf_cls(combined, point["observed"])[0] == pytest.approx(0.05, rel=0.01)
    assert toy.pyhf_cls(combined, point["expected"])[3] == pytest.approx(0.05, rel=0.01)
    assert limits["splitting"] is None


def counting(bins, modifiers=()):
    """One channel for each (background, count)."""
    return toy.workspace() | {
        "channels": [
            {"name": name, "samples": [{"name": "all", "data": [rate], "modifiers": [*modifiers]}]}
            for name, (rate, _) in zip(toy.CHANNELS, bins, strict=False)
        ],
        "observations": [
            {"name": name, "data": [count]}
            for name, (_, count) in zip(toy.CHANNELS, bins, strict=False)
        ],
    }


def normsys(name, size=0.2):
    return {"name": name, "type": "normsys", "data": {"hi": 1 + size, "lo": 1 - size}}


@pytest.mark.parametrize(
    ("bins", "modifiers"),
    [
        ([(10, 9), (0, 0)], [normsys("rate")]),
        ([(0, 0)], []),
        ([(3, 0), (1, 0)], [{"name": "free", "type": "normfactor", "data": None}]),
    ],
    ids=["beside a full one", "alone, without a nuisance", "emptied by the fit"],
)
def test_a_bin_with_no_background_and_no_count_has_pyhfs_limit(bins, modifiers):
    spec, events = counting(bins, modifiers), [3.0, 1.0][-len(bins) :]
    yields = {name: np.array([each]) for name, each in zip(toy.CHANNELS, events, strict=False)}
    with jax_backend():
        limits = Reinterpretation.of([Workspace(Path("toy"), spec)], Assumptions()).limits(yields)
    patched = jsonpatch.apply_patch(spec, toy.patch(events))
    assert toy.pyhf_cls(patched, limits.observed)[0] == pytest.approx(0.05, rel=0.01)


def test_events_without_any_background_are_refused():
    workspace = Workspace(Path("toy"), counting([(10, 9), (0, 1)]))
    with jax_backend(), pytest.raises(inomass.InputError, match=f"{toy.CHANNELS[1]}' has events"):
        Reinterpretation.of([workspace], Assumptions())


def test_the_measurement_that_is_named_is_used_and_the_result_shows_itself(tmp_path):
    spec = counting([(10, 9)], [normsys("rate", 0.4)])
    fixed = {"poi": "mu_SIG", "parameters": [{"name": "rate", "fixed": True}]}
    spec["measurements"].append({"name": "<no systematics>", "config": fixed})
    path = toy.write_json(tmp_path / "background.json", spec)
    signals = toy.write_json(tmp_path / "set.json", toy.patch_set(spec, {(9, 1): toy.patch([4])}))
    result = inomass.limits(str(path), signals, str(tmp_path), measurement="<no systematics>")

    assert result == json.loads((tmp_path / "limits.json").read_text())
    assert result["measurements"] == ["<no systematics>"]
    assert "measurement &lt;no systematics&gt;" in (tmp_path / "report.html").read_text()
    observed = result["points"][0]["observed"]
    certain = jsonpatch.apply_patch(counting([(10, 9)]), toy.patch([4]))
    assert toy.pyhf_cls(certain, observed)[0] == pytest.approx(0.05, rel=0.01)
    assert f"<td>{observed:.3g}</td>" in result._repr_html_()
    for name in result.plots:
        axes = Figure().subplots()
        assert result.plot(name, axes) is axes.figure
        assert axes.has_data()


@pytest.mark.parametrize(
    ("name", "shrinks"),
    [
        *(("FF_stat_PLV_el", True), ("FF_syst_stat_mu0bjetBin1", True), ("mcstat", True)),
        *(("MUON_EFF_RECO_STAT", True), ("JET_NP_Statistical1", True), ("TrigStatError", True)),
        *(("FF_muonOR", False), ("final_state", False), ("STATE", False), ("static", False)),
    ],
)
def test_a_projection_shrinks_the_uncertainties_that_are_named_statistical(name, shrinks):
    shape = {"name": name, "type": "histosys", "data": {"hi_data": [12], "lo_data": [9]}}
    (channel,) = projected(counting([(10, 9)], [shape, normsys(name, 0.21)]), 4)["channels"]
    shape, rate = (each["data"] for each in channel["samples"][0]["modifiers"])
    found = *shape["hi_data"], *shape["lo_data"], rate["hi"]
    assert found == pytest.approx((44, 38, 1.1) if shrinks else (48, 36, 1.21))


def test_atlas_names_of_one_systematic_become_one_parameter():
    two = counting([(10, 9)], [*map(normsys, ["btag_BT", "MUON_ID", "pileup"])])
    three = counting([(5, 5)], [*map(normsys, ["COMB_FT_EFF_B_systematics", "COMB_MUON_ID"])])
    three["channels"][0]["name"] = three["observations"][0]["name"] = "other"
    shared = ["COMB_FT_EFF_B_systematics", "COMB_MUON_ID"]
    assert shared_systematics([two, three]) == shared
    model = pyhf.Workspace(combined([two, three])).model(poi_name=None)
    assert sorted(model.config.parameters) == [*shared, "pileup"]
    assert "MUON_ID" in pyhf.Workspace(combined([two])).model(poi_name=None).config.parameters


@pytest.mark.parametrize(
    "argument",
    [{"signal_uncertainty": 20}, {"luminosity": 0}, {"inject": (1, 2)}, {"workers": 0}],
)
def test_a_wrong_argument_is_refused_in_python(tmp_path, argument):
    with pytest.raises(inomass.InputError, match=next(iter(argument))):
        inomass.limits("unread.json", "unread.csv", tmp_path, **argument)


@pytest.mark.slow
def test_a_projection_keeps_systematics_and_shrinks_statistical_errors(cli, tmp_path):
    def spec(growth):
        modifiers = [
            {"name": "rate", "type": "normsys", "data": {"hi": 1.02, "lo": 0.98}},
            {"name": "stat", "type": "staterror", "data": [2 * growth**0.5]},
        ]
        sample = {"name": "all", "data": [30 * growth], "modifiers": modifiers}
        return toy.workspace() | {
            "channels": [{"name": "one", "samples": [sample]}],
            "observations": [{"name": "one", "data": [30 * growth]}],
        }

    path = toy.write_json(tmp_path / "background.json", spec(1))
    signals = toy.write_yields(tmp_path / "yields.csv", [(195, 200)], ["one"])
    options = "--workspace-luminosity", 100, "--luminosity", 2000, "--signal-uncertainty", 0.2
    assert cli("limits", path, "--signals", signals, "-o", tmp_path, *options).status == 0

    (point,) = json.loads((tmp_path / "limits.json").read_text())["points"]
    uncertainty = {"name": "signal", "type": "normsys", "data": {"hi": 1.2, "lo": 0.8}}
    patch = toy.patch(20 * toy.signal(195, 200)[:1], lambda *_: [uncertainty])
    cls = toy.pyhf_cls(jsonpatch.apply_patch(spec(20), patch), point["expected"])
    assert cls[3] == pytest.approx(0.05, rel=0.01)
    assert "projection to 2000" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_an_injected_signal_is_found_again(cli, tmp_path):
    path = toy.write_json(tmp_path / "background.json", toy.workspace())
    signals = toy.write_yields(tmp_path / "yields.csv", GRID)
    options = "--luminosity", 1390, "--inject", 228, 250, 2
    assert cli("limits", path, "--signals", signals, "-o", tmp_path, *options).status == 0
    limits = json.loads((tmp_path / "limits.json").read_text())
    best = limits["best_fit"]
    assert (best["neutralino1"], best["neutralino2"]) == (228, 250)
    assert best["best_strength"] == pytest.approx(2, rel=0.01)
    assert limits["splitting"]["value"] == pytest.approx(22, abs=0.05)


@pytest.mark.slow
def test_the_splitting_s_intervals_cover_in_fluctuating_data(searches):
    grid = [(200 - splitting, 200) for splitting in (10, 15, 20, 25, 30, 35, 40)]
    points = [SignalPoint(*masses, by_channel(toy.signal(*masses))) for masses in grid]
    rng, covered = np.random.default_rng(5), []
    for _ in range(25):
        observed = observing(searches, rng.poisson(toy.BACKGROUND + 4.2 * toy.signal(173, 200)))

        def q0_of(signals, observed=observed):
            return [observed.excess(each).q0 for each in signals]

        profile = profile_splitting(points, q0_of)
        intervals = profile.interval_68, profile.interval_95
        covered.append([low < 27 < high for low, high in intervals])
    within_68, within_95 = np.mean(covered, axis=0)
    assert 0.5 < within_68 < 0.95
    assert within_95 > 0.85
