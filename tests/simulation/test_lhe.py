import awkward as ak
import numpy as np
import pytest
import uproot

import inomass
from inomass.kinematics.line_shapes import dilepton_line_shape
from inomass.simulation.generator_files.lhe import split
from inomass.simulation.generator_files.survey import survey
from pythia_files import TO_LEPTONS, UNDECAYED, WINOS, Z_TO_MUONS, hard_events, wino_card, write_lhe

MASSES = (90.0, 135.0, 140.0)
CARD = wino_card(MASSES)
OPEN = {"resolution": 0, "min_pt": 0, "max_abs_eta": 20}
IDEAL = {"detector": {"electron": OPEN, "muon": OPEN, "met_resolution": 0}}
TO_MUONS = TO_LEPTONS.replace("11 -11", "13 -13").replace("-13 14", "-11 12")
THROUGH_SMUONS = """DECAY 1000013 0.001
 1 2 1000022 13
DECAY 1000023 0.001
 0.5 2 1000013 -13
 0.5 2 -1000013 13
DECAY 1000024 0.001
 1 3 1000022 -11 12
"""


@pytest.fixture(scope="module")
def undecayed():
    return hard_events([*WINOS, *UNDECAYED], 200, CARD)[0]


@pytest.fixture(scope="module")
def z_bosons():
    return hard_events(Z_TO_MUONS, 20)[0]


def simulate(path, **options):
    made = inomass.simulate(path.parent / "mc", inputs=path, config=IDEAL, workers=1, **options)
    [dataset] = made.datasets.values()
    with uproot.open(dataset.path) as file:
        return dataset, file["Events"].arrays()


def pair_masses(events):
    """Of the events' two prompt leptons of one flavour, whichever that is."""
    masses = []
    for name in ("Electron", "Muon"):
        prompt = events[f"{name}_genPartFlav"] == 1
        pt, eta, phi = (events[f"{name}_{each}"][prompt] for each in ("pt", "eta", "phi"))
        pt, eta, phi = (
            ak.to_numpy(each[ak.num(each) == 2]).reshape(-1, 2).T for each in (pt, eta, phi)
        )
        masses += [
            np.sqrt(2 * pt[0] * pt[1] * (np.cosh(eta[0] - eta[1]) - np.cos(phi[0] - phi[1])))
        ]
    return np.concatenate(masses)


@pytest.mark.parametrize(("sign", "decay"), [("", "same_sign"), ("-", "opposite_sign")])
def test_undecayed_pairs_are_showered_and_decay_by_the_header(tmp_path, undecayed, sign, decay):
    card = CARD.replace(" 1.35", f" {sign}1.35")
    path = write_lhe(tmp_path / "a.lhe", undecayed, [2.5], header=f"<slha>\n{card}</slha>")
    signal, events = simulate(path)
    assert signal[1:] == ("signal", 200, 2.5, 13.6, MASSES)
    grid, masses = np.linspace(0, 45, 500), pair_masses(events)
    mean = np.average(grid, weights=dilepton_line_shape(grid, *MASSES[:2], decay))
    assert (len(masses) > 80, np.mean(masses < 45) > 0.97) == (True, True)
    assert masses.mean() == pytest.approx(mean, abs=3.3)  # The two signs differ by 9 GeV.
    pair = abs(events.GenPart_pdgId) > 1000022
    recoil = abs(ak.sum(events.GenPart_pt[pair] * np.exp(1j * events.GenPart_phi[pair]), axis=1))
    assert ak.mean(recoil) > 30


def test_decays_in_the_file_are_kept(tmp_path):
    decayed = hard_events(WINOS, 40, wino_card(MASSES, TO_MUONS))[0]
    path = write_lhe(tmp_path / "a.lhe", decayed, [2.5], header=f"<slha>\n{CARD}</slha>")
    signal, events = simulate(path)
    written = []
    for _, lines in decayed:
        rows = np.array([line.split() for line in lines], float)
        *momentum, energy = rows[abs(rows[:, 0]) == 13, 6:10].sum(axis=0)
        written.append(np.sqrt(energy**2 - np.square(momentum).sum()))
    both = ak.sum(events.Muon_genPartFlav == 1, axis=1) == 2
    assert (signal.masses, ak.sum(both) > 35) == (MASSES, True)
    assert np.median(pair_masses(events[both]) / np.array(written)[both]) == pytest.approx(1, 0.01)


def test_pythia_follows_tables_that_we_cannot(tmp_path, undecayed, caplog):
    card = wino_card(MASSES, "").replace("BLOCK MASS\n", "BLOCK MASS\n 1000013 100\n")
    (tmp_path / "card.slha").write_text(card + THROUGH_SMUONS)
    path = write_lhe(tmp_path / "a.lhe", undecayed[:60], [2.5])
    _, events = simulate(path, slha=tmp_path / "card.slha")
    assert "Pythia does all decays" in caplog.text
    edge = np.sqrt((135**2 - 100**2) * (100**2 - 90**2)) / 100
    assert 0.9 * edge < np.quantile(pair_masses(events), 0.95) < 1.001 * edge


