"""Events for one hypothesis: the bank's parents, decayed, observed and selected like data."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from inomass.config import Config
from inomass.events.candidates import Candidates
from inomass.kinematics.arrays import Floats
from inomass.kinematics.line_shapes import CHARGINO_CURRENTS, NEUTRALINO_CURRENTS, Current
from inomass.masses.hypotheses import (
    CASCADES,
    HEAVIER,
    PRODUCTION_SPANS,
    Point,
    Window,
)
from inomass.masses.observables import Observables, observables
from inomass.simulation.bank import Production, draw_pairs
from inomass.simulation.branching import favouring_leptons, generic_cascades, leptonic_decays
from inomass.simulation.cascades import cascade
from inomass.simulation.detector import observe
from inomass.simulation.selection import trilepton_candidates
from inomass.simulation.spectrum import CHARGINO1, LSP, NEUTRALINO2

_FIRST_BLOCK, _BLOCK = 4000, 25_000
# Compressed spectra pass the selection so rarely that time, not precision, has to set the limit.
_MOST_DECAYS_PER_EVENT = 20
# Cascades rarely give three leptons, so each lepton is made this much likelier.
_LEPTON_FACTOR = 4.0
_VECTOR = CHARGINO_CURRENTS["vector"]


@dataclass(frozen=True)
class Scenario:
    """One spectrum with one decay model, seen by the detector of `config`."""

    point: Point
    config: Config
    neutralino: Current | None = NEUTRALINO_CURRENTS["same_sign"]
    chargino: Current | None = _VECTOR
    production: Production = field(default_factory=Production)
    cascade: str | None = None
    cascade_gap: float = 0.0

    @classmethod
    def of(cls, hypothesis: Floats, window: Window, config: Config) -> Self:
        """A hypothesis with mixed decay models is represented by its likeliest one."""
        values = dict(zip(window.names, map(float, hypothesis), strict=True))
        neutralino, chargino = (
            _likeliest(models, [values[f"{side}:{model}"] for model in models[1:]])
            for side, models in window.decay_models.items()
        )
        point = Point.at(hypothesis)
        if window.heavier and neutralino == HEAVIER:
            point = point._replace(neutralino_splitting=window.heavier.splitting)
            neutralino = window.heavier.decay
        if window.heavier and chargino == HEAVIER:
            # A heavier neutralino that loses one lepton looks like a chargino of its mass.
            point = point._replace(chargino_splitting=window.heavier.splitting)
        detector = config.detector.replace(
            met_resolution=max(values["met_resolution"], 0.0),
            met_scale=config.detector.met_scale * (1 + values["met_scale"]),
            lepton_scale=config.detector.lepton_scale * (1 + values["lepton_scale"]),
        )
        return cls(
            point,
            config.replace(detector=detector),
            NEUTRALINO_CURRENTS[neutralino],
            CHARGINO_CURRENTS.get(chargino, _VECTOR),
            Production(**{name: values[name] for name in PRODUCTION_SPANS}),
            chargino if chargino in CASCADES else None,
            values.get("cascade_gap", 0.0),
        )

    def candidates(self, wanted: int, rng: np.random.Generator) -> Candidates:
        """About `wanted` trilepton events, or as many as a bounded number of decays gives."""
        blocks: list[Candidates] = []
        decayed = selected = 0
        size = _FIRST_BLOCK
        while size >= _FIRST_BLOCK // 4:
            blocks.append(self._block(size, rng))
            decayed += size
            selected += int(np.count_nonzero(blocks[-1].pairing == 0))
            needed = (wanted - selected) * decayed // max(selected, 1)
            size = min(needed, _MOST_DECAYS_PER_EVENT * wanted - decayed, _BLOCK)
        return Candidates.concatenate(blocks)

    def observables(self, wanted: int, cut: float, rng: np.random.Generator) -> Observables:
        candidates = self.candidates(wanted, rng)
        return observables(candidates, np.ones(len(candidates)), cut)

    def _block(self, size: int, rng: np.random.Generator) -> Candidates:
        masses = dict(
            zip((LSP, NEUTRALINO2, CHARGINO1), map(float, self.point.masses), strict=True)
        )
        decays = leptonic_decays(self.neutralino, self.chargino)
        produced = NEUTRALINO2, CHARGINO1
        if self.cascade:
            produced, heavy = CASCADES[self.cascade], max(masses.values()) + self.cascade_gap
            decays = favouring_leptons(generic_cascades(self.neutralino), _LEPTON_FACTOR)
            masses = dict.fromkeys(decays, heavy) | masses
        parents = draw_pairs({i: masses[abs(i)] for i in produced}, self.production, size, rng)
        truth = cascade(parents, size, lambda pdg_id: masses[abs(pdg_id)], decays, rng)
        events = observe(truth, self.config.detector, rng)
        kept = np.ones(size, bool)
        if self.cascade:  # Events with more than three leptons were favoured too much.
            leptons = np.bincount(truth.leptons.event, minlength=size)
            kept = rng.random(size) < _LEPTON_FACTOR ** (3 - leptons)
        return trilepton_candidates(events, self.config, kept)


def _likeliest(models: list[str], fractions: list[float]) -> Any:
    return models[int(np.argmax([1 - sum(fractions), *fractions]))]
