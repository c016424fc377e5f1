"""Weighted events of one component under one hypothesis, measured and selected like data."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from inomass.config import Config
from inomass.kinematics.arrays import Floats, Integers
from inomass.masses.fastsim import kernels, reweighting
from inomass.masses.fastsim.chains import DECAY_MODELS, FERMIONS, Step, channel_rates, channels
from inomass.masses.fastsim.kernels import ChannelTable, Generated
from inomass.masses.parameters import COMPONENTS, DIBOSONS, Hypothesis, state_masses
from inomass.masses.trileptons import Trileptons
from inomass.simulation.bank import diboson_bank, production_curves
from inomass.simulation.response import RecoilModel
from inomass.simulation.selection import trilepton_candidates
from inomass.simulation.three_body import couplings_of, pair_mass_quantiles

# Each seed and component has this many event numbers to itself.
_EVENT_NUMBERS = 2**34
_PILOT_EVENTS = 15_000
# Drawing the deviates halfway to their mean in selected events would give the most precise sums
# for the time. A little more favours the large recoils, which say most about the masses.
_SHIFT_SHARE = 0.6
# A lepton this far below the pT cut is taken never to be measured above it.
_LOOSE_PT = 0.8


class Simulated(NamedTuple):
    """Events, d ln(weight) / d(parameter) for each weighting parameter, and each event's number."""

    events: Trileptons
    scores: dict[str, Floats]
    number: Integers


