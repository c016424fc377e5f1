import pytest

from inomass import Config, InputError, load_config
from inomass.config.fingerprints import table_digests
from inomass.documents import MAX_TOML_BYTES
from samples import PROJECT

TEXT = "# Seuil élevé\n[muon]\nmin_pt = 12\n\n[selection]\nmin_met = 40.5\n"


def test_defaults_are_the_papers():
    config = load_config()
    assert (config.electron.min_pt, config.electron.max_abs_eta) == (10, 2.5)
    assert (config.muon.min_pt, config.muon.max_abs_eta) == (8, 2.4)
    assert (config.selection.min_met, config.solver.lep_bound) == (50, 100)
    assert (config.box.edge, config.box.half_width, config.box.margin) == (39, 4, 1)
    assert load_config(PROJECT / "datasets" / "paper.toml") == config


@pytest.mark.parametrize("name", ["cms", "soft_leptons", "validation"])
def test_shipped_configurations_load(name):
    assert load_config(PROJECT / "datasets" / f"{name}.toml") != Config()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_editors_file_reads_the_same(tmp_path, encoding, line_end):
    path = tmp_path / "cuts.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    config = load_config(path)
    assert (config.muon.min_pt, config.muon.max_abs_eta, config.selection.min_met) == (
        12,
        2.4,
        40.5,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[muon]\nminpt = 3", r"muon: unknown key 'minpt' \(did you mean min_pt\?\)"),
        (b"[muons]", "did you mean muon"),
        (b"[muon]\nmin_pt = -1", "muon.min_pt: .* greater than or equal to 0"),
        (b"[muon]\nmin_pt = '8'", "muon.min_pt: .* valid number"),
        (b"[muon]\nmin_pt = true", "muon.min_pt: .* valid number"),
        (b"[muon]\nmin_pt = nan", "finite"),
        (b"[muon\n", "not valid TOML.*line 1"),
        (b"\n# \xe9lev\xe9", "line 2 is not UTF-8"),
        (b"[binning.dalitz]\nbins = 100000000", "binning.dalitz.bins: .* 500"),
        (b"[binning.eta]\nstop = -4", "stop must be above start"),
        (b"a = " + b"[" * 100_000, "not valid TOML"),
        (b"#" * (MAX_TOML_BYTES + 1), "limit of 4 MiB"),
    ],
    ids=lambda value: str(value[:25]),
)
def test_a_wrong_file_is_named_with_its_cause(tmp_path, content, message):
    path = tmp_path / "cuts.toml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"cuts.toml: .*{message}"):
        load_config(path)


def test_a_file_counts_by_its_content_and_is_found_beside_the_configuration(tmp_path):
    def digest(folder, mask):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mask.json").write_text(mask)
        (tmp_path / folder / "cuts.toml").write_text("selection.lumi_mask = 'mask.json'")
        return table_digests(load_config(tmp_path / folder / "cuts.toml"))

    assert digest("a", '{"1": []}') == digest("b", '{"1": []}') != digest("c", '{"2": []}')
