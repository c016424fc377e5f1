"""The tables of docs/validation.md: `python tests/benchmarks/masses.py [NAME…]`.

INOMASS_REAL_DATA names a folder whose `validation/` holds the validation samples.
"""

import math

from delphes import DelphesSample
from files import shared
from timing import OUTPUT, run_named

import inomass
from inomass.studies.demo import CONFIG, SAMPLE

FOLDER = OUTPUT.with_name("masses")
# No prior was chosen with these in view: keep it so.
DELPHES = (
    DelphesSample((100, 140, 145), "CMS", 13, 100_000),
    DelphesSample((60, 105, 110), "ATLAS", 14, 100_000),
    DelphesSample((140, 170, 175), "ATLAS", 13, 120_000, strange_decays=True),
    DelphesSample((160, 215, 210), "CMS", 13.6, 40_000, strange_decays=True, underlying_event=True),
)


def select(measured, control=None):
    roles = {"data": measured, "control": [control] if control else []}
    fileset = {
        role: {"files": list(map(str, files)), "metadata": {"role": role}}
        for role, files in roles.items()
        if files
    }
    inomass.run(fileset, FOLDER)


def fit(label, **settings):
    result = inomass.fit(FOLDER, config={"fit": settings})
    if not result["masses"]:
        print(f"| {label} | {result['reasons']['masses']} |", flush=True)
        return
    masses = [
        f"{each['value']:.1f} ± {math.hypot(each['stat'], each['syst']):.1f}"
        for each in result["masses"].values()
    ]
    details, edge = result["measurement"], "{value:.2f} ± {error:.2f}".format(**result["edge"])
    stat, p_value = result["masses"]["neutralino1"]["stat"], details["goodness_of_fit"]["p_value"]
    cells = label, details["events"], edge, *masses, f"{stat:.1f}", f"{p_value:.2f}"
    print("|", " | ".join(map(str, cells)), "|", *result["warnings"], flush=True)


def validation():
    for measured, control in (
        ("paper_point dibosons", None),
        ("compressed dibosons", None),
        ("light_chargino dibosons", None),
        ("lhc_paper lhc_dibosons", None),
        ("lhc_paper lhc_dibosons", "lhc_z"),
        ("delphes_paper", None),
        ("delphes_paper", "delphes_z"),
    ):
        files = [shared(f"validation/{name}.root") for name in measured.split()]
        select(files, control and shared(f"validation/{control}.root"))
        fit(f"{measured}, control {control}")


def delphes():
    for sample in DELPHES:
        signal, z = sample.files()
        for control in (None, z):
            select([signal], control)
            fit(f"{sample.card} {sample.masses}, {'with' if control else 'no'} control")


def seeds():
    inomass.run(SAMPLE / "datasets.toml", FOLDER, config=CONFIG)
    for seed in range(1, 6):
        fit(f"demo, seed {seed}", calibration_seed=seed)
    select([shared("validation/delphes_paper.root")])
    for seed in range(1, 6):
        fit(f"delphes_paper, seed {seed}", calibration_seed=seed)


if __name__ == "__main__":
    run_named(validation, delphes, seeds)
