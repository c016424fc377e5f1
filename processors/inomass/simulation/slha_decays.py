"""The decay tables of an SLHA file, as the modes that `cascade` can simulate."""

import logging
from collections import defaultdict

import numpy as np

from inomass.errors import InputError
from inomass.kinematics.constants import ELECTRON, MUON, Z_MASS
from inomass.kinematics.line_shapes import CHARGINO_CURRENTS, NEUTRALINO_CURRENTS, Current
from inomass.simulation.bosons import W_FRACTIONS, Z_FRACTIONS
from inomass.simulation.branching import (
    DecayTable,
    Mode,
    decay_table,
    gauge_couplings,
    higgs_current,
)
from inomass.simulation.slha import Card, ListedChannel
from inomass.simulation.spectrum import (
    CHARGINO1,
    CHARGINOS,
    HIGGS,
    LSP,
    NEUTRALINO2,
    OUT_OF_REACH,
    Spectrum,
)

_BOSONS = {(23,): Z_FRACTIONS, (24,): W_FRACTIONS, (HIGGS,): {"higgs": 1.0}}
_FIRST_SPARTICLE = 1_000_000
_SFERMIONS = [n * _FIRST_SPARTICLE + i for n in (1, 2) for i in (*range(1, 7), *range(11, 17))]
_GLUINO, _SINGLINO = 1_000_021, 1_000_045
_OTHER_HIGGS_BOSONS = (35, 36, 37, 45, 46)
# A share of the decays below this changes no yield by more than a generator's own accuracy.
_NEGLIGIBLE = 0.01
# A sfermion's amplitude over the Z's, from which their interference is worth a warning.
_RIVAL_AMPLITUDE = 0.3


class ForeignDecayError(InputError):
    """The tables list decays that `cascade` cannot simulate, though Pythia can."""


def slha_decays(card: Card, spectrum: Spectrum, *, phase_space: bool = False) -> DecayTable:
    """The card's branching ratios where it lists any, and else those at tree level.

    Parameters
    ----------
    card, spectrum
        The SLHA text, and the masses and mixing that were read from it.
    phase_space
        Whether decays through an off-shell boson lose their shape.

    Raises
    ------
    InputError
        If χ̃₂⁰ or χ̃₁± has no decay that can be simulated, if the LSP decays, or if no decay
        gives a lepton.
    """
    if card.channels(LSP):
        raise ForeignDecayError(
            f"{card.path}: the first neutralino decays, and only a stable one is simulated"
        )
    tree_level, table = decay_table(spectrum, phase_space=phase_space), {}
    for parent in sorted(spectrum.masses, key=spectrum.mass, reverse=True)[:-1]:
        modes = tree_level.get(parent, [])
        if spectrum.mass(parent) < OUT_OF_REACH:
            if channels := _usable(card, spectrum, parent):
                modes = _modes(spectrum, parent, channels, modes, phase_space)
            elif modes:
                _warn_of_uncomputed(card, spectrum, parent)
            else:
                _object(
                    card,
                    parent,
                    "cannot decay: its mixing gives no coupling to a W or a Z and a lighter state, "
                    "as for a pure wino above a pure bino. Give it a DECAY table, or use --masses",
                    InputError,
                )
        if modes:
            table[parent] = modes
    within_reach = [modes for i, modes in table.items() if spectrum.mass(i) < OUT_OF_REACH]
    if not any("lepton" in mode.fermions for modes in within_reach for mode in modes):
        raise ForeignDecayError(
            f"{card.path}: no decay of a neutralino or chargino gives an electron or a muon"
        )
    return table


def _usable(card: Card, spectrum: Spectrum, parent: int) -> list[ListedChannel]:
    """The listed channels to one lighter electroweakino and Standard Model particles."""
    channels = card.channels(parent)
    total = sum(each.ratio for each in channels)
    usable, closed, foreign = [], 0.0, defaultdict[int, float](float)
    for each in channels:
        heaviest, next_heaviest = each.products[-1], each.products[-2]
        mass = abs((card.masses | spectrum.masses).get(heaviest, 0))
        if mass >= spectrum.mass(parent):
            closed += each.ratio / total
        elif heaviest not in spectrum.masses:
            foreign[heaviest] += each.ratio / total
        elif next_heaviest > _FIRST_SPARTICLE:
            foreign[next_heaviest] += each.ratio / total
        else:
            usable.append(each)

    if (share := sum(foreign.values())) > _NEGLIGIBLE:
        _object(
            card,
            parent,
            f"goes {share:.0%} of the time to other particles than a lighter electroweakino, such "
            f"as {max(foreign, key=foreign.__getitem__)}, and those decays cannot be simulated",
            ForeignDecayError,
        )
    if closed > _NEGLIGIBLE:
        _warn(
            card, parent, f"lists {closed:.0%} of decays that its mass forbids; they are left out"
        )
    if channels and abs(total - 1) > _NEGLIGIBLE:
        _warn(
            card, parent, f"has branching ratios that add up to {total:.3g}; they are scaled to 1"
        )
    electrons, muons = (
        sum(each.ratio for each in usable if flavour in each.products)
        for flavour in (ELECTRON, MUON)
    )
    if abs(electrons - muons) > 0.1 * (electrons + muons):
        _warn(card, parent, "favours electrons or muons, but they are simulated in equal numbers")
    return usable


