"""What `fit` makes of a folder that holds only simulation."""

import numpy as np
import pytest

from inomass import InputError, load_config, run
from inomass.output.reading import StoredRun
from inomass.results.analysis import analyse
from inomass.results.document import result_document
from samples import describe, random_columns, write_tree

EVENTS, MASSES = 4000, (71.0, 110.0, 115.0)


@pytest.fixture
def folder(tmp_path):
    def call(weights=None, **datasets):
        for name, table in datasets.items():
            columns = random_columns(EVENTS) | ({} if weights is None else {"genWeight": weights})
            table |= {"luminosity": 3.0, "files": [write_tree(tmp_path / f"{name}.root", columns)]}
        config = {"fit": {"measure_masses": False}}
        run(describe(tmp_path / "sets.toml", datasets), tmp_path / "out", config=config)
        return tmp_path / "out"

    return call


def analysed(folder):
    stored = StoredRun(folder)
    return analyse(stored, load_config(base=stored.config))


def signal(**more):
    return {"role": "signal", "cross_section": 0.01, "masses": MASSES} | more


def test_a_labelled_signal_is_measured_with_the_errors_of_its_size(folder):
    out = folder(np.ones(EVENTS), wino=signal(), wz={"role": "background", "cross_section": 0.1})
    analysis = analysed(out)
    result = result_document(analysis)
    assert (result["measured_datasets"], analysis.samples.anchors) == (["wino", "wz"], [])
    assert tuple(result["true_masses"].values()) == MASSES
    assert result["equivalent_luminosity"] == pytest.approx(EVENTS / 100)
    (warning,) = (each for each in result["warnings"] if "inomass forecast" in each)
    assert "'wino' has the statistics of 400 fb⁻¹, not 3 fb⁻¹" in warning


def test_negative_weights_lower_the_equivalent_luminosity(folder):
    weights = np.random.default_rng(1).choice([1.0, 1.0, 1.0, -1.0], EVENTS)
    analysis = analysed(folder(weights, wino=signal(cross_section=1 / 3)))
    assert analysis.luminosities[0].equivalent == pytest.approx(3, rel=0.2)
    assert analysis.warnings == []


def test_without_a_cross_section_there_is_no_luminosity(folder):
    result = result_document(analysed(folder(wino={"role": "signal", "masses": MASSES})))
    assert result["equivalent_luminosity"] is None


def test_several_labelled_signals_point_to_the_forecast(folder):
    with pytest.raises(InputError, match=r"2 signals with labelled masses .* `inomass forecast`"):
        analysed(folder(one=signal(), two=signal()))
    out = folder(one=signal(), two=signal(), wz={"role": "background", "cross_section": 1.0})
    assert "Only the backgrounds were fitted" in analysed(out).warnings[0]
