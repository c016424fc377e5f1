import numpy as np
import pytest

from inomass import InputError
from inomass.simulation.branching import decay_table
from inomass.simulation.slha import read_slha, slha_text
from inomass.simulation.spectrum import Spectrum

PAPER = Spectrum.paper()
TEXT = slha_text(PAPER)


def test_tree_level_masses_reproduce_the_papers_table():
    tree = Spectrum.at_tree_level(74.8, 178.1, -120.1, 4.0)
    assert tree.masses == pytest.approx(PAPER.masses, abs=1.0)
    assert PAPER.lightest == (71.1, 109.9, 114.7)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.lower().replace(" ", "\t").encode("utf-8-sig"),
        TEXT.replace("e+", "D+").replace("\n", " # Fréjus\n").encode("latin-1"),
    ],
    ids=["plain", "windows", "tabs", "fortran"],
)
def test_slha_as_people_save_it(tmp_path, content):
    (tmp_path / "point.slha").write_bytes(content)
    spectrum = read_slha(tmp_path / "point.slha")
    assert spectrum.masses == PAPER.masses
    np.testing.assert_allclose(spectrum.neutralino_mixing, PAPER.neutralino_mixing, atol=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7.11", "7,11", "line 9 is not an entry of MASS"),
        ("NMIX", "OTHER", "block NMIX has no entry 1 1"),
        ("7.11000000e+01", "500", "not the lightest"),
    ],
)
def test_a_wrong_slha_file(tmp_path, old, new, message):
    (tmp_path / "point.slha").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=rf"point\.slha: .*{message}"):
        read_slha(tmp_path / "point.slha")


@pytest.mark.parametrize("name", ["lightEWinos", "higgsino_spectrum_520_125_dm_10"])
def test_real_spectra_can_be_simulated(tmp_path, data, cli, name):
    path = data / f"real/{name}.slha"
    for modes in decay_table(read_slha(path)).values():
        assert sum(mode.fraction for mode in modes) == pytest.approx(1)
    options = "--processes", "signal=200", "--workers", 1
    assert cli("simulate", "--slha", path, "-o", tmp_path, *options).status == 0
    assert cli("run", tmp_path / "datasets.toml", "-o", tmp_path / "out").status == 0
