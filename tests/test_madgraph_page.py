"""The commands of `docs/madgraph.md`, as they stand there but for their numbers of events."""

import gzip
import json
import re
import shlex
import tarfile
from pathlib import Path

import awkward as ak
import pytest
import uproot

import inomass
from pythia_files import (
    UNDECAYED,
    WINOS,
    hard_events,
    hepmc_events,
    pythia,
    wino_card,
    write_hepmc,
    write_lhe,
)
from samples import write_tree

ROOT = Path(__file__).parents[1]
SECTIONS = {
    part.partition("\n")[0]: part
    for part in re.split(r"\n##+ ", (ROOT / "docs/madgraph.md").read_text(encoding="utf-8"))
}
MASSES = (110.0, 140.0, 140.0)
# Half of the events have two leptons for the search, and half have three for the forecast.
CARD = wino_card(
    MASSES,
    "DECAY 1000023 0.001\n 0.5 3 1000022 11 -11\n 0.5 3 1000022 13 -13\n"
    "DECAY 1000024 0.001\n 0.25 3 1000022 -11 12\n 0.25 3 1000022 -13 14\n 0.5 3 1000022 2 -1\n",
)


def blocks(title, language):
    return re.findall(rf"```{language}\n(.*?)```", SECTIONS[title], re.DOTALL)


def follow(cli, title, events, *, only=""):
    lines = "".join(blocks(title, "sh")).replace("\\\n", "").splitlines()
    for line in (each for each in lines if only in each):
        program, *arguments = shlex.split(re.sub(r"signal=\d+", f"signal={events}", line))
        status, _, error = cli(*arguments, "--workers", 1)
        assert (program, status) == ("inomass", 0), error


def slha(events):
    Path("point.slha").write_text(CARD)


def lhe(events):
    hard, cross_section = hard_events([*WINOS, *UNDECAYED], events, CARD)
    plain = write_lhe(Path("a.lhe"), hard, [cross_section], header=f"<slha>\n{CARD}</slha>")
    Path("unweighted_events.lhe.gz").write_bytes(gzip.compress(plain.read_bytes()))


def hepmc(events):
    write_hepmc(Path("events.hepmc.gz"), hepmc_events(pythia(WINOS, CARD, energy=13), events), 2)


def delphes(events):
    """Our own events under the names of Delphes, and the page's description of them."""
    options = {"processes": {"signal": events}, "config": "datasets/atlas_2l.toml", "workers": 1}
    with uproot.open(
        inomass.simulate("own", masses=MASSES, **options).datasets["signal"].path
    ) as f:
        own = f["Events"].arrays()
    single = {"MissingET.MET": "MET_pt", "MissingET.Phi": "MET_phi", "Event.Weight": "genWeight"}
    columns = {name: ak.singletons(own[ours]) for name, ours in single.items()}
    for name, last in (("Electron", "Charge"), ("Muon", "Charge"), ("Jet", "Mass")):
        columns |= {
            f"{name}.{key}": own[f"{name}_{key.lower()}"] for key in ("PT", "Eta", "Phi", last)
        }
    columns["Jet.BTag"] = ak.values_astype(own.Jet_btagDeepFlavB, "uint32")
    write_tree(Path("delphes_events.root"), columns, tree="Delphes")
    for folder in (Path("search"), Path("mc")):
        folder.mkdir()
        (folder / "datasets.toml").write_text(*blocks("From a Delphes file", "toml"))


def write_likelihood():
    """Five events expected and seen in each of the search's channels."""
    regions = inomass.load_config("datasets/atlas_2l.toml").search.regions
    names = [name for region in regions.values() for name in region.channels]
    modifiers = [{"name": "rate", "type": "normsys", "data": {"hi": 1.1, "lo": 0.9}}]
    samples = [{"name": "background", "data": [5.0], "modifiers": modifiers}]
    workspace = {
        "channels": [{"name": name, "samples": samples} for name in names],
        "observations": [{"name": name, "data": [5.0]} for name in names],
        "measurements": [{"name": "all", "config": {"poi": "mu_SIG", "parameters": []}}],
        "version": "1.0.0",
    }
    Path("EWKinos_bkgonly.json").write_text(json.dumps(workspace))
    with tarfile.open("statistical_models.tar.gz", "w:gz") as archive:
        archive.add("EWKinos_bkgonly.json")


@pytest.fixture(autouse=True)
def in_a_checkout(tmp_path, monkeypatch):
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    monkeypatch.chdir(tmp_path)


def test_from_hepmc_to_the_yields_of_a_search(cli):
    hepmc(30)
    follow(cli, "From a HepMC file", 30, only="-o search")
    follow(cli, "2. Set a limit", 30, only="inomass run")
    signal = json.loads(Path("yields/summary.json").read_text())["datasets"]["signal"]
    assert (signal["events"], len(signal["region_yields"])) == (30, 38)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("title", "prepare"),
    [
        ("From an SLHA file", slha),
        ("From an LHE file", lhe),
        ("From a HepMC file", hepmc),
        ("From a Delphes file", delphes),
    ],
)
def test_to_a_limit_and_a_forecast(cli, title, prepare):
    events = 30_000 if prepare is slha else 1500
    prepare(events)
    write_likelihood()
    follow(cli, title, events)
    follow(cli, "2. Set a limit", 1500)
    [limit] = json.loads(Path("limits/limits.json").read_text())["points"]
    assert limit["observed"] == pytest.approx(limit["expected"], rel=0.02)
    # The forecast reads only what `run` stored, and is slow, so one starting point is enough.
    follow(cli, "3. Make a forecast", 1500, only="" if prepare is slha else "inomass run")
    assert json.loads(Path("out/summary.json").read_text())["datasets"]["signal"]["dilepton"] > 0
    if prepare is not slha:
        return
    forecast = json.loads(Path("out/forecast.json").read_text())
    early, late = forecast["points"]
    assert not forecast["lacks"]
    assert late["expected_limit"] < early["expected_limit"] < 1
    assert (early["luminosity"], late["luminosity"]) == (300, 3000)
    assert late["edge"]["value"] == pytest.approx(MASSES[1] - MASSES[0], abs=3)
    # The sample has only 200 pairs, whose chance shape must not pass for a slepton's triangle.
    assert late["edge"]["origin"] != "two_body"
    noise = late["simulation_noise"]["masses"]["neutralino1"]
    assert late["masses"]["neutralino1"]["value"] == pytest.approx(MASSES[0], abs=3 * noise)
