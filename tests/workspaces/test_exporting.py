import json

import numpy as np
import pyhf
import pytest
import uproot

from inomass import InputError, export, run
from inomass.studies.demo import SAMPLE
from samples import columns_of, describe, event, histogram, lepton, random_columns, write_tree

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


AWKWARD_CORRECTIONS = [
    "mu",
    "correction_mu",
    "r",
    "norm_total_2",
    "stat_trilepton",
    "rate",
    "pileup",
]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A background of one trilepton event, which a variation removes, and names that are taken."""
    folder = tmp_path_factory.mktemp("awkward")
    factors = [{"key": k, "value": v} for k, v in (("nominal", 1.0), ("up", 1.1), ("down", 0.9))]
    correction = {
        "name": "flat",
        "version": 1,
        "inputs": [{"name": "kind", "type": "string"}],
        "output": {"name": "weight", "type": "real"},
        "data": {"nodetype": "category", "input": "kind", "content": factors},
    }
    file = folder / "factors.json"
    file.write_text(json.dumps({"schema_version": 2, "corrections": [correction]}))
    common = {"file": file, "correction": "flat", "applies_to": "event", "inputs": {}}
    corrections = [
        common | {"name": name, "variation_input": "kind"} for name in AWKWARD_CORRECTIONS
    ]

    pair, third = [lepton(+1), lepton(-1)], [lepton(+1, phi=1.0)]
    events = {
        "data_obs": [event(third, pair, met=90.0, genWeight=1.0), event([], pair, genWeight=1.0)],
        "total": [event(third, pair, met=51.0, genWeight=1.0)],
    }
    tables = {
        name: {
            "role": role,
            "cross_section": 0.02,
            "files": [write_tree(folder / f"{name}.root", columns_of(events[name]))],
        }
        for name, role in zip(events, ("signal", "background"), strict=True)
    }
    config = {"weights": {"corrections": corrections}, "variations": {"met_scale": 0.05}}
    run(describe(folder / "sets.toml", tables), folder, config=config, executor="iterative")
    export(str(folder), inject=2.0)
    return folder / "export"


def test_names_that_are_taken_get_others(awkward):
    manifest = json.loads((awkward / "export.json").read_text())
    assert manifest["processes"] == {"data_obs": "data_obs_2", "total": "total_2"}
    names = manifest["parameters"]
    assert [names[each] for each in ("mu", "correction_mu", "r", "pileup", "met_scale")] == [
        *("correction_mu_", "correction_mu", "correction_r", "pileup", "met_scale")
    ]
    workspace = pyhf.Workspace(json.loads((awkward / "workspace.json").read_text()))
    ours = {"mu", "norm_total_2", "stat_same_flavour", "stat_trilepton"}
    assert sorted(name for name, _ in workspace.modifiers) == sorted([*ours, *names.values()])
    model = workspace.model()
    best = pyhf.infer.mle.fit(workspace.data(model), model)
    assert best[model.config.poi_index] == pytest.approx(2, rel=0.02)


def test_the_datacard_keeps_the_rules_of_combines_parser(awkward):
    rows = [line.split() for line in (awkward / "datacard.txt").read_text().splitlines()]
    declared, regions, names, numbers, rates = (
        row[1:] for row in rows if row[0] in ("bin", "process", "rate")
    )
    nuisances = [row for row in rows if row[1:2] in (["lnN"], ["shape"])]
    sizes = [int(row[1]) for row in rows if row[0] in ("imax", "jmax", "kmax")]
    assert sizes == [len(declared), len(set(names)) - 1, len({row[0] for row in nuisances})]
    columns = list(zip(regions, names, map(int, numbers), map(float, rates), strict=True))
    with_background = {region for region, _, number, rate in columns if number > 0 and rate > 0}
    assert with_background == set(declared) == {"same_flavour", "trilepton"}

    ratios = []
    with uproot.open(awkward / "shapes.root") as shapes:
        for parameter, kind, *flags in nuisances:
            for (region, name, _, rate), flag in zip(columns, flags, strict=True):
                for way in ("Up", "Down") if (kind, flag) == ("shape", "1") else ():
                    ratios.append(
                        shapes[f"{region}/{name}__{parameter}{way}"].values().sum() / rate
                    )
    # Combine takes the logarithm of each after writing it with six decimals.
    assert float(f"{min(ratios):f}") == 0.001


def test_an_unknown_signal_is_refused(output, cli):
    status, _, error = cli("export", output, "--signal", "my signal")
    assert (status, f"did you mean {SIGNAL}" in error) == (2, True)


def test_a_signal_is_exported_the_same_with_its_masses_as_without(tmp_path):
    files = [write_tree(tmp_path / "events.root", random_columns(300))]
    exported = []
    for name, label in (("plain", {}), ("labelled", {"masses": [70, 110, 115]})):
        tables = {"winos": label | {"role": "signal", "cross_section": 2.0, "files": files}}
        run(describe(tmp_path / "sets.toml", tables, luminosity=30.0), tmp_path / name)
        result = export(tmp_path / name, inject=1)
        exported.append((tmp_path / name / "export/workspace.json").read_text())
    assert exported[0] == exported[1]
    assert result == json.loads((tmp_path / "labelled/export/export.json").read_text())
    assert f"<td>{result['yields']['same_flavour']['winos']:.6g}</td>" in result._repr_html_()


@pytest.mark.parametrize("argument", [{"bin_width": 0}, {"inject": -1}, {"inject": np.nan}])
def test_a_wrong_argument_is_refused_in_python(output, argument):
    with pytest.raises(InputError, match=next(iter(argument))):
        export(output, **argument)
