"""Weighted events of one component under one hypothesis, measured and selected like data."""

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from inomass.config import Config
from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.line_shapes import Current
from inomass.masses.fastsim import reweighting
from inomass.masses.fastsim.chains import DECAY_MODELS, FERMIONS, Step, channel_rates, channels
from inomass.masses.fastsim.dibosons import diboson_bank
from inomass.masses.fastsim.draws import LARGEST_DEVIATE
from inomass.masses.fastsim.generation import (
    DECAY,
    ChannelTable,
    Generated,
    favoured_levels,
    generate,
)
from inomass.masses.fastsim.importance import EVEN_GRIDS, adapted
from inomass.masses.fastsim.measuring import EventCuts, Selected, measure_and_select
from inomass.masses.parameters import COMPONENTS, DIBOSONS, Hypothesis, state_masses
from inomass.masses.trileptons import Trileptons, even_levels
from inomass.simulation.production import production_curves
from inomass.simulation.response import RecoilModel, lepton_resolution, turn_on
from inomass.simulation.selection import is_trilepton
from inomass.simulation.three_body import couplings_of, pair_mass_quantiles

# Each seed and component has this many event numbers to itself.
_EVENT_NUMBERS = 2**34
# The importance sampling is adapted in so many pilot runs of so many tries. The last one has about
# a thousand selected events even for a splitting of 8 GeV.
_PILOT_RUNS, _PILOT_TRIES = 3, 12_000
# The recoil grows with the parents' mass, which would push events across the MET cut and make the
# slopes noisy. So its deviate is lowered by this for each unit of ln(mass), and a weight makes up.
# More would change the parents' velocity too much.
_RECOIL_HOLD = 0.5
# Channels are drawn from this many tickets, which is every level of a uniform number.
_TICKETS = 2**16
# Every seventh quantile of a pair mass leaves 0.2% of the decays in a bin, and fits in the cache.
_QUANTILE_STRIDE = 7
# The settings that the compiled selection applies, and those that cannot act on simulated events,
# which have no trigger bits, identification, cone sums or jets. Any other one that is not at its
# default sends the events through the processor's own selection.
_LEPTON_KEYS = {
    *("min_pt", "max_abs_eta"),
    *("isolated", "max_track_isolation", "max_neutral_isolation", "id"),
}
_KNOWN_KEYS = {
    "electron": _LEPTON_KEYS,
    "muon": _LEPTON_KEYS,
    "selection": {
        *EventCuts._fields,
        *("min_dilepton_met", "efficiency_ratio"),
        *("tau_tau_veto", "min_dilepton_pt_over_mass"),
        *("lumi_mask", "filters", "triggers", "primary_datasets", "b_jet_veto"),
    },
}
# Isolation and identification always lose some leptons, whatever efficiency is stated. This only
# decides how many events of four leptons are seen with three.
_HIGHEST_EFFICIENCY = 0.9
# In GeV: where that efficiency is tabulated. No turn-on goes on beyond.
_TABULATED_PT = np.arange(100) + 0.5


class Yield(NamedTuple):
    """For each try: how many events are selected, and how many unweighted ones they are worth."""

    selected: float
    effective: float


class Simulated(NamedTuple):
    """Events, d ln(weight) / d(parameter) for each weighting parameter, and each event's number."""

    events: Trileptons
    scores: dict[str, Floats]
    number: Integers


