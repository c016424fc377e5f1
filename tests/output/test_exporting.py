import json

import numpy as np
import pyhf
import pytest
import uproot

from inomass import run
from inomass.studies.demo import SAMPLE
from samples import describe, histogram, random_columns, write_tree

SIGNAL = "my signal #1"


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("output")
    negative = write_tree(folder / "negative.root", random_columns(2000))
    tables = {
        SIGNAL: {"role": "signal", "cross_section": 15.0, "files": [SAMPLE / "signal.root"]},
        "ww": {"role": "background", "cross_section": 3.3, "files": [SAMPLE / "ww.root"]},
        "2 signs": {"role": "background", "cross_section": 0.1, "files": [negative]},
    }
    description = describe(folder / "sets.toml", tables, luminosity=30.0)
    run(description, folder, config={"variations": {"met_scale": 0.05}})
    return folder


@pytest.mark.parametrize("strength", [0.5, 2.0])
def test_pyhf_recovers_an_injected_signal(tmp_path, output, cli, strength):
    assert (
        cli("export", output, "-o", tmp_path, "--inject", strength, "--bin-width", 25).status == 0
    )
    workspace = pyhf.Workspace(json.loads((tmp_path / "workspace.json").read_text()))
    model = workspace.model()
    best = pyhf.infer.mle.fit(workspace.data(model), model)
    assert best[model.config.poi_index] == pytest.approx(strength, rel=0.02)
    assert workspace.channels == ["emu_control", "same_flavour", "trilepton"]
    kinds = {"normfactor", "normsys", "histosys", "staterror"}
    assert {kind for _, kind in workspace.modifiers} == kinds


def test_datacard_agrees_with_its_shapes_and_no_bin_is_negative(tmp_path, output, cli):
    assert "negative bins" in cli("export", output, "-o", tmp_path).err
    rows = [line.split() for line in (tmp_path / "datacard.txt").read_text().splitlines()]
    regions, names, _, rates = ([row[1:] for row in rows if row[0] in ("bin", "process", "rate")])[
        1:
    ]
    (varied,) = [row[2:] for row in rows if row[:2] == ["met_scale", "shape"]]
    assert set(names) == {"my_signal_1", "ww", "sample_2_signs"}
    with uproot.open(tmp_path / "shapes.root") as shapes:
        for region, name, rate, flag in zip(regions, names, rates, varied, strict=True):
            values = shapes[f"{region}/{name}"].values()
            assert (values.sum(), values.min() >= 0) == (pytest.approx(float(rate)), True)
            assert (f"{region}/{name}__met_scaleDown" in shapes) == (flag == "1")
        stored = histogram(output, "dilepton_mass_emu", "ww").sum(flow=True)
        exported = shapes["emu_control/ww"]
        sums = np.sum([exported.values(), exported.variances()], axis=1)
    assert sums == pytest.approx([stored.value, stored.variance])


def test_an_unknown_signal_is_refused(output, cli):
    status, _, error = cli("export", output, "--signal", "my signal")
    assert (status, f"did you mean {SIGNAL}" in error) == (2, True)
