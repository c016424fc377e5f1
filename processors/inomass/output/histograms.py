"""Every histogram of the analysis."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, cast

import hist

from inomass.config import Config
from inomass.config.analysis import Axis
from inomass.errors import InputError
from inomass.events.variations import systematics
from inomass.events.weights import NOMINAL

CHANNELS = ("dilepton", "trilepton", "four_lepton")
REGION_CUTFLOW, REGION_YIELDS = "region_cutflow", "region_yields"
NO_OSSF_MASS = "no_ossf_pair_mass"

# As text, since older releases of hist take no type of storage.
Histogram: TypeAlias = "hist.Hist[hist.storage.Weight]"
Histograms = dict[str, Histogram]
UserHistogram = tuple[str, Any, Callable[[Any], Any]]

_LABELS = {
    "m_ll": r"$M_{\ell\ell}$ [GeV]",
    "m_3l": r"$M_{3\ell}$ [GeV]",
    "m_l2l": r"$\overline{M}_{\ell 2\ell}$ [GeV]",
    "m_ll_mean": r"$\overline{M}_{\ell\ell}$ [GeV]",
    "m_4l": r"$M_{4\ell}$ [GeV]",
    "m_2l2l": r"$\overline{M}_{2\ell 2\ell}$ [GeV]",
    "neutralino1": r"$m_1$ [GeV]",
    "neutralino2": r"$m_2$ [GeV]",
    "lepton_pt": r"lepton $p_T$ [GeV]",
    "lepton_eta": r"lepton $\eta$",
    "met": r"$p_T^\mathrm{miss}$ [GeV]",
    "recoil": r"recoil $U$ [GeV]",
}


def book(config: Config, extra: Mapping[str, UserHistogram] | None = None) -> Histograms:
    """Empty histograms by name. The first axis of each is `systematic`."""

    def axis(name: str, binning: Axis) -> Any:
        return hist.axis.Regular(
            binning.bins, binning.start, binning.stop, name=name, label=_LABELS[name]
        )

    binning = config.binning
    dilepton_mass = [axis("m_ll", binning.dilepton_mass)]
    axes = {f"dilepton_mass_{name}": dilepton_mass for name in ("ee", "mumu", "emu", "subtracted")}
    axes |= {f"same_sign_mass_{name}": dilepton_mass for name in ("ee", "mumu", "emu")}
    axes["trilepton_pair_mass"] = axes["trilepton_lightest_pair_mass"] = dilepton_mass
    axes[NO_OSSF_MASS] = dilepton_mass
    axes["dalitz"] = [axis("m_ll", binning.dalitz), axis("m_l2l", binning.dalitz)]
    for name in ("m_3l", "m_l2l", "m_ll_mean"):
        axes[f"trilepton_{name}"] = [axis(name, binning.invariant)]
    for name in ("m_4l", "m_2l2l"):
        axes[f"four_lepton_{name}"] = [axis(name, binning.invariant)]
        axes[f"four_lepton_plane_{name}"] = [
            axis(x, binning.four_lepton_plane) for x in ("m_ll", name)
        ]
    for name in ("neutralino1", "neutralino2"):
        axes[f"box_{name}"] = axes[f"box_{name}_lep"] = [axis(name, binning.solved_mass)]
    for name in ("lepton_pt", "lepton_eta", "met", "recoil"):
        control = [axis(name, binning.eta if name == "lepton_eta" else binning.momentum)]
        axes[f"dilepton_{name}"] = axes[f"trilepton_{name}"] = control
    if search := config.search:
        axes[REGION_CUTFLOW] = [hist.axis.StrCategory(search.steps, name="step", overflow=False)]
        axes[REGION_YIELDS] = [
            hist.axis.StrCategory(search.channels, name="channel", overflow=False)
        ]

    for name, (channel, own_axis, _) in (extra or {}).items():
        if name in axes or name.partition("__")[2] in systematics(config):
            raise InputError(f"the histogram name {name!r} is taken")
        if channel not in CHANNELS:
            raise InputError(f"the channel of {name!r} must be one of {CHANNELS}, not {channel!r}")
        axes[name] = [own_axis]

    systematic = hist.axis.StrCategory(systematics(config), name="systematic", overflow=False)
    return {
        name: hist.Hist(systematic, *each, storage=hist.storage.Weight())
        for name, each in axes.items()
    }


def nominal(histogram: Histogram) -> Histogram:
    """Without the axis `systematic`."""
    return cast(Histogram, histogram[{"systematic": NOMINAL}])


def subtract_flavours(histograms: Histograms, efficiency_ratio: float) -> None:
    """r·ee + μμ/r − eμ with r = ε_μ/ε_e. The variances add, whatever the signs."""
    factors = {"ee": efficiency_ratio, "mumu": 1 / efficiency_ratio, "emu": -1.0}
    histograms["dilepton_mass_subtracted"].view(flow=True)[...] = sum(
        histograms[f"dilepton_mass_{name}"].view(flow=True) * factor
        for name, factor in factors.items()
    )