@dataclass(frozen=True, eq=False)
class EventSource:
    """Makes the events of one of `COMPONENTS`.

    `grids` is that of `generate`. `overruled` says that the processor was seen to reject an event
    that the compiled selection keeps. `origin` is the hypothesis that a source was `moved` from.
    """

    component: str
    hypothesis: Hypothesis
    config: Config
    grids: Floats = field(default_factory=lambda: EVEN_GRIDS)
    overruled: bool = False
    origin: Hypothesis | None = None

    @cached_property
    def has_further_cuts(self) -> bool:
        """Whether the selection goes beyond the compiled one, and so needs the processor's code."""
        return self.overruled or any(
            getattr(self.config, table).model_dump(exclude=known, exclude_defaults=True)
            for table, known in _KNOWN_KEYS.items()
        )

    def tuned(self) -> tuple["EventSource", Yield]:
        """A source that draws the selected events more often, and what one of its tries yields.

        The pilot events are the last of the source's numbers, which nothing else uses. They also
        show whether the processor has a cut that no setting gives away.
        """
        source = self
        for run in range(_PILOT_RUNS - 1 if self.component == DIBOSONS else 0, _PILOT_RUNS):
            first = _EVENT_NUMBERS - (run + 1) * _PILOT_TRIES
            events, _, number = source.simulate(first, _PILOT_TRIES, scores=False)
            if run < _PILOT_RUNS - 1:
                levels = favoured_levels(self._offset + number)
                source = replace(
                    source, grids=adapted(source.grids, levels, events.weight, _PILOT_TRIES)
                )
        if not (self.has_further_cuts or is_trilepton(events.as_events(), self.config).all()):
            return replace(self, overruled=True).tuned()
        effective = max(float(events.weight.sum()), 0.0) / events.typical_weight
        return source, Yield(len(events) / _PILOT_TRIES, effective / _PILOT_TRIES)

    def moved(self, **steps: float) -> "EventSource":
        """The same events, with these steps added to parameters."""
        changes = {name: self.hypothesis[name] + step for name, step in steps.items()}
        return replace(self, hypothesis={**self.hypothesis, **changes}, origin=self.hypothesis)

    def simulate(self, first: int, tries: int, *, scores: bool = True) -> Simulated:
        """Those of the events numbered from `first` to `first + tries` that are selected.

        Without `scores`, only their weights are worked out.
        """
        generated = self._generate(first, tries)
        selected = self._select(generated)
        events = Trileptons(selected.momenta, selected.pdg_id, selected.met, selected.weight)
        latent: Any = generated.latent.take(selected.row, axis=0).T.copy()
        weights = reweighting.WeightFactors(self.hypothesis, selected.weight, scores=scores)
        reweighting.detector(weights, events, selected, self.config.detector, self._recoil_model)
        if trigger := self.config.weights.met_trigger:
            weights.scale(np.interp(np.hypot(*events.met), *np.transpose(trigger)))
        if self.component == DIBOSONS:
            reweighting.dibosons(weights, events, selected, latent)
        else:
            reweighting.electroweakinos(weights, self.component, latent)
        number = generated.number[selected.row] - self._offset
        return Simulated(replace(events, weight=weights.total()), weights.scores, number)

    def _generate(self, first: int, tries: int) -> Generated:
        if self.component != DIBOSONS:
            return generate(self._offset + first, tries, self._table, self.grids, self._loose)
        number, (chances, below) = (
            self._offset + np.arange(first, first + tries),
            self._bank_chances,
        )
        rows = np.searchsorted(below, even_levels(number) * below[-1])
        columns: list[Any] = [each.take(rows, axis=0) for each in diboson_bank()]
        momenta, pdg_id, invisible, cross_sections = columns
        latent = (cross_sections / (len(chances) * chances[rows, None])).astype(np.float32)
        return Generated(number, momenta, pdg_id, invisible, np.zeros(pdg_id.shape), latent)

    def _select(self, generated: Generated) -> Selected:
        scales = 1 + self.hypothesis["lepton_scale"], self.config.detector.met_scale
        selected = measure_and_select(
            generated, self._responses, self._efficiencies, self._recoil_model, scales, self._cuts
        )
        if not self.has_further_cuts:
            return selected
        events = Trileptons(selected.momenta, selected.pdg_id, selected.met, selected.weight)
        passed = is_trilepton(events.as_events(), self.config)
        return Selected._make(each[..., passed] for each in selected)

    @property
    def _offset(self) -> int:
        seed, component = self.config.fit.calibration_seed, COMPONENTS.index(self.component)
        return (seed * len(COMPONENTS) + component) * _EVENT_NUMBERS

    @cached_property
    def _recoil_model(self) -> RecoilModel:
        values = {name: self.hypothesis.get(f"recoil.{name}", 0.0) for name in RecoilModel._fields}
        return RecoilModel(
            **values | {"met_resolution": math.exp(self.hypothesis["log_met_resolution"])}
        )

    @cached_property
    def _cuts(self) -> EventCuts:
        selection = self.config.selection
        ratio = selection.max_lepton_met_ratio or math.inf
        least = selection.min_lepton_distance, selection.min_trilepton_pt_over_mass
        return EventCuts(*map(float, (selection.min_met, ratio, *least)))

    @cached_property
    def _responses(self) -> Floats:
        config, detector = self.config, self.config.detector
        flavours = (config.electron, detector.electron), (config.muon, detector.muon)
        return np.array(
            [
                [
                    max(cuts.min_pt, response.min_pt),
                    math.sinh(min(cuts.max_abs_eta, response.max_abs_eta, 10)),
                    *(response.resolution, response.resolution_slope, response.forward_resolution),
                ]
                for cuts, response in flavours
            ]
        )

    @cached_property
    def _efficiencies(self) -> Floats:
        flavours = self.config.detector.electron, self.config.detector.muon
        rows = [
            each.efficiency * turn_on(each, _TABULATED_PT) + 0 * _TABULATED_PT for each in flavours
        ]
        return np.minimum(rows, _HIGHEST_EFFICIENCY)

    @cached_property
    def _bank_chances(self) -> tuple[Floats, Floats]:
        """How often each of the bank's events is drawn, and the running sum of that.

        The noise is least if it goes with the weight, and with the root of the chance to pass.
        """
        bank, (least_pt, slope), model = diboson_bank(), self._loose, self._recoil_model
        transverse = bank.momenta[..., 0] + 1j * bank.momenta[..., 1]
        pt = np.abs(transverse)
        visible = (pt > least_pt) & (np.abs(bank.momenta[..., 2]) < slope * pt)
        leptons, met = np.abs((transverse * visible).sum(axis=1)), np.hypot(*bank.invisible.T)
        needed = np.maximum(self._cuts.min_met, leptons / self._cuts.max_lepton_met_ratio)
        variance = model.met_resolution**2 + (1 + model.variance_along) * (leptons + met + 1)
        # It falls like the root of a Gaussian at first, and then slowly enough for any tail.
        passing = (1 + np.maximum(needed - met, 0) ** 2 / (4 * variance)) ** -2
        chances = np.abs(bank.cross_sections).sum(axis=1) * passing * (visible.sum(axis=1) >= 3)
        chances = (chances + 1e-100) / (chances + 1e-100).sum()
        return chances, np.cumsum(chances)

    @cached_property
    def _loose(self) -> tuple[float, float]:
        """No lepton of a lower true pT or a larger |pz| / pT can be accepted."""
        min_pt, slope, constant, rise, forward = self._responses.T
        scale = 1 + self.hypothesis["lepton_scale"]
        widest = lepton_resolution(constant, rise, forward, min_pt / scale, forward > 1)
        return float(np.min(min_pt / scale / (1 + LARGEST_DEVIATE * widest))), float(slope.max())

    @cached_property
    def _table(self) -> ChannelTable:
        masses, layout = state_masses(self.hypothesis), _layout(self.component)
        decays = [(1.0, 1.0, FERMIONS.index("other"), 0, -1, 0, 1)]
        currents, quantiles = [couplings_of(None)], [0 * _quantiles(2.0, 1.0, None)]
        for step in layout.steps:
            heavy, light = masses[step.parent], masses[step.daughter]
            state = list(DECAY_MODELS).index(step.parent) if step.parent in DECAY_MODELS else -1
            fermions, models = FERMIONS.index(step.fermions), len(step.currents)
            decays.append((heavy, light, fermions, step.charge, state, len(currents), models))
            currents += map(couplings_of, step.currents)
            quantiles += (_quantiles(heavy, light, each) for each in step.currents)
        rates = np.cumsum(channel_rates(self.component, self.hypothesis))
        tickets = np.diff(np.rint(_TICKETS * rates / rates[-1]), prepend=0)
        produced, originally = (
            np.array([(each[one] + each[two]) / 2 for one, two in layout.pairs])
            for each in (masses, state_masses(self.origin or self.hypothesis))
        )
        curves = [production_curves(mass, self.config.fit.energy) for mass in produced]
        shifts = _RECOIL_HOLD * np.log(originally / produced)
        return ChannelTable(
            np.repeat(np.arange(len(rates), dtype=np.uint16), tickets.astype(np.int64)),
            layout.decay_of,
            layout.pair_of,
            np.array(decays, DECAY),
            *map(np.array, (currents, quantiles, curves, shifts)),
        )


def _quantiles(heavy: float, light: float, current: Current | None) -> Floats:
    return pair_mass_quantiles(heavy, light, current)[::_QUANTILE_STRIDE]


class _Layout(NamedTuple):
    """The part of a `ChannelTable` that does not depend on the masses."""

    steps: list[Step]
    pairs: list[tuple[str, str]]
    decay_of: Integers
    pair_of: Integers


@cache
def _layout(component: str) -> _Layout:
    steps: dict[Step, int] = {}
    pairs: dict[tuple[str, str], int] = {}
    decay_of, pair_of = [], []
    for channel in channels(component):
        first, second = channel.chains
        one, two = ([steps.setdefault(step, len(steps) + 1) for step in c] for c in (first, second))
        decay_of.append([*[*one, 0][:2], *[*two, 0][:2]])
        pair_of.append(pairs.setdefault((first[0].parent, second[0].parent), len(pairs)))
    return _Layout(
        list(steps), list(pairs), np.array(decay_of, np.uint16), np.array(pair_of, np.uint16)
    )
