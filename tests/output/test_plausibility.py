import numpy as np
import pytest

from inomass import run
from samples import columns_of, event, lepton, recorded_columns, rows_of, write_tree

PAIR = columns_of([event([lepton(+1), lepton(-1)], genWeight=1.0)])
SIMULATED = rows_of(PAIR, np.zeros(600, int))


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
        (
            {"genWeight": np.where(np.arange(600) == 7, 1e4, 1.0)},
            {},
            "dilepton yield is worth about one event",
        ),
    ],
)
def test_a_result_that_is_surely_not_meant(tmp_path, columns, selection, message):
    assert message in warnings(tmp_path, SIMULATED | columns, **selection)


def test_an_ordinary_result_has_no_warning(tmp_path):
    assert not warnings(tmp_path, SIMULATED)
