"""The coffea processor: the whole analysis of one batch of events."""

from collections.abc import Callable, Mapping
from typing import Any

import awkward as ak
import numpy as np
from coffea.processor import ProcessorABC

from inomass.config import ConfigLike, load_config
from inomass.events.branches import Branches, NanoBranches, per_event
from inomass.events.channels import Channel, Channels
from inomass.events.filters import LumiMask, event_cuts
from inomass.events.objects import read_events
from inomass.events.pairings import (
    Candidates,
    DoublePairs,
    pair_four_leptons,
    pair_mass,
    pair_trileptons,
)
from inomass.events.plan import Plan, plan_reading
from inomass.events.variations import varied_events
from inomass.events.weights import NOMINAL, Corrections, generator_weight
from inomass.kinematics.arrays import Mask
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.output.histograms import Filler, UserHistogram, book, subtract_flavours
from inomass.output.tables import TableMaker
from inomass.output.tally import cut_flows

__all__ = ["InoMassProcessor"]


class InoMassProcessor(ProcessorABC):  # type: ignore[misc]
    """Kinematic Selection as a coffea processor, for NanoAODSchema or BaseSchema events.

    Parameters
    ----------
    config
        A TOML file, a mapping or a `Config`. The default is the paper's selection.
    selection
        An extra cut: a function of the NanoEvents that returns one boolean for each event.
    histograms
        Extra histograms by name, each `(channel, axis, function)`. The channel is "dilepton",
        "trilepton" or "four_lepton", and the axis is a `hist` axis. The function takes the
        NanoEvents and returns a value, or a list of values, for each event.
    keep_candidates
        Whether the output holds the candidate tables, which grow with the input.

    Notes
    -----
    The output is `{dataset: {"histograms": ..., "cutflow": ..., "candidates": ...}}`, as
    described in `docs/outputs.md`. Weights are not yet scaled to a cross-section.
    """

    def __init__(
        self,
        config: ConfigLike = None,
        *,
        selection: Callable[[Any], Any] | None = None,
        histograms: Mapping[str, UserHistogram] | None = None,
        keep_candidates: bool = True,
    ) -> None:
        self.config = load_config(config)
        self._selection = selection
        self._user_histograms = dict(histograms or {})
        self._keep_candidates = keep_candidates
        mask = self.config.selection.lumi_mask
        self._lumi_mask = LumiMask(mask) if mask else None
        self._corrections = Corrections(self.config)
        book(self.config, self._user_histograms)  # Refuses a wrong one before any worker starts.

    def process(self, events: Any) -> dict[str, Any]:
        """Analyse one chunk of NanoEvents."""
        metadata = events.metadata or {}
        dataset = metadata.get("dataset", "input")
        branches = NanoBranches(events)
        primary = metadata.get("primary_dataset", dataset)
        plan = plan_reading(branches, self.config, primary, lambda name: per_event(branches, name))
        output = self._analyse(branches, plan, metadata.get("entrystart", 0), events)
        return {dataset: output | {"met": {plan.met}, "warnings": set(plan.warnings)}}

    def postprocess(self, accumulator: Any) -> Any:
        """Nothing is left to do: the chunks' outputs simply add up."""
        return accumulator

    def _analyse(
        self, branches: Branches, plan: Plan, first_entry: int, nano_events: Any = None
    ) -> dict[str, Any]:
        config = self.config
        measured, finite = read_events(branches, plan, config)
        histograms = book(config, self._user_histograms)
        tables = TableMaker(branches, plan, config, first_entry)
        user_cut = {"user": self._user_cut(nano_events)} if self._selection else {}
        user_values = {name: each[2](nano_events) for name, each in self._user_histograms.items()}

        for variation, events in varied_events(measured, branches, plan, config):
            weights = self._corrections.weights(branches, plan, events, vary=variation == NOMINAL)
            usable = finite & np.isfinite(sum(weights.values(), events.met_pt + events.met_phi))
            cuts = event_cuts(branches, plan, events, config, self._lumi_mask)
            cuts = {"finite": usable} | cuts | user_cut
            channels = Channels(events, config, np.all(list(cuts.values()), axis=0))
            candidates = pair_trileptons(channels.trilepton)
            double_pairs = pair_four_leptons(channels.four_lepton)

            fill = Filler(histograms, weights, variation)
            self._fill_dilepton(fill.rows(channels.dilepton.entry), channels.dilepton)
            self._fill_trilepton(
                fill.rows(channels.trilepton.entry), channels.trilepton, candidates
            )
            self._fill_four_lepton(fill.rows(channels.four_lepton.entry), double_pairs)
            for name, (channel, _, _) in self._user_histograms.items():
                fill.ragged(name, user_values[name], getattr(channels, channel).entry)
            if self._keep_candidates:
                tables.add(variation, channels, candidates, double_pairs, weights)
            if variation == NOMINAL:
                flows = cut_flows(cuts, channels.steps, weights[NOMINAL])

        if plan.recorded:
            fill.copy_nominal_to_variations()
        subtract_flavours(histograms, config.selection.efficiency_ratio)
        generated = generator_weight(branches, plan, len(measured))
        totals = {
            "histograms": histograms,
            "sum_of_weights": float(generated[np.isfinite(generated)].sum()),
        }
        return totals | flows | tables.tables

    def _user_cut(self, nano_events: Any) -> Mask:
        assert self._selection
        passed = np.asarray(ak.fill_none(self._selection(nano_events), False))
        if passed.dtype != bool or passed.shape != (len(nano_events),):
            raise ValueError("selection must return one boolean for each event")
        return passed

    def _fill_dilepton(self, fill: Filler, channel: Channel) -> None:
        mass = pair_mass(*channel.momenta)
        flavours = np.abs(channel.pdg_id).sum(axis=0)
        for name, total in (("ee", 2 * ELECTRON), ("mumu", 2 * MUON), ("emu", ELECTRON + MUON)):
            rows = np.flatnonzero(flavours == total)
            fill.rows(rows)(f"dilepton_mass_{name}", mass[rows])
        self._fill_controls(fill, "dilepton", channel)

    def _fill_trilepton(self, fill: Filler, channel: Channel, candidates: Candidates) -> None:
        self._fill_controls(fill, "trilepton", channel)
        lighter, _ = candidates.lighter_and_heavier
        fill("trilepton_lightest_pair_mass", candidates.dilepton_mass[lighter])
        for name, values in candidates.invariants._asdict().items():
            fill(f"trilepton_{name}", values[lighter])

        each_pairing = fill.rows(candidates.event)
        each_pairing("trilepton_pair_mass", candidates.dilepton_mass)
        each_pairing("dalitz", candidates.dilepton_mass, candidates.invariants.m_l2l)

        box = candidates[candidates.in_box(self.config.box)]
        for suffix, lep_bound in (("", False), ("_lep", True)):
            solutions = box.solve(self.config.solver, lep_bound=lep_bound)
            each_solution = fill.rows(box.event[solutions.candidate])
            each_solution(f"box_neutralino1{suffix}", solutions.masses[0])
            each_solution(f"box_neutralino2{suffix}", solutions.masses[1])

    def _fill_four_lepton(self, fill: Filler, pairs: DoublePairs) -> None:
        _, once = np.unique(pairs.event, return_index=True)
        for name, values in pairs.invariants._asdict().items():
            fill(f"four_lepton_{name}", values[once])
            for mass in pairs.pair_masses:
                fill.rows(pairs.event)(f"four_lepton_plane_{name}", mass, values)

    def _fill_controls(self, fill: Filler, prefix: str, channel: Channel) -> None:
        for pt, eta in zip(channel.pt, channel.eta, strict=True):
            fill(f"{prefix}_lepton_pt", pt)
            fill(f"{prefix}_lepton_eta", eta)
        fill(f"{prefix}_met", channel.met_pt)
        fill(f"{prefix}_recoil", channel.recoil)
