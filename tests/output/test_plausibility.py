import numpy as np
import pytest

from inomass import run
from samples import random_columns, recorded_columns, write_tree

SIMULATED = random_columns(600)


def warnings(folder, columns, **selection):
    path = write_tree(folder / "in.root", columns)
    return " ".join(run(path, folder / "out", config={"selection": selection})["warnings"])


def test_a_luminosity_mask_that_certifies_nothing(tmp_path):
    (tmp_path / "mask.json").write_text('{"7": [[1, 9]]}')
    found = warnings(tmp_path, recorded_columns(5), lumi_mask=tmp_path / "mask.json")
    assert "luminosity mask certifies none" in found


@pytest.mark.parametrize(
    ("columns", "selection", "message"),
    [
        ({"MET_pt": np.full(600, np.nan)}, {}, "600 of 600 events were rejected for a missing"),
        ({"HLT_A": np.zeros(600, bool)}, {"triggers": ["HLT_A"]}, "no event fired a trigger"),
        ({"genWeight": 1.5 ** np.arange(600.0)}, {}, "dilepton yield is worth about one event"),
    ],
)
def test_a_result_that_is_surely_not_meant(tmp_path, columns, selection, message):
    assert message in warnings(tmp_path, SIMULATED | columns, **selection)


def test_an_ordinary_result_has_no_warning(tmp_path):
    assert not warnings(tmp_path, SIMULATED)
