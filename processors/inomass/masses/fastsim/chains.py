"""The ways in which a pair of electroweakinos gives three or four leptons.

A chain is the decay of one parent down to the LSP, in one or two steps. A channel is a pair of
chains. The masses are not needed to list them.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import TAU_TO_LEPTON
from inomass.kinematics.line_shapes import CHARGINO_CURRENTS, NEUTRALINO_CURRENTS, Current
from inomass.masses.parameters import CASCADES, HEAVIER_NEUTRALINO, SIGNAL, Hypothesis
from inomass.simulation.bosons import W_FRACTIONS, Z_FRACTIONS

# The states whose decay is a mixture of these models. The first takes what the others leave.
DECAY_MODELS: dict[str, dict[Any, Current | None]] = {
    "neutralino": NEUTRALINO_CURRENTS,
    "chargino": CHARGINO_CURRENTS,
    "heavier_neutralino": NEUTRALINO_CURRENTS,
}
# What the fermions of a step are. Those called "other" are quarks or taus, and join the recoil.
FERMIONS = ("other", "neutrinos", "leptons", "lepton_neutrino", "tau_neutrino")
# The tag of leptons from taus. Its parameter is a factor that may be 0, and acts as a weight.
TAUS = "taus"
_LEPTONS = {"leptons": 2, "lepton_neutrino": 1, "tau_neutrino": 1}
# A W gives half as many taus as electrons and muons.
_TAU_FRACTION = TAU_TO_LEPTON * W_FRACTIONS["lepton_neutrino"] / 2
_BOSON_DECAYS = {
    "w": W_FRACTIONS | {"tau_neutrino": _TAU_FRACTION},
    "z": Z_FRACTIONS,
    "higgs": {"other": 1.0},
}
# Far above the light states, a heavy one goes to W, Z and Higgs bosons as 2 : 1 : 1, by the
# equivalence of those to Goldstone bosons. Its neutral daughter is any of the three alike.
_NEUTRAL_DAUGHTERS = ("lsp", "neutralino", "heavier_neutralino")


class Step(NamedTuple):
    """One decay. `charge` is that of the boson, which may be off its shell."""

    parent: str
    daughter: str
    boson: str
    fermions: str
    charge: int

    @property
    def currents(self) -> list[Current | None]:
        """The models of which the step is an equal mixture, before it is weighted."""
        if self.parent in DECAY_MODELS:
            return list(DECAY_MODELS[self.parent].values())
        return [
            CHARGINO_CURRENTS["vector"] if self.charge else NEUTRALINO_CURRENTS["opposite_sign"]
        ]


class Channel(NamedTuple):
    """Two chains and their relative rate. `tags` counts what the rate's parameters scale."""

    chains: tuple[tuple[Step, ...], tuple[Step, ...]]
    rate: float
    tags: Counter[str]

    @property
    def leptons(self) -> int:
        """How many electrons and muons the channel gives."""
        return sum(_LEPTONS.get(step.fermions, 0) for chain in self.chains for step in chain)


# The produced pairs with their charges, their relative cross-sections, and the parameter that
# scales each. Members of one weak multiplet are made through the W about twice as often as through
# the Z or the photon, and pairs from different multiplets only by mixing.
_PAIRS: dict[str, list[tuple[tuple[str, int], tuple[str, int], float, str | None]]] = {
    SIGNAL: [(("neutralino", 0), ("chargino", 1), 1.0, None)],
    HEAVIER_NEUTRALINO: [
        (("heavier_neutralino", 0), ("chargino", 1), 1.0, None),
        (("heavier_neutralino", 0), ("neutralino", 0), 0.5, "neutralino_pairs"),
    ],
    CASCADES: [
        (("heavy_neutralino", 0), ("heavy_chargino", 1), 1.0, None),
        (("heavy_chargino", -1), ("heavy_chargino", 1), 0.5, "chargino_pairs"),
        (("neutralino", 0), ("heavy_chargino", 1), 0.05, "mixed_pairs"),
        (("heavier_neutralino", 0), ("heavy_chargino", 1), 0.05, "mixed_pairs"),
        (("heavy_neutralino", 0), ("chargino", 1), 0.05, "mixed_pairs"),
        (("heavy_chargino", -1), ("chargino", 1), 0.05, "mixed_pairs"),
    ],
}


@cache
def channels(component: str) -> list[Channel]:
    """Every channel of one of the `COMPONENTS` but the dibosons."""
    found = []
    for first, second, cross_section, tag in _PAIRS[component]:
        for (one, fraction), (two, other) in product(_chains(*first), _chains(*second)):
            tags = Counter(
                filter(None, [tag, *(each for step in one + two for each in _tags(step))])
            )
            if all(step.fermions != "leptons" for step in one + two):
                tags["three_ws"] = 1  # Their flavours are unrelated, as in a top pair.
            found.append(Channel((one, two), cross_section * fraction * other, tags))
    return [each for each in found if each.leptons in (3, 4) and each.tags[TAUS] < 2]


@cache
def tag_counts(component: str) -> dict[str, Floats]:
    """For each tag, how often each of the component's `channels` has it."""
    listed = channels(component)
    names = sorted({name for channel in listed for name in channel.tags})
    return {name: np.array([channel.tags[name] for channel in listed], "f4") for name in names}


def channel_rates(component: str, hypothesis: Hypothesis) -> Floats:
    """Relative ones. Each tag's parameter is the logarithm of a factor, but that of `TAUS`."""
    counts = tag_counts(component)
    exponent = sum(hypothesis[name] * counts[name].astype(float) for name in counts if name != TAUS)
    return np.asarray(np.array([each.rate for each in channels(component)]) * np.exp(exponent))


def _chains(state: str, charge: int) -> Iterator[tuple[tuple[Step, ...], float]]:
    """Each chain from a state, and its branching fraction."""
    if state == "lsp":
        yield (), 1.0
        return
    for daughter, daughter_charge, boson, share in _modes(state, charge):
        for fermions, fraction in _BOSON_DECAYS[boson].items():
            step = Step(state, daughter, boson, fermions, charge - daughter_charge)
            for rest, other in _chains(daughter, daughter_charge):
                yield (step, *rest), share * fraction * other


def _modes(state: str, charge: int) -> list[tuple[str, int, str, float]]:
    """The daughter, its charge, the boson and the branching fraction of each mode."""
    if state in DECAY_MODELS:
        return [("lsp", 0, "w" if charge else "z", 1.0)]
    neutral = [(name, 0) for name in _NEUTRAL_DAUGHTERS]
    charged = [("chargino", sign) for sign in ((charge,) if charge else (1, -1))]
    by_w, by_z = (neutral, charged) if charge else (charged, neutral)
    return [
        (*daughter, boson, share / len(daughters))
        for boson, share, daughters in (("w", 0.5, by_w), ("z", 0.25, by_z), ("higgs", 0.25, by_z))
        for daughter in daughters
    ]


def _tags(step: Step) -> Iterator[str]:
    if step.fermions == "tau_neutrino":
        yield TAUS
    if step.parent not in DECAY_MODELS:
        if step.boson != "w":
            yield f"through_{step.boson}"
        if step.daughter in _NEUTRAL_DAUGHTERS:
            yield f"to_{step.daughter}"
