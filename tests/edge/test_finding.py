import numpy as np
import pytest
from scipy.stats import norm

from inomass import load_config, run
from inomass.edge import spectrum_likelihood as likelihood
from inomass.edge.finding import find_edges, significance_of
from inomass.output.histograms import book
from inomass.output.reading import StoredRun
from pair_spectra import (
    CONFIGS,
    MASS,
    SEEDS,
    SOFT,
    SOFTEST,
    USUAL,
    assert_calibrated,
    assert_pulls,
    drell_yan,
    edge,
    experiment,
    highest_gains,
    histograms,
    quarkonia,
    soft_search,
    turning_on,
    wz_and_w_gamma,
)
from samples import slow

CONFIG = CONFIGS[USUAL]
# The edge, its decay, the pT cuts, the Υ pairs in dilepton events, and the typical error.
CASES = [
    (5.0, "same_sign", SOFT, 0, 0.02),
    (7.0, "opposite_sign", SOFT, 0, 0.11),
    (10.0, "same_sign", SOFT, 0, 0.04),
    (10.0, "same_sign", SOFT, 1000, 0.10),
    (12.0, "opposite_sign", USUAL, 0, 0.20),
    (25.0, "opposite_sign", USUAL, 0, 0.92),
    (43.0, "same_sign", USUAL, 1000, 0.21),
    (55.0, "phase_space", USUAL, 0, 0.75),
    (72.0, "same_sign", USUAL, 0, 0.26),
    (78.0, "same_sign", USUAL, 0, 0.28),
    (86.0, "same_sign", USUAL, 0, 0.27),
]


def measured(case, seed):
    """The edges found among 2,000 signal pairs in trilepton events."""
    position, decay, cuts, upsilons, _ = case
    signal, peaks = 2000 * edge(position, decay, cuts, batches=3), upsilons * quarkonia(cuts)
    seed = None if seed is None else [seed, int(position)]
    return find_edges(experiment(seed, signal, cuts, extra=peaks), CONFIGS[cuts]).edges


@pytest.mark.parametrize(
    "case", [c if i % 2 == 0 else slow(c) for i, c in enumerate(CASES)], ids=str
)
def test_the_expected_spectrum_gives_the_true_edge(case):
    (found,) = measured(case, seed=None)
    assert abs(found.value - case[0]) < 0.7 * found.error
    assert found.error == pytest.approx(case[-1], rel=0.35)


@pytest.mark.parametrize("case", [CASES[0], CASES[8]], ids=str)
def test_one_edge_is_found_where_it_is(case):
    found = [measured(case, seed) for seed in SEEDS]
    assert_pulls([each for (each,) in found], case[0], largest_error=2 * case[-1])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=str)
def test_pulls(case):
    found = [measured(case, seed) for seed in range(20)]
    lowest = [each[0] for each in found if each]
    extra = sum(len(each) > 1 for each in found)
    print(f"\n{case}: extra {extra},", end=" ")
    assert_calibrated(lowest, case[0])
    assert len(lowest) >= 19
    assert extra <= 1
    assert np.median([each.error for each in lowest]) == pytest.approx(case[-1], rel=0.2)
    assert "two_body" not in [each.origin for each in lowest]


@pytest.mark.parametrize("seeds", [1, slow(15)])
@pytest.mark.parametrize(("cuts", "upsilons"), [(USUAL, 0), (SOFT, 2000)])
@pytest.mark.parametrize("background", [0.05, 1, 10])
def test_background_alone_has_no_edge(cuts, upsilons, background, seeds):
    peaks = background * upsilons * quarkonia(cuts)
    for seed in range(seeds):
        sample = experiment([seed, seeds], 0 * peaks, cuts, background=background, extra=peaks)
        assert "is significant" in (find_edges(sample, CONFIGS[cuts]).reason or "")


@pytest.mark.parametrize("imbalance", [0.3, -0.2])
def test_efficiencies_that_spoil_the_subtraction_neither_make_an_edge_nor_move_one(imbalance):
    config, signal = CONFIGS[SOFTEST], 3000 * edge(20.0, cuts=SOFTEST, boost=2.0)
    alone = find_edges(soft_search(1, 0 * signal, 100_000, imbalance=imbalance), config)
    assert alone.status == "not_significant"
    (found,) = find_edges(soft_search(None, signal, 100_000, imbalance=imbalance), config).edges
    assert abs(found.value - 20) < 0.7 * found.error < 0.5


