"""The tables of docs/validation.md: `python tests/benchmarks/masses.py [NAME…]`.

INOMASS_REAL_DATA names the folder that holds `validation/` and `real/`.
"""

import math

import herwig
from delphes import DelphesSample
from files import shared
from timing import OUTPUT, run_named

import inomass
from inomass.output.reading import StoredRun
from inomass.results.analysis import analyse
from inomass.results.document import result_document
from inomass.studies.demo import CONFIG, SAMPLE

FOLDER = OUTPUT.with_name("masses")
PAPER = 71.1, 109.9, 114.7
# No prior was chosen with these in view, nor with `herwig.files`: keep it so.
DELPHES = (
    DelphesSample((100, 140, 145), "CMS", 13, 100_000),
    DelphesSample((60, 105, 110), "ATLAS", 14, 100_000),
    DelphesSample((140, 170, 175), "ATLAS", 13, 120_000, strange_decays=True),
    DelphesSample((160, 215, 210), "CMS", 13.6, 40_000, strange_decays=True, underlying_event=True),
)


def select(measured, control=None):
    roles = {"data": measured, "control": [control] if control else []}
    fileset = {
        role: {"files": files if isinstance(files, dict) else list(map(str, files))}
        | {"metadata": {"role": role}}
        for role, files in roles.items()
        if files
    }
    inomass.run(fileset, FOLDER)


def fit(label, truth=None, **settings):
    """Print a row of what `inomass fit` would write. Its plots are left out, to save time."""
    run = StoredRun(FOLDER)
    result = result_document(analyse(run, inomass.load_config({"fit": settings}, base=run.config)))
    edge = result["edge"] and "{value:.2f} ± {error:.2f}".format(**result["edge"])
    cells = [label, edge or result["reasons"]["edge"]]
    if result["masses"]:
        details = result["measurement"]
        masses = [(m["value"], math.hypot(m["stat"], m["syst"])) for m in result["masses"].values()]
        cells += [details["events"], *(f"{value:.1f} ± {error:.1f}" for value, error in masses)]
        if truth:
            cells += [f"{(masses[0][0] - truth[0]) / masses[0][1]:+.1f}σ"]
        cells += [f"{details['goodness_of_fit']['p_value']:.2g}"]
    else:
        cells += [result["reasons"]["masses"]]
    print("|", " | ".join(map(str, cells)), "|", *result["warnings"], flush=True)
    return result


def sample(name):
    return shared(f"validation/{name}.root")


def validation():
    for measured, control, truth in (
        ("paper_point dibosons", None, PAPER),
        ("compressed dibosons", None, (150, 175, 175)),
        ("light_chargino dibosons", None, (100, 150, 135)),
        ("lhc_paper lhc_dibosons", None, PAPER),
        ("lhc_paper lhc_dibosons", "lhc_z", PAPER),
        ("delphes_paper", None, PAPER),
        ("delphes_paper", "delphes_z", PAPER),
    ):
        select(list(map(sample, measured.split())), control and sample(control))
        fit(f"{measured}, control {control}", truth)


def pileup():
    for control in (None, "delphes_pileup_z"):
        select([sample("herwig_pileup")], control and sample(control))
        fit(f"herwig_pileup, control {control}", herwig.MASSES)


def non_prompt():
    signal = {"object_path": "Events", "steps": [[0, 20_000]]}  # 300 fb⁻¹.
    select({str(sample("paper_point")): signal, str(sample("top_non_prompt")): "Events"})
    fit("300 fb⁻¹ of paper_point, top_non_prompt", PAPER)


def refusals():
    """A two-body cascade must give an edge at 54.93 GeV alone, and recorded dimuons nothing."""
    for path in (sample("slepton"), shared("real/dimuons_cms.root")):
        select([path])
        fit(path.stem)


def herwig_cms():
    select(herwig.files(5))
    fit("Herwig, CMS card", herwig.MASSES)


def delphes():
    for each in DELPHES:
        signal, z = each.files()
        for control in (None, z):
            select([signal], control)
            fit(f"{each.card} {each.masses}, {'with' if control else 'no'} control", each.masses)


def demo():
    inomass.run(SAMPLE / "datasets.toml", FOLDER, config=CONFIG)
    result = fit("demo", PAPER)
    print(result["masses"])
    sources = result["measurement"]["systematics"]
    print({name: round(each["neutralino1"], 1) for name, each in sources.items()})


def seeds():
    select([sample("delphes_paper")])
    for seed in range(1, 6):
        fit(f"delphes_paper, seed {seed}", PAPER, calibration_seed=seed)


if __name__ == "__main__":
    run_named(validation, pileup, non_prompt, refusals, herwig_cms, delphes, demo, seeds)
