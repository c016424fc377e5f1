"""The coffea processor: the whole analysis of one chunk of events, top to bottom."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np
from coffea.processor import ProcessorABC

from inomass.config import Config, ConfigLike, load_config
from inomass.events.cuts import Cuts
from inomass.events.dileptons import Dileptons, dilepton_variables
from inomass.events.filters import LumiMask, event_cuts
from inomass.events.leptons import (
    are_finite,
    count_charges,
    flat_columns,
    of_events,
    select_leptons,
)
from inomass.events.pairings import (
    by_charge,
    in_box,
    lightest_pairings,
    pair_dileptons,
    pair_four_leptons,
    pair_trileptons,
    pair_without_ossf,
    recoil,
    scan_box,
)
from inomass.events.regions import apply_regions
from inomass.events.topology import topology_cuts
from inomass.events.user_cuts import EventFunction, apply_cut, both, call, describe
from inomass.events.variations import varied_events
from inomass.events.weights import NOMINAL, EventWeights
from inomass.filenames import CANDIDATES, CONTROL_PAIRS, FOUR_LEPTONS, NO_OSSF
from inomass.formats.chunks import Chunk
from inomass.formats.scans import point_name
from inomass.kinematics import four_lepton_invariants, solve_masses, trilepton_invariants
from inomass.kinematics.arrays import take
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.kinematics.invariants import pair_mass
from inomass.output.filling import ChunkOutput, Rows
from inomass.output.histograms import UserHistogram, book
from inomass.output.summary import Settings

__all__ = ["InoMassProcessor"]

# Each step of the cut flow, and the cuts that it requires.
STEPS = {
    "two_leptons": ["two_leptons"],
    "dilepton": ["two_leptons", "opposite_sign", "dilepton_missing_pt"],
    "three_leptons": ["three_leptons"],
    "three_leptons_ossf": ["three_leptons", "one_ossf_pair"],
    "trilepton": ["three_leptons", "one_ossf_pair", "missing_pt"],
    "no_ossf": ["three_leptons", "no_ossf_pair", "missing_pt"],
    "four_leptons": ["four_leptons"],
    "four_leptons_ossf": ["four_leptons", "two_ossf_pairs"],
    "four_lepton": ["four_leptons", "two_ossf_pairs", "missing_pt"],
}


def channel_cuts(
    leptons: ak.Array, met: ak.Array, config: Config, *, control: bool = False
) -> Cuts:
    """The paper's cuts, as a `PackedSelection`. The calibration's events pass through here too.

    The Z pairs of a `control` dataset measure the MET resolution, so their MET is never cut.
    """
    count, missing_pt = np.asarray(ak.num(leptons)), np.asarray(met["pt"])
    dilepton_met = 0.0 if control else config.selection.min_dilepton_met
    charge, ossf_pairs = count_charges(leptons)
    cuts = Cuts()  # A mask that is nearly constant packs quickly, so each is tied to its channel.
    cuts.add("two_leptons", count == 2)
    cuts.add("three_leptons", count == 3)
    cuts.add("four_leptons", count == 4)
    cuts.add("opposite_sign", (count != 2) | (charge == 0))
    cuts.add("one_ossf_pair", (count > 2) & (ossf_pairs == 1))
    cuts.add("no_ossf_pair", (count > 2) & (ossf_pairs == 0) & (np.abs(charge) == 1))
    cuts.add("two_ossf_pairs", ossf_pairs == 2)
    cuts.add("missing_pt", (count > 2) & (missing_pt > config.selection.min_met))
    cuts.add("dilepton_missing_pt", (missing_pt > dilepton_met) | (not dilepton_met))
    return cuts


class InoMassProcessor(ProcessorABC):  # type: ignore[misc]
    """Kinematic Selection as a coffea processor, for NanoEvents of any schema.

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
        Whether the output holds the candidate tables, which grow with the input. `save` needs them.

    Notes
    -----
    The output is `{dataset: {"histograms": ..., "cutflow": ..., "candidates": ...}}`. Its weights
    are not yet scaled to a cross-section: `inomass.save` does that.

    Examples
    --------
    >>> analysis = InoMassProcessor(selection=lambda events: events.MET.pt > 80)
    >>> analysis.config.selection.cut
    '(events.MET.pt > 80)'
    """

    def __init__(
        self,
        config: ConfigLike = None,
        *,
        selection: EventFunction | None = None,
        histograms: Mapping[str, UserHistogram] | None = None,
        keep_candidates: bool = True,
    ) -> None:
        config = load_config(config)
        self._user_cuts = [cut for cut in (config.selection.cut, selection) if cut]
        self._user_histograms = dict(histograms or {})
        self._keep_candidates = keep_candidates
        cut = both(config.selection.cut, describe(selection) if selection else None)
        self.config = config.replace(selection=config.selection.replace(cut=cut))
        mask = config.selection.lumi_mask
        self._lumi_mask = LumiMask(mask) if mask else None
        self._weights = EventWeights(config)
        book(config, self._user_histograms)  # Refuses a wrong one before any worker starts.
        self.settings = Settings.of(self.config, self._user_histograms)

    def process(self, events: ak.Array) -> dict[str, Any]:
        """Analyse one chunk of NanoEvents. A signal scan gives one dataset for each mass point."""
        with np.errstate(all="ignore"):  # NaN and infinity fail the cut "finite".
            return {
                point_name(chunk.dataset, chunk.point): self._analyse(chunk)
                for chunk in Chunk.of(events, self.config).points()
            }

    def postprocess(self, accumulator: Any) -> Any:
        """Nothing is left to do: the chunks' outputs simply add up."""
        return accumulator

    def _analyse(self, chunk: Chunk) -> dict[str, Any]:
        config = self.config
        output = ChunkOutput(chunk, self.settings, self._user_histograms, self._keep_candidates)
        user_cut, user_values = self._user_code(chunk)

        for variation, events in varied_events(chunk, config):
            leptons, met = select_leptons(events, config), events.met
            weights = self._weights.of(chunk, events, variation, output.tally.out_of_range)

            preselection = Cuts()
            preselection.add(
                "finite", are_finite(events, config) & np.isfinite(sum(weights.values()))
            )
            if chunk.plan.weight_branch:
                preselection.add("nonzero_weight", weights[NOMINAL] != 0)
            preselection.add_multiple(
                event_cuts(chunk, events, leptons, config.selection, self._lumi_mask) | user_cut
            )
            if not chunk.is_control:  # Z pairs must keep every recoil, which they measure.
                preselection.add_multiple(topology_cuts(leptons, events, config.selection))
            accepted = preselection.all()
            cuts = channel_cuts(leptons, met, config, control=chunk.is_control)
            passed = {step: accepted & cuts.all(*names) for step, names in STEPS.items()}
            same_sign = (
                passed["two_leptons"] & cuts.all("dilepton_missing_pt") & ~passed["dilepton"]
            )

            rows = output.rows(variation, weights)
            rows.count(preselection.in_turn() | passed)
            for channel, count, mask, analyse in (
                ("dilepton", 2, passed["dilepton"], self._dileptons),
                ("same_sign", 2, same_sign, self._same_sign),
                ("trilepton", 3, passed["trilepton"], self._trileptons),
                ("no_ossf", 3, passed["no_ossf"], self._no_ossf),
                ("four_lepton", 4, passed["four_lepton"], self._four_leptons),
            ):
                index = np.flatnonzero(mask)
                analyse(rows[index], of_events(leptons, index, count), take(met, index))
                for name, values in user_values.get(channel, {}).items():
                    rows[index].fill(name, values[index])
            if config.search:
                index = np.flatnonzero(accepted & (np.asarray(ak.num(leptons)) >= 2))
                assert events.jets is not None
                objects = leptons[index], events.jets[index], met[index]
                rows[index].fill_regions(apply_regions(*objects, config.search))
        return output.finish()

    def _dileptons(self, rows: Rows, leptons: ak.Array, met: ak.Array) -> None:
        pairs = dilepton_variables(leptons, met)
        _fill_by_flavour(rows, "dilepton_mass", pairs)
        _fill_controls(rows, "dilepton", leptons, met, pairs.recoil)
        if rows.keeps(CONTROL_PAIRS):
            rows.keep(CONTROL_PAIRS, by_charge(pair_dileptons(leptons, met)))

    def _same_sign(self, rows: Rows, leptons: ak.Array, met: ak.Array) -> None:
        _fill_by_flavour(rows, "same_sign_mass", dilepton_variables(leptons, met))

    def _trileptons(self, rows: Rows, leptons: ak.Array, met: ak.Array) -> None:
        pairings = pair_trileptons(leptons, met)
        plus, minus, third = pairings.plus, pairings.minus, pairings.third
        m_ll = np.asarray(pair_mass(plus, minus))
        invariants = trilepton_invariants(plus, minus, third)

        lightest = lightest_pairings(pairings, m_ll)
        rows.fill("trilepton_lightest_pair_mass", m_ll[lightest])
        for name, values in invariants._asdict().items():
            rows.fill(f"trilepton_{name}", np.asarray(values)[lightest])
        radiation = recoil(pairings.met, plus, minus, third)[lightest]
        _fill_controls(rows, "trilepton", leptons, met, radiation)

        each_pairing = rows[pairings.event]
        each_pairing.fill("trilepton_pair_mass", m_ll)
        each_pairing.fill("dalitz", m_ll, invariants.m_l2l)

        solver = self.config.solver
        box = in_box(m_ll, invariants.m_l2l, self.config.box)
        if solver.method == "polynomial":
            masses = solve_masses(plus, minus, third, pairings.met)  # numba
            above_lep_bound = masses[box][masses.chargino1[box] >= solver.lep_bound]
        else:
            masses = scan_box(pairings, box, solver, 0.0)
            above_lep_bound = scan_box(pairings, box, solver, solver.lep_bound)[box]
        for suffix, solutions in (("", masses[box]), ("_lep", above_lep_bound)):
            for name in ("neutralino1", "neutralino2"):
                each_pairing[box].fill(f"box_{name}{suffix}", solutions[name])

        columns = {name: pairings[name] for name in pairings.fields if name != "event"}
        derived = {"m_ll": m_ll} | invariants._asdict() | {"solutions": masses}
        each_pairing.keep(CANDIDATES, columns, derived)

    def _no_ossf(self, rows: Rows, leptons: ak.Array, met: ak.Array) -> None:
        """e±e±μ∓ and μ±μ±e∓, which top pairs with a non-prompt lepton give, and the signal not."""
        events = pair_without_ossf(leptons, met)
        for like_sign in (events["leading"], events["subleading"]):
            rows.fill("no_ossf_pair_mass", pair_mass(like_sign, events["odd"]))
        rows.keep(NO_OSSF, events)

    def _four_leptons(self, rows: Rows, leptons: ak.Array, met: ak.Array) -> None:
        pairings = pair_four_leptons(leptons, met)
        four = {name: pairings[name] for name in ("plus1", "minus1", "plus2", "minus2")}
        invariants = four_lepton_invariants(*four.values())._asdict()
        pair_masses = [pair_mass(four[f"plus{n}"], four[f"minus{n}"]) for n in (1, 2)]
        each_pairing = rows[pairings.event]
        for name, values in invariants.items():
            rows.fill(f"four_lepton_{name}", np.asarray(values)[np.asarray(pairings.pairing) == 0])
            for m_ll in pair_masses:
                each_pairing.fill(f"four_lepton_plane_{name}", m_ll, values)
        each_pairing.keep(FOUR_LEPTONS, four | {"met": pairings.met} | invariants)

    def _user_code(self, chunk: Chunk) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """The user's cut, if there is one, and the values of their histograms by channel."""
        events = chunk.branches.events
        if not len(events):  # An empty file may lack the branches that they read.
            return {"user": np.ones(0, bool)} if self._user_cuts else {}, {}
        masks = [apply_cut(cut, events) for cut in self._user_cuts]
        values: dict[str, dict[str, Any]] = {}
        for name, (channel, _, function) in self._user_histograms.items():
            values.setdefault(channel, {})[name] = ak.Array(call(function, events, repr(name)))
        return {"user": np.all(masks, axis=0)} if masks else {}, values


def _fill_by_flavour(rows: Rows, name: str, pairs: Dileptons) -> None:
    for suffix, code in (("ee", ELECTRON), ("mumu", MUON), ("emu", 0)):
        index = np.flatnonzero(pairs.flavour == code)
        rows[index].fill(f"{name}_{suffix}", pairs.mass.take(index))


def _fill_controls(
    rows: Rows, channel: str, leptons: ak.Array, met: ak.Array, radiation: Any
) -> None:
    offsets, flat = flat_columns(leptons)
    each_lepton = rows.repeated(np.diff(offsets))
    for name in ("pt", "eta"):
        each_lepton.fill(f"{channel}_lepton_{name}", flat[name])
    rows.fill(f"{channel}_met", met["pt"])
    rows.fill(f"{channel}_recoil", radiation)
