"""Draws recoil_share.png, for docs/measurement.md: `python docs/images/recoil_share.py`."""

import tempfile
from pathlib import Path

import awkward as ak
import hist
import numpy as np

import inomass
from inomass.report.figures import BLUE, ORANGE, panels, style

SPLITTING, EVENTS, LARGE_RECOIL = 40, 40_000, 150


def recoil_and_leptons(lsp_mass):
    """For each trilepton event: the recoil, and the leptons' pT along it, in GeV."""
    masses = lsp_mass, lsp_mass + SPLITTING, lsp_mass + SPLITTING
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inomass.simulate(folder, masses=masses, processes={"signal": EVENTS}, workers=1)
        inomass.run(folder / "datasets.toml", folder / "out", executor="iterative")
        rows = ak.from_parquet(folder / "out" / "candidates.parquet")
    rows = rows[rows.pairing == 0]
    *leptons, met = (
        np.asarray(rows[name].px) + 1j * np.asarray(rows[name].py)
        for name in ("plus", "minus", "third", "met")
    )
    recoil = met + sum(leptons)
    return abs(recoil), (sum(leptons) * recoil.conj()).real / abs(recoil)


def draw():
    figure, (left, right) = panels(2, height=4.2)
    for lsp_mass, colour in ((50, BLUE), (200, ORANGE)):
        recoil, along = recoil_and_leptons(lsp_mass)
        look = {"color": colour, "label": f"$m_1$ = {lsp_mass} GeV"}
        profile = hist.Hist.new.Variable([50, 75, 100, 130, 170, 220, 280, 350]).Mean()
        centres = profile.copy().fill(recoil, sample=recoil).values()
        profile.fill(recoil, sample=along)
        left.errorbar(centres, profile.values(), np.sqrt(profile.variances()), fmt="o-", **look)
        share = (along / recoil)[recoil > LARGE_RECOIL]
        right.stairs(*np.histogram(share, np.linspace(0, 0.7, 29), density=True), lw=2, **look)
    left.set(xlabel="recoil $U$ [GeV]", ylabel="leptons' mean $p_T$ along the recoil [GeV]")
    left.set(xlim=(0, None), ylim=(0, None))
    right.set(xlabel=f"leptons' share of the recoil, for $U$ > {LARGE_RECOIL} GeV", xlim=(0, 0.7))
    right.set_ylabel("probability density")
    left.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    with style():
        draw().savefig(Path(__file__).with_suffix(".png"))