def _warn_of_uncomputed(card: Card, spectrum: Spectrum, parent: int) -> None:
    """Name what a state without a table could decay to, beside the W, the Z and the light Higgs."""
    masses = {code: abs(mass) for code, mass in card.masses.items()}
    splitting = spectrum.mass(parent) - spectrum.mass(LSP)
    room = dict.fromkeys((*_SFERMIONS, _GLUINO, _SINGLINO), spectrum.mass(parent))
    room |= dict.fromkeys(_OTHER_HIGGS_BOSONS, splitting)
    remedy = "those decays are left out, so its leptons may be wrong. Give it a DECAY table"
    if lighter := [str(code) for code in room if 0 < masses.get(code, 0) < room[code]]:
        _warn(card, parent, f"can also decay to {', '.join(lighter[:4])}; {remedy}")
    elif parent == NEUTRALINO2 and splitting < Z_MASS:
        lightest = min(_SFERMIONS, key=lambda code: masses.get(code) or np.inf)
        # A sfermion couples to the gaugino parts of both neutralinos, and the Z to the higgsinos.
        gauginos = np.prod(np.linalg.norm(spectrum.neutralino_mixing[:2, :2], axis=1))
        through_z = abs(gauge_couplings(spectrum, parent, LSP)[0]) / Z_MASS**2
        if gauginos / (masses.get(lightest) or np.inf) ** 2 > _RIVAL_AMPLITUDE * through_z:
            _warn(card, parent, f"also decays through off-shell sfermions ({lightest}); {remedy}")


def _modes(
    spectrum: Spectrum,
    parent: int,
    channels: list[ListedChannel],
    tree_level: list[Mode],
    flat: bool,
) -> list[Mode]:
    """The table gives the rates. The shapes come from the mixing, where that has any."""
    total = sum(each.ratio for each in channels)
    fractions = defaultdict[tuple[int, str], float](float)
    for each in channels:
        *others, daughter = each.products
        # A neutralino is its own antiparticle, whichever charges a table spells out.
        signs = (1, -1) if daughter in CHARGINOS and parent not in CHARGINOS else (1,)
        for fermions, share in _fermions(tuple(others)).items():
            for sign in signs:
                fractions[sign * daughter, fermions] += each.ratio / total * share / len(signs)
    currents = {mode.daughter: mode.current for mode in tree_level if mode.fermions != "higgs"}

    def current(daughter: int, fermions: str) -> Current | None:
        if fermions == "higgs" and spectrum.higgs:
            return higgs_current(spectrum.higgs.mass)
        return currents.get(daughter, _plain_current(spectrum, parent, abs(daughter), flat))

    return [Mode(*key, current(*key), fraction) for key, fraction in fractions.items()]


def _fermions(products: tuple[int, ...]) -> dict[str, float]:
    """What comes with the daughter. A W or a Z may be off shell, as simplified models write it."""
    if products in _BOSONS:
        return _BOSONS[products]
    leptons = sum(each in (ELECTRON, MUON) for each in products)
    neutrinos = sum(each in (12, 14, 16) for each in products)
    kinds = {(2, 0): "leptons", (1, 1): "lepton_neutrino", (0, 2): "neutrinos"}
    return {kinds.get((leptons, neutrinos), "other"): 1.0}


def _plain_current(spectrum: Spectrum, parent: int, daughter: int, flat: bool) -> Current | None:
    """For a decay that the mixing forbids: the limit as a small admixture goes to zero."""
    same_sign = spectrum.masses[parent] * spectrum.masses[daughter] > 0 and parent not in CHARGINOS
    current = NEUTRALINO_CURRENTS["same_sign" if same_sign else "opposite_sign"]
    if (parent in CHARGINOS) != (daughter in CHARGINOS):
        current = CHARGINO_CURRENTS["vector"]
    assert current
    off_shell = spectrum.mass(parent) - spectrum.mass(daughter) < current.boson_mass
    return None if flat and off_shell else current


def _object(card: Card, parent: int, fault: str, error: type[InputError]) -> None:
    """The two states that give the signal must be right. Of the others a warning is enough."""
    if parent in (NEUTRALINO2, CHARGINO1):
        raise error(f"{card.path}: {parent} {fault}")
    _warn(card, parent, fault)


def _warn(card: Card, parent: int, fault: str) -> None:
    logging.getLogger("inomass").warning(f"{card.path}: {parent} {fault}")