def test_the_look_elsewhere_effect_is_that_of_pseudo_experiments():
    """They give the p-value to 9%. A large background with soft leptons has the most trials."""
    highest = highest_gains(experiment(1, 0 * MASS, SOFT, background=10), CONFIGS[SOFT], 50_000)
    assert 0.9 < norm.sf(significance_of(19)) / np.mean(highest > 19) < 2


@pytest.mark.parametrize("position", [10.7, slow(10.0)])
def test_a_false_upsilon_does_not_complete_too_low_an_edge(position):
    sample = experiment(None, 3000 * edge(position, cuts=SOFT), SOFT)
    (found,) = find_edges(sample, CONFIGS[SOFT]).edges
    assert abs(found.value - position) < 0.7 * found.error < 0.05


@pytest.mark.parametrize("seed", SEEDS)
def test_a_turn_on_at_a_trigger_that_the_fit_does_not_know_is_no_edge(seed):
    sample = histograms(seed, 200_000 * drell_yan((20.0, 20.0)))
    assert "is significant" in find_edges(sample, CONFIG).reason


def test_quarkonia_leave_a_higher_edge_as_it_was():
    signal = 600 * edge(43.0)
    clean, peaked = (
        find_edges(experiment(None, signal, extra=each * quarkonia()), CONFIG) for each in (0, 3000)
    )
    upsilons = [each.spectra[0].backgrounds["Υ"].sum() for each in (clean, peaked)]
    assert upsilons == pytest.approx([0, 3000], rel=0.1, abs=30)
    (before,), (after,) = clean.edges, peaked.edges
    assert after.value == pytest.approx(before.value, abs=0.2 * before.error)
    assert after.error == pytest.approx(before.error, rel=0.15)
    assert after.significance == pytest.approx(before.significance, rel=0.15)


def test_a_high_edge_in_trilepton_events_alone_over_five_times_as_much_wz():
    expected = 1500 * edge(78.0) + 7500 * wz_and_w_gamma() + 4500 * turning_on(USUAL, 30)
    found = [find_edges(histograms(seed, trilepton=expected), CONFIG).edges for seed in SEEDS]
    assert_pulls([each for (each,) in found], 78, largest_error=0.7, of="fit_error")


@pytest.mark.xfail(strict=True, reason="a triangle can take over part of a broad background")
def test_a_high_edge_over_a_broad_background_is_likelier_three_body_than_not():
    expected = 1500 * edge(78.0) + 7500 * wz_and_w_gamma() + 4500 * turning_on(USUAL, 30)
    (found,) = find_edges(histograms(None, trilepton=expected), CONFIG).edges
    assert found.decays["two_body"] < 0.5


def test_two_edges():
    signal = 2000 * (edge(30.0) + edge(60.0))
    found = [find_edges(experiment(seed, signal), CONFIG).edges for seed in SEEDS]
    for edges, true in zip(zip(*found, strict=True), (30, 60), strict=True):
        assert_pulls(edges, true, largest_error=0.05 * true / 3)


@pytest.mark.parametrize("cuts", [(0.0, 0.0), (1000.0, 8.0)])
def test_cuts_that_keep_every_lepton_or_no_electron(cuts):
    config = load_config({"electron": {"min_pt": cuts[0]}, "muon": {"min_pt": cuts[1]}})
    (found,) = find_edges(experiment(None, 2000 * edge(43.0), background=0), config).edges
    assert abs(found.value - 43) < found.error < 0.3


def test_negative_weights():
    weights = (0.03, 0.02, 0.01, 0.02, 0.02, -0.01)
    samples = (experiment(seed, 3000 * edge(45.0), weights=weights) for seed in SEEDS)
    found = [find_edges(sample, CONFIG).edges for sample in samples]
    assert_pulls([each for (each,) in found], 45, largest_error=0.5)


