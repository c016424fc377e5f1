import gzip
import json

import awkward as ak
import pytest

from inomass import InputError, run
from samples import columns_of, event, histogram, lepton, write_tree

EVENT = event(
    [lepton(+1, pt=10.05)], [lepton(+1, pt=20.0), lepton(-1, pt=40.0)], met=51.0, nPU=30.0
)


def correction(name, variable, edges, values):
    """A step function of one variable, 10% higher for "up" and 10% lower for "down"."""

    def steps(factor):
        content = [factor * value for value in values]
        shape = {
            "nodetype": "binning",
            "input": variable,
            "edges": [*map(float, edges)],
            "flow": "error",
        }
        return shape | {"content": content}

    factors = {"nominal": 1, "up": 1.1, "down": 0.9}
    content = [{"key": key, "value": steps(factor)} for key, factor in factors.items()]
    return {
        "name": name,
        "version": 1,
        "inputs": [{"name": variable, "type": "real"}, {"name": "kind", "type": "string"}],
        "output": {"name": "weight", "type": "real"},
        "data": {"nodetype": "category", "input": "kind", "content": content},
    }


@pytest.fixture
def corrections(tmp_path):
    path = tmp_path / "factors.json.gz"
    both = [correction("id", "pt", [0, 30, 100], [0.5, 0.8]), correction("pu", "n", [0, 99], [3.0])]
    path.write_bytes(gzip.compress(json.dumps({"schema_version": 2, "corrections": both}).encode()))
    common = {"file": path, "variation_input": "kind"}
    return [
        common | {"name": "id", "correction": "id", "applies_to": "muon", "inputs": {"pt": "pt"}},
        common | {"name": "pu", "correction": "pu", "applies_to": "event", "inputs": {"n": "nPU"}},
    ]


def yields(folder, one, config):
    run(write_tree(folder / "in.root", columns_of([one])), folder / "out", config=config)
    return lambda label: histogram(folder / "out", "trilepton_met", systematic=label).sum().value


def test_scale_factors_and_their_variations(tmp_path, corrections):
    total = yields(tmp_path, EVENT | {"genWeight": -2.0}, {"weights": {"corrections": corrections}})
    nominal = -2 * 0.5 * 0.8 * 3
    factors = {"nominal": 1, "idUp": 1.1**2, "idDown": 0.9**2, "puUp": 1.1, "puDown": 0.9}
    for label, factor in factors.items():
        assert total(label) == pytest.approx(nominal * factor)
    stored = ak.from_parquet(tmp_path / "out" / "candidates.parquet")
    assert stored.weight_puUp.tolist() == pytest.approx([1.1 * nominal])


@pytest.mark.parametrize(
    "shifted",
    [
        {"MET_MetUnclustEnUpDeltaX": 3.0, "MET_MetUnclustEnUpDeltaY": 0.0},
        {"MET_ptUnclusteredUp": 54.0, "MET_ptUnclusteredDown": 48.0}
        | {"MET_phiUnclusteredUp": 0.0, "MET_phiUnclusteredDown": 0.0},
    ],
)
def test_shape_variations_redo_the_selection(tmp_path, shifted):
    variations = {"lepton_scale": 0.01, "met_scale": 0.05, "met_unclustered": True}
    total = yields(tmp_path, EVENT | shifted | {"genWeight": 1.0}, {"variations": variations})
    assert [(total(f"{name}Up"), total(f"{name}Down")) for name in variations] == [(1, 0)] * 3


def test_recorded_data_is_neither_corrected_nor_varied(tmp_path, corrections):
    config = {"weights": {"corrections": corrections}, "variations": {"met_scale": 0.05}}
    total = yields(tmp_path, EVENT, config)
    assert [total(label) for label in ("nominal", "idUp", "met_scaleDown")] == [1, 1, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correction": "idd"}, "no correction 'idd'.*did you mean id"),
        ({"inputs": {"eta": "eta"}}, "takes exactly the inputs pt, kind"),
        ({"inputs": {"pt": "energy"}}, "a lepton's inputs are"),
        ({"up": "systup"}, "id: .*systup"),
    ],
)
def test_a_wrong_correction_names_its_file(tmp_path, corrections, change, message):
    config = {"weights": {"corrections": [corrections[0] | change]}}
    with pytest.raises(InputError, match=rf"factors\.json\.gz: .*{message}"):
        yields(tmp_path, EVENT | {"genWeight": 1.0}, config)
