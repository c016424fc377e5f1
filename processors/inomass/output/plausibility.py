"""Warnings for a result that is surely not what was meant."""

from itertools import pairwise

from inomass.config import Config
from inomass.config.search import LeptonEfficiency
from inomass.output.histograms import nominal
from inomass.output.summary import DatasetRecord
from inomass.output.tally import Tally

OUTSIDE_TABLES = "lie outside the tables of the correction"
_RULES = {"nearest": "that of the nearest bin", "unity": "1"}
# From so many events on, none passing or one dominating is no longer chance.
_ENOUGH_EVENTS = 20
_NOTHING_PASSED = {
    "certified": "the luminosity mask certifies none of its events; is it for another era?",
    "filters": "no event passes the filters",
    "trigger": "no event fired a trigger",
    "no_overlap": "every event belongs to an earlier primary dataset",
    "b_jet_veto": "the b-jet veto rejects every event",
    "user": "no event passes your own cut",
}
_DELPHES_EFFICIENCY = (
    "search.lepton_efficiency comes on top of Delphes's own losses, so with a stock card the "
    "regions' yields fall far below the experiment's. Use a card that keeps leptons down "
    "to 3 GeV, without isolation"
)
# Real files have far fewer broken events than this.
_MOST_NOT_FINITE = 0.01
# (Σw)²/Σw² is below this if one event has about three quarters of the weight.
_FEWEST_EFFECTIVE_EVENTS = 1.8


def implausible(name: str, record: DatasetRecord, tally: Tally, config: Config) -> list[str]:
    findings, flow = [], record.cutflow
    if record.duplicates:
        findings.append(
            f"{record.duplicates:,} selected collisions are duplicates, and were counted once"
        )
    for title, correction in {each.name: each for each in config.weights.corrections}.items():
        if count := record.out_of_range.get(title):
            rule = _RULES.get(correction.out_of_range)
            findings.append(
                f"{count:,} {correction.applies_to}s {OUTSIDE_TABLES} {title!r}"
                + f"; unless the table has its own rule, their factor is {rule}" * bool(rule)
            )
    lost = record.events - flow.get("finite", record.events)
    if lost > _MOST_NOT_FINITE * record.events:
        findings.append(
            f"{lost:,} of {record.events:,} events were rejected for a missing momentum (MET), "
            "a lepton or a weight that is NaN or infinite"
        )
    for (_, before), (step, after) in pairwise(flow.items()):
        enough = 1 if step == "certified" else _ENOUGH_EVENTS
        if step in _NOTHING_PASSED and before >= enough and not after:
            findings.append(_NOTHING_PASSED[step])
    for channel in ("dilepton", "trilepton"):
        total = nominal(tally.histograms[f"{channel}_met"]).sum(flow=True)
        few = total.value**2 < _FEWEST_EFFECTIVE_EVENTS * total.variance
        if few and flow.get(channel, 0) >= _ENOUGH_EVENTS:
            findings.append(
                f"its {channel} yield is worth about one event of {flow[channel]:,}: "
                "one weight is far larger than the others, or they cancel"
            )
    warnings = [f"dataset {name!r}: {finding}" for finding in findings]
    weighted = config.search and config.search.lepton_efficiency != LeptonEfficiency()
    if weighted and any(file.preset == "delphes" for file in record.files):
        warnings.append(_DELPHES_EFFICIENCY)
    return warnings