def test_the_result_does_not_depend_on_the_unit_of_weight():
    plain, scaled = (
        find_edges(experiment(2, 2000 * edge(43.0), weights=(each,)), CONFIG).edges[0]
        for each in (1, 1e-4)
    )
    assert (scaled.value, scaled.error) == pytest.approx((plain.value, plain.error), rel=1e-3)


def test_an_excluded_range_is_not_fitted():
    config = CONFIG.replace(fit=CONFIG.fit.replace(exclude=((1.0, 12.0), (60.0, 70.0))))
    searches = [find_edges(experiment(seed, 2000 * edge(43.0)), config) for seed in SEEDS]
    centres = searches[0].spectra[0].spectrum.bins.centre
    assert centres.min() > 12
    assert not np.any(np.abs(centres - 65) < 5)
    assert_pulls([search.edges[0] for search in searches], 43, largest_error=0.4)


@pytest.mark.parametrize(("low", "high"), [(0, 20), (76, 106), (60, 200)])
def test_a_range_that_a_cut_has_emptied_neither_hides_an_edge_nor_makes_one(low, high):
    samples = [experiment(seed, 2000 * edge(43.0)) for seed in SEEDS]
    for name, histogram in (each for sample in samples for each in sample.items()):
        if name.startswith(("dilepton_mass", "trilepton_pair")):
            np.asarray(histogram.view())[:, 4 * low : 4 * high] = (0, 0)
    found = [find_edges(sample, CONFIG).edges for sample in samples]
    assert_pulls([each for (each,) in found], 43, largest_error=0.5)


def test_a_stored_variation_that_moves_the_edge_is_a_systematic():
    config = CONFIG.replace(variations=CONFIG.variations.replace(met_scale=0.05))
    varied = book(config)
    for index, position in enumerate((43.0, 44.0, 43.0)):
        for name, histogram in experiment(None, 2000 * edge(position)).items():
            varied[name].view()[index] = histogram.view()[0]
    (found,) = find_edges(varied, config).edges
    assert found.systematics == pytest.approx({"lepton_scale": 0.086, "met_scale": 1}, rel=0.1)
    assert found.error == pytest.approx(np.hypot(found.fit_error, 1), rel=0.1)


def test_a_fit_that_does_not_converge_gives_no_edge_and_says_so(monkeypatch):
    monkeypatch.setattr(likelihood, "_MOST_STEPS", 1)
    search = find_edges(experiment(1, 2000 * edge(43.0)), CONFIG)
    assert (search.status, search.edges) == ("not_converged", [])
    assert search.reason.endswith("did not converge")


def test_too_few_pairs_have_a_status_of_their_own():
    assert find_edges(histograms(1, trilepton=5 * edge(43.0)), CONFIG).status == "too_few"


def test_a_spectrum_that_the_model_cannot_describe_gives_a_warning():
    ripples = 150 * (1 + np.sin(np.arange(800) / 1.5))
    search = find_edges(experiment(1, 20_000 * edge(43.0), extra=ripples), CONFIG)
    assert "describes the spectra badly" in search.warnings[0]
    assert [round(each.value) for each in search.edges] == [43]


@pytest.mark.parametrize(
    ("files", "true", "origin", "largest_error"),
    [
        (["compressed", "dibosons"], 25.0, "three_body", 0.3),
        (["lhc_paper", "lhc_dibosons"], 38.8, "three_body", 0.13),
        (["delphes_paper"], 38.8, "three_body", 0.16),
        (["slepton"], 54.93, "two_body", 0.2),
    ],
)
def test_independently_simulated_samples(tmp_path, data, files, true, origin, largest_error):
    run([data / f"validation/{each}.root" for each in files], tmp_path, executor="iterative")
    (found,) = find_edges(StoredRun(tmp_path).tally("input").histograms, CONFIG).edges
    assert abs(found.value - true) < 2.5 * found.error
    assert found.error < largest_error
    assert found.origin == origin


def test_recorded_dimuons_have_no_edge(tmp_path, data):
    run(data / "real/dimuons_cms.root", tmp_path, executor="iterative")
    search = find_edges(StoredRun(tmp_path).tally("input").histograms, CONFIG)
    assert "is significant" in search.reason
