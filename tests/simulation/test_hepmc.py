import gzip
import tomllib

import awkward as ak
import numpy as np
import pyhepmc
import pytest
import uproot

import inomass
from pythia_files import (
    WINOS,
    Z_TO_MUONS,
    hepmc_events,
    pythia,
    state_cross_section,
    wino_card,
    write_hepmc,
)

MASSES = (90.0, 135.0, 140.0)
EXACT = {"resolution": 0}
IDEAL = {"detector": {"electron": EXACT, "muon": EXACT, "met_resolution": 0}}


@pytest.fixture(scope="module")
def winos():
    return list(hepmc_events(pythia(WINOS, wino_card(MASSES)), 60))


def simulate(folder, *files, config=IDEAL):
    return inomass.simulate(folder / "mc", inputs=files, config=config, workers=1)


def branches(dataset):
    with uproot.open(dataset.path) as file:
        return file["Events"].arrays()


def handmade(*particles, cross_section=1.0):
    """Particles are (code, mother's row from 1, pT, φ), at η = 0. Any but mothers are final."""
    codes, mothers, pt, phi = np.array([(2212, 0, 0, 0), *particles], float).T
    status = np.where(np.isin(np.arange(len(codes)) + 1, mothers), 2, 1)
    mass = np.select([abs(codes) == code for code in (1000022, 1000023, 1000024)], MASSES)
    momenta = pt * np.cos(phi), pt * np.sin(phi), 0 * pt, np.hypot(pt, mass), mass
    event = pyhepmc.GenEvent()
    event.from_hepevt(0, *momenta, codes, status, np.column_stack([mothers, mothers]))
    event.weights = [1.0]
    if cross_section:
        state_cross_section(event, cross_section, 0)
    return event


def test_the_file_gives_the_rate_the_energy_the_masses_and_the_particles(tmp_path, winos):
    made = simulate(tmp_path, write_hepmc(tmp_path / "winos.hepmc", winos))
    signal, stated = made.datasets["signal"], winos[-1].cross_section.xsec()
    described = tomllib.loads(made.description.read_text())["datasets"]["signal"]
    assert [described[key] for key in ("energy", "role", "masses")] == [13.6, "signal", [*MASSES]]
    assert described["cross_section"] == pytest.approx(stated, rel=1e-5)
    for true, seen in zip(winos, branches(signal), strict=True):
        final = [each for each in true.particles if each.status == 1]
        muons = [p.momentum for p in final if abs(p.pid) == 13]
        accepted = [each.pt() for each in muons if each.pt() > 3 and abs(each.eta()) < 2.5]
        assert seen.Muon_pt.tolist() == pytest.approx(sorted(accepted, reverse=True))
        unseen = [p.momentum for p in final if abs(p.pid) in (12, 14, 16, 1000022)]
        assert seen.MET_pt == pytest.approx(abs(sum(p.px + 1j * p.py for p in unseen)), abs=1e-3)
    assert inomass.run(made, tmp_path / "out")["datasets"]["signal"]["trilepton"] > 0


def test_version_compression_units_and_further_weights_change_nothing(tmp_path, winos):
    plain = simulate(tmp_path, write_hepmc(tmp_path / "a.hepmc", winos[:10])).datasets["signal"]
    expected, run = branches(plain), pyhepmc.GenRunInfo()
    run.weight_names = ["MUR=0.5", "Weight"]
    with pyhepmc.open(tmp_path / "a.hepmc") as file:
        events = list(file)
    for number, event in enumerate(events):
        event.set_units(pyhepmc.Units.MEV, pyhepmc.Units.MM)
        event.run_info, event.weights = run, [number + 1.0, 2e-9]
        state_cross_section(event, plain.cross_section, 0)
    for version in (2, 3):
        path = write_hepmc(tmp_path / "b.hepmc.gz", events, version)
        other = simulate(tmp_path, path).datasets["signal"]
        assert (other.energy, other.masses) == (13.6, MASSES)
        assert other.cross_section == pytest.approx(plain.cross_section)
        for name in (
            each for each in expected.fields if "GenPart" not in each
        ):  # Its order varies.
            assert ak.almost_equal(branches(other)[name], expected[name], atol=1e-4), name


def test_leptons_are_marked_by_origin_and_their_cones_are_summed(tmp_path):
    event = handmade(
        *[(13, 1, 50, 3.1), (211, 1, 4, -3.1), (22, 1, 2, 3.0), (211, 1, 0.5, 3.0)],
        *[(11, 1, 20, 3.0), (12, 1, 7, 3.1), (211, 1, 9, 2.7)],  # None of these is in the cone.
        *[(15, 1, 45, 1.0), (13, 9, 40, 1.0)],
        *[(521, 1, 70, 0.0), (421, 11, 35, 0.0), (13, 12, 30, 0.0)],
        *[(411, 1, 25, -1.0), (15, 14, 22, -1.0), (13, 15, 20, -1.0)],
    )
    made = simulate(tmp_path, write_hepmc(tmp_path / "one event.hepmc", [event]))
    seen = branches(made.datasets["one_event"])[0]
    assert made.datasets["one_event"].role == "background"
    assert seen.Muon_genPartFlav.tolist() == [1, 15, 5, 4]
    assert (seen.Muon_pfRelIso03_chg * seen.Muon_pt).tolist() == pytest.approx([4, 0, 0, 0])
    assert (seen.Muon_pfRelIso03_all * seen.Muon_pt).tolist() == pytest.approx([6.5, 0, 0, 0])


