import numpy as np
import pytest
from scipy.stats import norm

from inomass import run
from inomass.edge import finding
from inomass.edge import spectrum_likelihood as likelihood
from inomass.edge.backgrounds import background_model
from inomass.edge.finding import find_edges
from inomass.edge.spectra import SpectrumReader
from inomass.output.histograms import book
from inomass.output.reading import StoredRun
from pair_spectra import (
    CONFIGS,
    MASS,
    SEEDS,
    SOFT,
    USUAL,
    assert_calibrated,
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
# The edge, its decay, the pT cuts, the Υ pairs in dilepton events, and the error in the manual.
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
    signal, peaks = 2000 * edge(position, decay, cuts), upsilons * quarkonia(cuts)
    seed = None if seed is None else [seed, int(position)]
    return find_edges(experiment(seed, signal, cuts, extra=peaks), CONFIGS[cuts]).edges


@pytest.mark.parametrize(
    "case", [c if i % 2 == 0 else slow(c) for i, c in enumerate(CASES)], ids=str
)
def test_the_expected_spectrum_gives_the_true_edge(case):
    (found,) = measured(case, seed=None)
    # A soft end depends more on the acceptance, and most where Drell–Yan pairs set in beneath it.
    # The manual lists that bias among the limitations.
    allowed = 2.2 if case[0] == 25 else 1.0 if case[1] == "opposite_sign" else 0.7
    assert abs(found.value - case[0]) < allowed * found.error
    assert found.error == pytest.approx(case[-1], rel=0.35)


@pytest.mark.parametrize(("position", "cuts", "lost_below"), [(15, SOFT, 5), (30, USUAL, 9)])
def test_losing_collimated_pairs_to_isolation_leaves_a_soft_edge(position, cuts, lost_below):
    """What remains looks like a decay with eigenvalues of the same sign, and 9% lower."""
    signal = 2000 * edge(position, "opposite_sign", cuts) / (1 + (lost_below / MASS) ** 4)
    (found,) = find_edges(experiment(None, signal, cuts, background=0), CONFIGS[cuts]).edges
    assert found.decays["opposite_sign"] > 0.9
    assert abs(found.value - position) < found.error


@pytest.mark.parametrize("case", [CASES[0], CASES[8]], ids=str)
def test_one_edge_is_found_where_it_is(case):
    found = [measured(case, seed) for seed in SEEDS]
    assert_pulls([each for (each,) in found], case[0], largest_error=2 * case[-1])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=str)
def test_pulls(case):
    """With `-s`, this prints a table of `docs/edge.md`."""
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


@pytest.mark.slow
@pytest.mark.parametrize(("cuts", "background"), [(USUAL, 1), (SOFT, 10)])
def test_the_look_elsewhere_correction_is_conservative(cuts, background):
    """Each trial's significance is linear in the counts, so Gaussian noise gives their maximum."""
    config, sample = CONFIGS[cuts], experiment(1, 0 * MASS, cuts, background=background)
    reader, rng = SpectrumReader(config), np.random.default_rng(1)
    model = background_model(reader, reader.measured(sample), sample, config, [])
    fit = likelihood.EdgeLikelihood(model).fit()
    _, shapes = finding._trials(tuple(reader.bins.low), tuple(reader.bins.high))
    gains = 0
    for rows in fit.likelihood.rows.values():
        weighted = shapes / fit.model.expected[rows]
        overlap = weighted @ fit.model.jacobian[rows]
        covariance = weighted @ shapes.T - overlap @ fit.covariance @ overlap.T
        noise = rng.multivariate_normal(np.zeros(len(shapes)), covariance, 30_000, method="eigh")
        gains += noise.clip(0) ** 2 / np.diag(covariance)
    margin = norm.sf(finding.significance_of(19)) / np.mean(gains.max(axis=1) > 19)
    print(f"\n{cuts}: the global p-value is {margin:.1f} times too large")
    assert 1.5 < margin < 6


@pytest.mark.parametrize("seed", SEEDS)
def test_a_turn_on_at_a_trigger_that_the_fit_does_not_know_is_no_edge(seed):
    sample = histograms(seed, 200_000 * drell_yan((20.0, 20.0)))
    assert "is significant" in find_edges(sample, CONFIG).reason


def test_quarkonia_leave_a_higher_edge_as_it_was():
    signal = 600 * edge(43.0)
    clean, peaked = (
        find_edges(experiment(None, signal, extra=each * quarkonia()), CONFIG) for each in (0, 3000)
    )
    assert all({"ψ", "Υ"} <= set(each.backgrounds) for each in peaked.spectra)
    assert not any({"ψ", "Υ"} & set(each.backgrounds) for each in clean.spectra)
    (before,), (after,) = clean.edges, peaked.edges
    assert after.value == pytest.approx(before.value, abs=0.2 * before.error)
    assert after.error == pytest.approx(before.error, rel=0.15)
    assert after.significance == pytest.approx(before.significance, rel=0.15)


def test_a_high_edge_in_trilepton_events_alone_over_five_times_as_much_wz():
    expected = 1500 * edge(78.0) + 7500 * wz_and_w_gamma() + 4500 * turning_on(USUAL, 30)
    found = [find_edges(histograms(seed, trilepton=expected), CONFIG).edges for seed in SEEDS]
    assert_pulls([each for (each,) in found], 78, largest_error=0.8)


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
    assert search.edges == []
    assert search.reason.endswith("did not converge")


def test_a_spectrum_that_the_model_cannot_describe_gives_a_warning():
    ripples = 150 * (1 + np.sin(np.arange(800) / 1.5))
    search = find_edges(experiment(1, 20_000 * edge(43.0), extra=ripples), CONFIG)
    assert "describes the spectra badly" in search.warnings[0]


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