def test_pythia_decays_other_new_particles_and_we_their_daughters(tmp_path, undecayed, caplog):
    card = CARD.replace("BLOCK MASS\n", "BLOCK MASS\n 1000011 140\n")
    card += "DECAY 1000011 0.1\n 1 2 1000023 11\n"
    # Each chargino becomes a selectron of the same charge and mass.
    pairs = [
        (scale, [each.replace("1000024", "-1000011").replace("--", "") for each in lines])
        for scale, lines in undecayed[:20]
    ]
    header = f"<slha><![CDATA[\n{card}]]></slha>\n PYTHIA8 = parton_shower"
    signal, events = simulate(write_lhe(tmp_path / "a.lhe", pairs, [0.1], header=header))
    prompt = sum(ak.sum(events[f"{name}_genPartFlav"] == 1, 1) for name in ("Electron", "Muon"))
    assert (signal.events, np.median(prompt), caplog.text) == (20, 5, "")
    assert not ak.any(events.GenPart_pdgId == 1000022)  # Pythia would have recorded it.


@pytest.mark.parametrize(
    ("strategy", "stated", "weights", "header", "expected"),
    [
        (3, [6, 2], [1], "", 8),
        (-3, [6, 2], [1, 1, 1, -1], "", 8),
        (4, [6, 2], [7, 9.2], "", 8),
        (-4, [6, 2], [16, 16, 16, -16], "", 8),
        (-4, [6, 2], [0.4], "", 8),
        (-4, [6, 2], [0.04], " sum = event_norm ! and only a part of the run", 8),
        (-4, [-1, 0], [7, 9], "", 8),
        (4, [0.5, 0.5], [7, 9], "", 8),
        (1, [0, 0], [6, 2], "", 8),
        (2, [6, 2], [0.1, 5], "", 8),
    ],
)
def test_the_cross_section(tmp_path, z_bosons, strategy, stated, weights, header, expected):
    options = {"header": header, "strategy": strategy, "weights": weights, "processes": (1, 2)}
    events = split(survey(write_lhe(tmp_path / "z.lhe", z_bosons, stated, **options)), tmp_path)
    assert events.run.cross_section == pytest.approx(expected)
    if strategy in (1, 2):
        assert events.parts[0].weight[0] / events.parts[0].weight[1] == pytest.approx(3)


def test_every_event_keeps_its_weight(tmp_path, z_bosons):
    weights = [30, 0, -10, 20]
    path = write_lhe(tmp_path / "z.lhe", z_bosons, [10], strategy=-4, weights=weights)
    dataset, events = simulate(path)
    assert dataset[1:] == ("background", 20, 10, 13.6, None)
    assert events.genWeight.tolist() == pytest.approx([3, 0, -1, 2] * 5)


def in_event(number, old, new):
    def spoil(text):
        parts = text.split("<event>")
        parts[number] = parts[number].replace(old, new, 1)
        return "<event>".join(parts)

    return spoil


def with_header(line):
    return lambda text: text.replace("<header>", f"<header>\n{line}")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: text.index("</event>") + 60], "cut short, at event 2"),
        (lambda text: text[:60], "cut short, at event 1"),
        (in_event(3, " 0 9\n", "\n"), "event 3 is not valid LHE"),
        (in_event(4, "# a", "< a"), "event 4 is not valid LHE"),
        (in_event(2, " 1 1 ", " 1 nan "), "event 2 .* not a number"),
        (lambda text: text.replace("2212 2212", "2212"), "<init> block is not valid"),
        (with_header("  1 = ickkw ! MLM\n 30.0 = xqcut"), "need matching.*ickkw = 1"),
        (with_header(" 0 = ickkw\n 25.0 = ktdurham"), "need matching.*ktdurham = 25"),
        (with_header(" HERWIG6 = parton_shower"), "only with the shower HERWIG6"),
        (lambda text: text, "leave 1000023 undecayed.*--slha"),
        (with_header(f"<slha>\n{wino_card((90, 120, 140))}</slha>"), "135 GeV in the events"),
    ],
)
def test_a_file_that_cannot_be_showered_is_refused(tmp_path, undecayed, spoil, message):
    path = write_lhe(tmp_path / "a.lhe", undecayed[:5], [2.5])
    path.write_text(spoil(path.read_text()))
    with pytest.raises(inomass.InputError, match=f"a.lhe: .*{message}"):
        simulate(path)
    assert not list((tmp_path / "mc").iterdir())


def test_unmatched_jet_multiplicities_give_a_warning(tmp_path, z_bosons, caplog):
    with_jet = hard_events(["WeakBosonAndParton:qg2gmZq = on", *Z_TO_MUONS[1:]], 1)[0]
    events, card = [z_bosons[0], *with_jet], " 0 = ickkw\n -1.0 = ktdurham"
    split(survey(write_lhe(tmp_path / "a.lhe", events, [1], header=card)), tmp_path)
    assert not caplog.text  # One process with and without a jet is at next-to-leading order.
    split(survey(write_lhe(tmp_path / "a.lhe", events, [1, 1], processes=(1, 2))), tmp_path)
    assert "differ in their number of jets" in caplog.text


def test_real_files(tmp_path, data, cli):
    made = inomass.simulate(tmp_path, inputs=data / "real/powheg_z.lhe", workers=1)
    assert made.datasets["powheg_z"][1:] == ("background", 100, 1205.36, 8, None)
    status, _, error = cli(
        "simulate", "--input", data / "real/madgraph_z_mlm.lhe.gz", "-o", tmp_path
    )
    assert (status, "ickkw = 1" in error) == (2, True)