def test_a_search_gets_jets_that_hadrons_label(tmp_path):
    event = handmade((521, 1, 80, 0), (211, 2, 50, 0.1), (22, 2, 30, -0.1), (211, 1, 40, 3))
    config = inomass.load_config("datasets/atlas_2l.toml")
    exact = {"jets": False, "jet_resolution": (0, 0, 0), "tag_rates": (1, 0, 0)}
    config = config.replace(generator=config.generator.replace(**exact))
    made = simulate(tmp_path, write_hepmc(tmp_path / "b.hepmc", [event]), config=config)
    seen = branches(made.datasets["b"])[0]
    assert seen.Jet_pt.tolist() == pytest.approx([80, 40], rel=0.01)
    assert seen.Jet_btagDeepFlavB.tolist() == [1, 0]


def pair(chargino, lsp=1000022):
    return (1000023, 1, 9, 0), (chargino, 1, 9, 3), (lsp, 2, 5, 0), (lsp, 3, 5, 3), (13, 2, 20, 1)


def test_runs_of_one_process_are_averaged_and_channels_of_one_signal_are_added(tmp_path):
    def file(name, particles, count, cross_section, weight=1.0):
        event = handmade(*particles, cross_section=cross_section)
        event.weights = [weight]
        return write_hepmc(tmp_path / f"{name}.hepmc", [event] * count)

    made = simulate(
        tmp_path,
        file("plus", pair(1000024), 30, 2.0),
        file("muons", [(13, 1, 20, 0)], 40, 5.0),
        file("more", pair(1000024), 10, 2.2, weight=1e-6),
        file("minus", pair(-1000024), 60, 1.0),
        file("electrons", [(11, 1, 20, 0)], 40, 5.0),
        tmp_path / "plus.hepmc",
    )
    rates = {name: (each.events, each.cross_section) for name, each in made.datasets.items()}
    assert rates == {"signal": (100, pytest.approx(3.05)), "muons": (40, 5), "electrons": (40, 5)}
    seen = branches(made.datasets["signal"])
    assert seen.genWeight.tolist() == pytest.approx(
        [2.05 / 0.4 / 3.05] * 40 + [1 / 0.6 / 3.05] * 60
    )
    assert seen.event.tolist() == list(range(1, 101))


def test_what_a_file_lacks_is_named(tmp_path, caplog):
    event = handmade((1000023, 1, 9, 0), (1000022, 1, 9, 3), cross_section=None)
    signal = simulate(tmp_path, write_hepmc(tmp_path / "a.hepmc", [event])).datasets["signal"]
    assert (signal.cross_section, signal.masses) == (None, None)
    for words in ("states no cross-section", "undecayed 1000023", "has no masses"):
        assert words in caplog.text


def cut_in_third_event(content):
    return content[: content.index(b"\nE 2 ") + 3000]


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("a.hepmc", cut_in_third_event, "cut short, at event 3"),
        ("a.hepmc", lambda text: text[: text.rindex(b"HepMC::")], "cut short, at event 4"),
        ("a.hepmc.gz", lambda text: gzip.compress(text)[:-100], "cut short, at event 4"),
        ("a.hepmc", lambda text: cut_in_third_event(text) + text[-3000:], "event 3 is not valid"),
        ("a.hepmc", lambda text: b"root\0\0", "neither an LHE file nor HepMC.*inomass run"),
        ("a.hepmc", lambda text: b"", "neither an LHE file nor HepMC"),
        ("a.hepmc.gz", lambda text: text, "not compressed"),
        ("a.lhe", lambda text: text, "not what its name says"),
    ],
)
def test_a_broken_file_is_named_and_leaves_nothing(tmp_path, winos, name, spoil, message):
    good = write_hepmc(tmp_path / "good.hepmc", winos[:4])
    (tmp_path / name).write_bytes(spoil(good.read_bytes()))
    with pytest.raises(inomass.InputError, match=f"{name}: .*{message}"):
        simulate(tmp_path, good, tmp_path / name)
    assert not list((tmp_path / "mc").iterdir())


@pytest.mark.slow
def test_workers_and_our_backgrounds_beside_the_files(tmp_path, winos):
    files = [
        write_hepmc(tmp_path / "winos.hepmc", winos),
        write_hepmc(tmp_path / "ww.hepmc", hepmc_events(pythia(Z_TO_MUONS), 20)),
    ]
    one, two = (
        inomass.simulate(tmp_path / str(n), inputs=files, processes={"ww": 50}, workers=n).datasets
        for n in (1, 2)
    )
    assert list(one) == ["signal", "ww_2", "ww"]
    assert all(ak.array_equal(branches(one[name]), branches(two[name])) for name in one)
    alone = inomass.simulate(tmp_path, processes={"ww": 50}, energy=13.6, workers=1).datasets
    assert one["ww"].cross_section == alone["ww"].cross_section


def test_herwig(tmp_path, data):
    signal = simulate(tmp_path, data / "validation/herwig.hepmc.gz").datasets["signal"]
    assert (signal.events, signal.energy, signal.masses) == (150, 13.6, (83, 124, 127))
    assert signal.cross_section == pytest.approx(8.65, abs=0.005)
    seen, cuts = branches(signal), inomass.load_config()
    counts = sum(
        ak.sum((seen[f"{name}_pt"] > own.min_pt) & (abs(seen[f"{name}_eta"]) < own.max_abs_eta), 1)
        for name, own in (("Electron", cuts.electron), ("Muon", cuts.muon))
    )
    assert (ak.sum(counts == 2), ak.sum(counts == 3)) == (50, 64)