@dataclass(frozen=True)
class EventSource:
    """Makes the events of one of `COMPONENTS`. `shifts` is that of `kernels.generate`."""

    component: str
    hypothesis: Hypothesis
    config: Config
    shifts: tuple[float, float] = (0.8, 0.2)

    @property
    def has_further_cuts(self) -> bool:
        """Whether the selection goes beyond the kernel's, and so needs the processor's own code."""
        return bool(self.config.selection.cut or self.config.electron.min_muon_distance)

    def tuned(self) -> tuple["EventSource", float]:
        """A source that draws the selected events more often, and the share that it selects."""
        tuned = self
        if self.component != DIBOSONS:
            generated = self._generate(0, _PILOT_EVENTS)
            columns = generated.latent[self._select(generated).row].T
            latent = dict(zip(kernels.LATENT, columns, strict=False))
            weight = latent["weight"] / (latent["weight"].sum() + 1e-9)
            recoil, momentum = (
                round(_SHIFT_SHARE * float(weight @ latent[f"{name}_deviate"]), 1)
                for name in ("recoil", "momentum")
            )
            tuned = replace(self, shifts=(recoil, momentum))
        return tuned, len(tuned._select(tuned._generate(0, _PILOT_EVENTS)).row) / _PILOT_EVENTS

    def moved(self, **steps: float) -> "EventSource":
        """The same events, with these steps added to parameters."""
        changes = {name: self.hypothesis[name] + step for name, step in steps.items()}
        return replace(self, hypothesis={**self.hypothesis, **changes})

    def simulate(self, first: int, tries: int) -> Simulated:
        """Those of the events numbered from `first` to `first + tries` that are selected."""
        generated = self._generate(first, tries)
        selected = self._select(generated)
        events = Trileptons(selected.momenta, selected.pdg_id, selected.met, selected.weight)
        latent: Any = generated.latent.take(selected.row, axis=0).T.astype(np.float32, order="C")
        weights = reweighting.WeightFactors(self.hypothesis, selected.weight)
        reweighting.detector(weights, events, selected, self.config.detector, self._recoil_model)
        if self.component == DIBOSONS:
            reweighting.dibosons(weights, events, selected, latent)
        else:
            reweighting.electroweakinos(weights, self.component, latent)
        return Simulated(
            replace(events, weight=weights.total()), weights.scores, generated.number[selected.row]
        )

    def _generate(self, first: int, tries: int) -> Generated:
        seed, component = self.config.fit.calibration_seed, COMPONENTS.index(self.component)
        offset = (seed * len(COMPONENTS) + component) * _EVENT_NUMBERS
        if self.component != DIBOSONS:
            loose = _LOOSE_PT * self._responses[:, 0].min(), self._responses[:, 1].max()
            return kernels.generate(offset + first, tries, self._table, self.shifts, loose)
        bank, number = diboson_bank(), np.arange(first, first + tries)
        # A prime stride, so that any few events are a fair sample of the bank.
        rows = number * 7919 % len(bank.pdg_id)
        columns: list[Any] = [each.take(rows, axis=0) for each in bank]
        momenta, pdg_id, invisible, cross_sections = columns
        radiated = np.zeros(pdg_id.shape)
        return Generated(offset + number, momenta, pdg_id, invisible, radiated, cross_sections)

    def _select(self, generated: Generated) -> kernels.Selected:
        scales = 1 + self.hypothesis["lepton_scale"], self.config.detector.met_scale
        selected = kernels.measure_and_select(
            generated, self._responses, self._recoil_model, scales, self.config.selection.min_met
        )
        if not self.has_further_cuts:
            return selected
        events = Trileptons(selected.momenta, selected.pdg_id, selected.met, selected.weight)
        passed = np.unique(trilepton_candidates(events.as_events(), self.config).event)
        return kernels.Selected._make(each[..., passed] for each in selected)

    @cached_property
    def _recoil_model(self) -> RecoilModel:
        values = {name: self.hypothesis.get(f"recoil.{name}", 0.0) for name in RecoilModel._fields}
        return RecoilModel(
            **values | {"met_resolution": math.exp(self.hypothesis["log_met_resolution"])}
        )

    @cached_property
    def _responses(self) -> Floats:
        config, detector, rows = self.config, self.config.detector, []
        for cuts, response in ((config.electron, detector.electron), (config.muon, detector.muon)):
            plateau = max((each for _, each in response.turn_on), default=1)
            rows.append(
                [
                    max(cuts.min_pt, response.min_pt),
                    math.sinh(min(cuts.max_abs_eta, response.max_abs_eta, 10)),
                    *(response.resolution, response.resolution_slope, response.forward_resolution),
                    # Isolation and identification always lose some leptons.
                    min(response.efficiency * plateau, 0.9),
                ]
            )
        return np.array(rows)

    @cached_property
    def _table(self) -> ChannelTable:
        masses, layout = state_masses(self.hypothesis), _layout(self.component)
        step_masses, step_rows = [], []
        currents: list[tuple[float, float, float]] = []
        quantiles: list[Floats] = []
        for step in layout.steps:
            heavy, light = masses[step.parent], masses[step.daughter]
            step_masses.append((heavy, light))
            state = list(DECAY_MODELS).index(step.parent) if step.parent in DECAY_MODELS else -1
            fermions = FERMIONS.index(step.fermions)
            step_rows.append((fermions, step.charge, len(currents), len(step.currents), state))
            currents += map(couplings_of, step.currents)
            quantiles += (pair_mass_quantiles(heavy, light, each)[::7] for each in step.currents)
        rates = np.cumsum(channel_rates(self.component, self.hypothesis))
        curves = [
            production_curves((masses[one] + masses[two]) / 2, self.config.fit.energy)
            for one, two in layout.pairs
        ]
        return ChannelTable(
            rates / rates[-1],
            layout.channels,
            *map(np.array, (step_rows, step_masses, currents, quantiles, curves)),
        )


class _Layout(NamedTuple):
    """The part of a `ChannelTable` that does not depend on the masses."""

    steps: list[Step]
    pairs: list[tuple[str, str]]
    channels: Integers


@cache
def _layout(component: str) -> _Layout:
    steps: dict[Step, int] = {}
    pairs: dict[tuple[str, str], int] = {}
    rows = []
    for channel in channels(component):
        first, second = channel.chains
        one, two = ([steps.setdefault(step, len(steps)) for step in c] for c in (first, second))
        pair = pairs.setdefault((first[0].parent, second[0].parent), len(pairs))
        rows.append([*[*one, -1][:2], *[*two, -1][:2], pair, channel.leptons])
    return _Layout(list(steps), list(pairs), np.array(rows))
