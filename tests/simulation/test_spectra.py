from dataclasses import replace

import numpy as np
import pytest

from inomass import InputError
from inomass.simulation.cascades import Particles, cascade
from inomass.simulation.processes import Signal
from inomass.simulation.slha import read_slha, slha_text
from inomass.simulation.spectrum import CHARGINO1, LSP, NEUTRALINO2, Spectrum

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


def card(folder, spectrum=PAPER, tables=""):
    (folder / "point.slha").write_text(slha_text(spectrum) + tables)
    return folder / "point.slha"


def share(signal, parent, fermions):
    return sum(mode.fraction for mode in signal.decays[parent] if mode.fermions == fermions)


def test_the_sign_of_a_chargino_mass_is_a_convention(tmp_path):
    masses = PAPER.masses | {CHARGINO1: -PAPER.masses[CHARGINO1]}
    flipped = replace(PAPER, masses=masses, u_mixing=PAPER.u_mixing * [[-1], [1]])
    plain, negative = (Signal.of_all_pairs(card(tmp_path, each)) for each in (PAPER, flipped))
    assert negative.decays == plain.decays
    rates = [
        each.generate(50, 14, np.random.default_rng(1)).cross_section for each in (plain, negative)
    ]
    assert rates[0] == pytest.approx(rates[1], rel=1e-6)


WINO_BINO = Spectrum.from_masses(100, 130, 130)
# As the experiments write it: a line of ratio zero, and a boson that can only be off shell.
OFF_SHELL = """DECAY 1000023 0.1
 0.0 3 1000022 11 -11
 1.0 2 1000022 23
DECAY 1000024 0.1
 1.0D+00 2 24 1000022
"""
FORCED = """decay 1000023 0.1  # To leptons only.
 0.5 3 1000022 11 -11
 0.5 3 1000022 13 -13
decay 1000024 0.1
 0.25 3 1000022 -11 12
 0.25 3 1000022 -13 14
 0.5 3 1000022 2 -1
"""


@pytest.mark.parametrize(
    ("spectrum", "tables", "pairs", "single"),
    [(WINO_BINO, OFF_SHELL, 0.0673, 0.2134), (WINO_BINO, FORCED, 1, 0.5), (PAPER, FORCED, 1, 0.5)],
    ids=["off shell", "forced", "against the mixing"],
)
def test_decay_tables_set_the_number_of_leptons(tmp_path, caplog, spectrum, tables, pairs, single):
    signal, size = Signal.of_all_pairs(card(tmp_path, spectrum, tables)), 20_000
    assert not caplog.text
    for parent, expected in ((NEUTRALINO2, 2 * pairs), (CHARGINO1, single)):
        at_rest = np.tile([0, 0, 0, spectrum.mass(parent)], (size, 1)).astype(float)
        parents = [Particles(np.arange(size), np.full(size, parent), at_rest)]
        truth = cascade(parents, size, spectrum.mass, signal.decays, np.random.default_rng(1))
        assert len(truth.leptons.event) / size == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize(("sign", "axial"), [(+1, +1), (-1, -1)])
def test_the_signs_of_the_masses_shape_a_decay_that_the_mixing_forbids(tmp_path, sign, axial):
    spectrum = replace(WINO_BINO, masses=WINO_BINO.masses | {NEUTRALINO2: sign * 130.0})
    path = card(tmp_path, spectrum, OFF_SHELL)
    assert Signal.of_all_pairs(path).decays[NEUTRALINO2][0].current.axial == axial
    assert Signal.of_all_pairs(path, phase_space=True).decays[NEUTRALINO2][0].current is None


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("", "cannot decay.*pure wino"),
        (OFF_SHELL.replace("1000022 23", "1000011 -11"), "100% of the time.*1000011"),
        (OFF_SHELL + f"DECAY {LSP} 1\n 1.0 2 1000039 22", "only a stable one"),
        (
            OFF_SHELL.replace("22 23", "22 25").replace("24 1", "211 1"),
            "gives an electron or a muon",
        ),
        (OFF_SHELL.replace("1.0 2", "1.0 3"), r"line \d+ is not a branching ratio"),
        (OFF_SHELL.replace("1.0 2", "-1.0 2"), r"line \d+ is not a branching ratio"),
    ],
)
def test_decays_that_cannot_be_simulated_are_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=rf"point\.slha: .*{message}"):
        Signal.of_all_pairs(card(tmp_path, WINO_BINO, tables))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("13 -13", "11 -11", "favours electrons or muons"),
        ("0.5 3 1000022 2", "0.2 3 1000022 2", "add up to 0.7"),
        ("1000022 2 -1", "1000023 2 -1", "50% of decays that its mass forbids"),
    ],
)
def test_an_approximated_table_gives_a_warning(tmp_path, caplog, old, new, message):
    signal = Signal.of_all_pairs(card(tmp_path, WINO_BINO, FORCED.replace(old, new)))
    assert message in caplog.text
    assert sum(mode.fraction for mode in signal.decays[CHARGINO1]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "pairs"), [("lightEWinos", 0.0420), ("higgsino_spectrum_520_125_dm_10", 0.0792)]
)
def test_real_spectra_can_be_simulated(tmp_path, data, cli, name, pairs):
    path = data / f"real/{name}.slha"
    assert share(Signal.of_all_pairs(path), NEUTRALINO2, "leptons") == pytest.approx(
        pairs, abs=1e-4
    )
    options = "--processes", "signal=200", "--workers", 1
    assert cli("simulate", "--slha", path, "-o", tmp_path, *options).status == 0
    assert cli("run", tmp_path / "datasets.toml", "-o", tmp_path / "out").status == 0
