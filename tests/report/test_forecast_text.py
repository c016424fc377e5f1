import pytest

from inomass.report.forecast_text import answer, discovery


def forecast(*points, measure_masses=True):
    keys = "expected_limit", "discovery_significance", "masses"
    common = {"luminosity": 300.0, "status": "ok"}
    return {
        "luminosities": [300.0],
        "points": [common | dict(zip(keys, each, strict=True)) for each in points],
        "config": {"fit": {"measure_masses": measure_masses}},
    }


@pytest.mark.parametrize(
    ("points", "ending"),
    [
        ([(0.2, 9.0, True)], "exclude this signal, discover it and measure its masses."),
        ([(0.3, 5.0, None)], "exclude this signal and discover it, but not measure its masses."),
        ([(0.9, 2.1, None)], "exclude this signal, but not discover it or measure its masses."),
        ([(1.1, 1.7, None)], "not exclude this signal, discover it or measure its masses."),
        (
            [(1.1, 1.7, True)],
            "not exclude this signal or discover it, but could measure its masses.",
        ),
        ([(None, None, True)], "measure this signal's masses."),
        ([(None, None, None)], "not measure this signal's masses."),
        (
            [(0.2, 9.0, True), (0.3, 6.0, None), (0.9, 2.0, None), (2.0, 1.0, None)],
            "exclude 3, discover 2 and measure the masses of 1 of the 4 signals.",
        ),
    ],
)
def test_the_first_sentence_says_what_is_reached(points, ending):
    assert answer(forecast(*points)) == f"With 300 fb⁻¹, an experiment could {ending}"


def test_masses_that_were_not_asked_for_are_not_said_to_be_out_of_reach():
    sentence = answer(forecast((0.2, 9.0, None), measure_masses=False))
    assert sentence.endswith("could exclude this signal and discover it.")


def test_rounding_makes_no_discovery():
    assert discovery({"discovery_significance": 4.97}) == "4.9σ"
