"""What a run's backgrounds lack, which makes its forecast too optimistic."""

import math
import re
from collections.abc import Iterator
from typing import get_args

import numpy as np

from inomass.config.datasets import BackgroundClass, Sample
from inomass.output.histograms import nominal
from inomass.output.reading import StoredRun

_TITLES: dict[BackgroundClass, str] = {
    "diboson": "dibosons",
    "top": "top quarks",
    "z_tautau": "Z → ττ",
    "fakes": "fake or non-prompt leptons",
}
# The patterns are for a name in lower case, with "_" between its words. The first match decides.
_WORD = r"(?<![a-z])"
_DRELL_YAN = (
    rf"{_WORD}(dy(?![a-z])|dy\d?(jet|to|ll|ee|mumu)|drell|z_?(\d?jet|ll|ee|mumu|to_?(2|ll|ee|mu)))"
)
_PATTERNS: dict[BackgroundClass, str] = {
    "fakes": rf"fake|non_?prompt|{_WORD}w_?(\d?jet|to_?lnu)",
    "top": rf"{_WORD}(tt(?![a-z])|tt(bar|to|jet|_?2l)|(single_?)?top|(st_)?tw(?![a-z])|st_)",
    "diboson": rf"diboson|{_WORD}(ww|wz|zz|vv|[wz]_?gamma|[wz]g(star|to|(?![a-z])))",
    "z_tautau": rf"{_WORD}(z|dy).*tau|{_WORD}ztt|{_WORD}dy\d?(jets)?_?to_?(ll|2l)",
}
# In GeV. Mismeasured jets give Z/γ* → ℓℓ a MET up to about this. The searches cut above it.
_DRELL_YAN_MET = 100.0


def background_class(name: str, sample: Sample) -> BackgroundClass | None:
    """As the dataset states it, or else from its fake factors or its name."""
    if sample.process:
        return sample.process
    # Recorded events are never scaled, so with weights they are a fake-factor estimate.
    if sample.loose_leptons or (sample.weight_branch and not sample.luminosity):
        return "fakes"
    return next((each for each, pattern in _PATTERNS.items() if _matches(pattern, name)), None)


def omissions(run: StoredRun) -> list[str]:
    """A sentence for each thing that the backgrounds lack, with what to do about it."""
    return [*_absent_classes(run), *_absent_drell_yan(run), *_beyond_coverage(run)]


def _absent_classes(run: StoredRun) -> Iterator[str]:
    classes = {
        name: background_class(name, run.summary.datasets[name].sample)
        for name in run.with_role("background")
    }
    if not (absent := [title for each, title in _TITLES.items() if each not in classes.values()]):
        return
    unknown = [n for n, each in classes.items() if not each and not _matches(_DRELL_YAN, n)]
    advice = "To add all four classes, run inomass simulate --processes standard_model."
    if unknown:
        choices = listed([f'"{each}"' for each in get_args(BackgroundClass)], "or")
        advice += (
            f" The class of {listed(list(map(repr, unknown)), 'and')} was not recognised by name: "
            f"state it in the dataset description, as process = {choices}."
        )
    yield f"The backgrounds lack {listed(absent, 'and')}. {advice}"


def _absent_drell_yan(run: StoredRun) -> Iterator[str]:
    cut = _met_cut(run, "dilepton", run.config.selection.min_dilepton_met)
    names = (name for name in run.with_role("background") if not _matches("tau", name))
    if cut < _DRELL_YAN_MET and not any(_matches(_DRELL_YAN, name) for name in names):
        selected = f"from a MET of {cut:g} GeV" if cut else "with no MET cut"
        yield (
            f"Dileptons are selected {selected}, and the backgrounds lack Drell–Yan pairs, which "
            f"matter below {_DRELL_YAN_MET:g} GeV. Raise selection.min_dilepton_met, or add such a "
            "background under a name like drell_yan or DYJetsToLL."
        )


def _beyond_coverage(run: StoredRun) -> Iterator[str]:
    config, selection = run.config, run.config.selection
    cuts = {
        "min_dilepton_met": (
            "dileptons with a MET",
            "selection.min_dilepton_met",
            _met_cut(run, "dilepton", selection.min_dilepton_met),
        ),
        "min_met": (
            "trileptons with a MET",
            "selection.min_met",
            _met_cut(run, "trilepton", selection.min_met),
        ),
        "min_lepton_pt": (
            "leptons with a pT",
            "electron.min_pt and muon.min_pt",
            min(config.electron.min_pt, config.muon.min_pt),
        ),
    }
    covers = {
        name: run.summary.datasets[name].sample.covers for name in run.with_role("background")
    }
    for key, (events, setting, cut) in cuts.items():
        lowest = {name: getattr(each, key) for name, each in covers.items() if each}
        if short := {name: each for name, each in lowest.items() if each > cut}:
            needed = max(short.values())
            yield (
                f"The selection takes {events} down to {cut:g} GeV, where "
                f"{listed(list(map(repr, short)), 'and')} {'lack' if len(short) > 1 else 'lacks'} "
                f"events. Raise {setting} to {needed:g}."
            )


def _met_cut(run: StoredRun, channel: str, configured: float) -> float:
    """In GeV. A cut of the user's own may be harder, which the signals' events then show."""
    if not run.config.selection.cut:
        return configured
    lowest = math.inf
    for signal in run.with_role("signal"):
        met = nominal(run.tally(signal).histograms[f"{channel}_met"])
        lower_edges = np.append(0, met.axes[0].edges)
        lowest = min([lowest, *lower_edges[met.values(flow=True) != 0]])
    return max(configured, float(lowest))


def _matches(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, re.sub(r"\W+", "_", name.lower())))


def listed(items: list[str], conjunction: str) -> str:
    """As in a sentence: "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last
