import numpy as np
import pytest

from inomass import run
from inomass.edge import spectrum_likelihood as likelihood
from inomass.edge.finding import find_edges
from inomass.output.histograms import book
from inomass.output.reading import StoredRun
from pair_spectra import (
    CONFIGS,
    SEEDS,
    SOFT,
    USUAL,
    assert_pulls,
    drell_yan,
    edge,
    experiment,
    histograms,
    quarkonia,
    turning_on,
    wz_and_w_gamma,
)
from samples import slow

CONFIG = CONFIGS[USUAL]
# The edge, its decay, the pT cuts, and the Υ pairs in dilepton events.
CASES = [
    (5.0, "same_sign", SOFT, 0),
    (7.0, "opposite_sign", SOFT, 0),
    (10.0, "same_sign", SOFT, 0),
    (10.0, "same_sign", SOFT, 1000),
    (12.0, "opposite_sign", USUAL, 0),
    (25.0, "opposite_sign", USUAL, 0),
    (43.0, "same_sign", USUAL, 1000),
    (55.0, "phase_space", USUAL, 0),
    (72.0, "same_sign", USUAL, 0),
    (78.0, "same_sign", USUAL, 0),
    (86.0, "same_sign", USUAL, 0),
]


def measured(position, decay, cuts, upsilons, seeds):
    """For each seed, the edges found among 2,000 signal pairs in trilepton events."""
    signal, peaks = 2000 * edge(position, decay, cuts), upsilons * quarkonia(cuts)
    return [
        find_edges(
            experiment([seed, int(position)], signal, cuts, extra=peaks), CONFIGS[cuts]
        ).edges
        for seed in range(seeds)
    ]


@pytest.mark.parametrize(
    "case", [*(CASES[i] for i in (0, 6, 8, 10)), slow(CASES[3]), slow(CASES[4])], ids=str
)
def test_one_edge_is_found_where_it_is(case):
    found = measured(*case, seeds=3)
    assert [len(each) for each in found] == [1, 1, 1]
    assert_pulls([each for (each,) in found], case[0], largest_error=0.04 * case[0])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=str)
def test_pulls(case):
    """With `-s`, this prints the table of `docs/edge.md`."""
    found = measured(*case, seeds=20)
    values, errors = np.array([(each[0].value, each[0].error) for each in found if each]).T
    pulls, extra = (values - case[0]) / errors, sum(len(each) > 1 for each in found)
    print(
        f"\n{case}: found {len(values)}, extra {extra}, bias {values.mean() - case[0]:+.3f}, "
        f"error {np.median(errors):.3f}, pull {pulls.mean():+.2f}, width {pulls.std(ddof=1):.2f}"
    )
    assert len(values) >= 19
    assert extra <= 1
    assert abs(pulls.mean()) < 0.8
    assert 0.5 < pulls.std(ddof=1) < 1.5  # Twenty pulls give the width to 16%.


@pytest.mark.parametrize("seeds", [1, slow(15)])
@pytest.mark.parametrize(("cuts", "upsilons"), [(USUAL, 0), (SOFT, 2000)])
@pytest.mark.parametrize("background", [0.05, 1, 10])
def test_background_alone_has_no_edge(cuts, upsilons, background, seeds):
    peaks = background * upsilons * quarkonia(cuts)
    for seed in range(seeds):
        sample = experiment(seed, 0 * peaks, cuts, background=background, extra=peaks)
        assert "is significant" in (find_edges(sample, CONFIGS[cuts]).reason or "")


def test_a_turn_on_at_a_trigger_that_the_fit_does_not_know_is_no_edge():
    sample = histograms(1, 200_000 * drell_yan((20.0, 20.0)))
    assert "is significant" in find_edges(sample, CONFIG).reason


def test_quarkonia_leave_a_higher_edge_as_it_was():
    signal = 600 * edge(43.0)
    clean, peaked = (
        find_edges(experiment(1, signal, extra=each * quarkonia()), CONFIG) for each in (0, 3000)
    )
    assert all({"ψ", "Υ"} <= set(each.backgrounds) for each in peaked.spectra)
    assert not any({"ψ", "Υ"} & set(each.backgrounds) for each in clean.spectra)
    assert peaked.edges[0].significance > clean.edges[0].significance - 2.5
    assert peaked.edges[0].error < 1.5 * clean.edges[0].error


def test_a_high_edge_in_trilepton_events_alone_over_five_times_as_much_wz():
    expected = 1500 * edge(78.0) + 7500 * wz_and_w_gamma() + 4500 * turning_on(USUAL, 30)
    found = [find_edges(histograms(seed, trilepton=expected), CONFIG).edges for seed in SEEDS]
    assert_pulls([each for (each,) in found], 78)


def test_two_edges():
    signal = 2000 * (edge(30.0) + edge(60.0))
    found = [find_edges(experiment(seed, signal), CONFIG).edges for seed in SEEDS]
    for edges, true in zip(zip(*found, strict=True), (30, 60), strict=True):
        assert_pulls(edges, true, largest_error=0.05 * true / 3)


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
    assert_pulls([search.edges[0] for search in searches], 43)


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
        for name, histogram in experiment(1, 2000 * edge(position)).items():
            varied[name].view()[index] = histogram.view()[0]
    (found,) = find_edges(varied, config).edges
    assert found.systematics == pytest.approx({"lepton_scale": 0.086, "met_scale": 1}, rel=0.6)
    assert found.error == pytest.approx(
        np.linalg.norm([found.fit_error, *found.systematics.values()])
    )


def test_a_fit_that_does_not_converge_gives_no_edge_and_says_so(monkeypatch):
    monkeypatch.setattr(likelihood, "_MOST_STEPS", 1)
    search = find_edges(experiment(1, 2000 * edge(43.0)), CONFIG)
    assert search.edges == []
    assert search.reason.endswith("did not converge")


def test_a_spectrum_that_the_model_cannot_describe_gives_a_warning():
    ripples = 150 * (1 + np.sin(np.arange(800) / 1.5))
    search = find_edges(experiment(1, 20_000 * edge(43.0), extra=ripples), CONFIG)
    assert "describes the spectra badly" in search.warnings[0]


@pytest.mark.parametrize(
    ("files", "true"),
    [
        (["compressed", "dibosons"], 25.0),
        (["lhc_paper", "lhc_dibosons"], 38.8),
        (["delphes_paper"], 38.8),
    ],
)
def test_independently_simulated_samples(tmp_path, data, files, true):
    run([data / f"validation/{each}.root" for each in files], tmp_path, executor="iterative")
    (found,) = find_edges(StoredRun(tmp_path).tally("input").histograms, CONFIG).edges
    assert abs(found.value - true) < 2.5 * found.error < 1
