from dataclasses import replace

import numpy as np
import pytest

from inomass import InputError
from inomass.simulation.cascades import Particles, cascade
from inomass.simulation.processes import Signal
from inomass.simulation.slha import Card, slha_text
from inomass.simulation.spectrum import (
    CHARGINO1,
    CHARGINOS,
    LSP,
    NEUTRALINO2,
    NEUTRALINOS,
    Spectrum,
)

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
    spectrum = Card.read(tmp_path / "point.slha").spectrum()
    assert spectrum.masses == PAPER.masses
    np.testing.assert_allclose(spectrum.neutralino_mixing, PAPER.neutralino_mixing, atol=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7.11", "7,11", "line 9 is not an entry of MASS"),
        ("NMIX", "OTHER", "block NMIX has no entry 1 1"),
        ("BLOCK UMIX\n 1 1 ", "BLOCK UMIX\n 1 1 0.9 #", "UMIX is not an orthogonal matrix"),
        (" 1000025 ", " 1000021 ", "MASS has no entry 1000025"),
        ("7.11000000e+01", "500", "not the lightest"),
    ],
)
def test_a_wrong_slha_file(tmp_path, old, new, message):
    (tmp_path / "point.slha").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=rf"point\.slha: .*{message}"):
        Card.read(tmp_path / "point.slha").spectrum()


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


def test_far_above_the_light_states_decays_to_a_higgs_equal_those_to_a_z(tmp_path):
    """Goldstone equivalence, for both higgsinos together and for the chargino."""
    spectrum = Spectrum.at_tree_level(150, 300, 1900, 4.0)
    signal = Signal.of_all_pairs(card(tmp_path, spectrum))
    for parents in (NEUTRALINOS[2:], CHARGINOS[1:]):
        higgs = np.mean([share(signal, each, "higgs") for each in parents])
        z = np.mean([share(signal, each, "neutrinos") / 0.2 for each in parents])
        assert (higgs, z > 0.15) == (pytest.approx(z, rel=0.05), True)


def test_computed_higgs_decays_agree_with_a_decay_program(data, caplog):
    folder = data / "awkward/slha_higgs_decay_ignored"
    computed, listed = (
        Signal.of_all_pairs(folder / f"{n}.slha") for n in ("notables", "with_tables")
    )
    for parent in (*NEUTRALINOS[1:], CHARGINOS[1]):
        for kind in ("leptons", "higgs"):
            assert share(computed, parent, kind) == pytest.approx(share(listed, parent, kind), 0.08)
    assert not caplog.text


@pytest.mark.parametrize(
    ("mass", "message"),
    [
        ("1000011 90", "1000023 can also decay to 1000011"),
        ("1000021 130", "1000025 can also decay to 1000021"),
        ("36 100", "1000035 can also decay to 36"),
        ("2000013 150", "1000023 also decays through off-shell sfermions"),
    ],
)
def test_a_decay_that_is_not_computed_gives_a_warning(tmp_path, caplog, mass, message):
    Signal.of_all_pairs(card(tmp_path, PAPER, "BLOCK MASS\n 1000011 3000\n"))
    assert not caplog.text
    Signal.of_all_pairs(card(tmp_path, PAPER, f"BLOCK MASS\n {mass}\n"))
    assert message in caplog.text


LIGHT_STATES = """BLOCK MASS
 1000022 100
 1000023 130
 1000024 130
BLOCK NMIX
 1 1 1
 2 2 1
BLOCK UMIX
 1 1 1
BLOCK VMIX
 1 1 1
"""
HEAVY_STATES = "BLOCK MASS\n 1000025 4.5E9\n 1000035 4.5E9\n 1000037 4.5E9\n"


@pytest.mark.parametrize(
    "rest",
    [
        "",
        HEAVY_STATES + "BLOCK NMIX\n 3 3 0\n 4 4 0\nBLOCK UMIX\n 2 2 0\n",
        HEAVY_STATES + "BLOCK NMIX\n 3 2 1\n 4 2 7\nBLOCK IMNMIX\n 3 1 1\nBLOCK VMIX\n 2 1 1\n",
        HEAVY_STATES + "DECAY 1000025 1\n -1.0 2 1000011 -11\n",
    ],
    ids=["absent", "zeros", "nonsense", "wrong table"],
)
def test_decoupled_states_need_not_make_sense(tmp_path, caplog, rest):
    (tmp_path / "card.dat").write_text(f"<slha>\n{LIGHT_STATES}{rest}{OFF_SHELL}</slha>\n 1 = x\n")
    signals = [Signal.of_all_pairs(tmp_path / "card.dat")]
    signals += [Signal.of_all_pairs(card(tmp_path, WINO_BINO, OFF_SHELL))]
    assert signals[0].decays[NEUTRALINO2] == signals[1].decays[NEUTRALINO2]
    assert not caplog.text
    if not rest:
        rates = [each.generate(200, 14, np.random.default_rng(1)).cross_section for each in signals]
        assert rates[0] == pytest.approx(rates[1], rel=0.15)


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
