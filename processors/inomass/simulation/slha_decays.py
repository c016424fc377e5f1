"""The decay tables of an SLHA file, as the modes that `cascade` can simulate."""

import logging
from collections import defaultdict
from pathlib import Path

from inomass.errors import InputError
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.kinematics.line_shapes import CHARGINO_CURRENTS, NEUTRALINO_CURRENTS, Current
from inomass.simulation.bosons import W_FRACTIONS, Z_FRACTIONS
from inomass.simulation.branching import DecayTable, Mode, decay_table
from inomass.simulation.slha import ListedChannel, read_channels
from inomass.simulation.spectrum import CHARGINO1, CHARGINOS, LSP, NEUTRALINO2, Spectrum

_BOSONS = {(23,): Z_FRACTIONS, (24,): W_FRACTIONS}
_FIRST_SPARTICLE = 1_000_000
# A share of the decays below this changes no yield by more than a generator's own accuracy.
_NEGLIGIBLE = 0.01
# In GeV. The LHC makes no electroweakino as heavy, so its decays do not matter.
_OUT_OF_REACH = 2000.0


def slha_decays(path: Path, spectrum: Spectrum, *, phase_space: bool = False) -> DecayTable:
    """The file's branching ratios where it lists any, and else those at tree level.

    Parameters
    ----------
    path, spectrum
        The SLHA file, and the masses and mixing that were read from it.
    phase_space
        Whether decays through an off-shell boson lose their shape.

    Raises
    ------
    InputError
        If χ̃₂⁰ or χ̃₁± has no decay that can be simulated, if the LSP decays, or if no decay
        gives a lepton.
    """
    tree_level, listed = decay_table(spectrum, phase_space=phase_space), read_channels(path)
    if listed.get(LSP):
        raise InputError(f"{path}: the first neutralino decays, and only a stable one is simulated")
    table = {}
    for parent in sorted(spectrum.masses, key=spectrum.mass, reverse=True)[:-1]:
        modes = tree_level.get(parent, [])
        if listed.get(parent):
            channels = _usable(path, spectrum, parent, listed[parent])
            modes = _modes(spectrum, parent, channels, modes, phase_space)
        if modes:
            table[parent] = modes
        elif spectrum.mass(parent) < _OUT_OF_REACH:
            _object(
                path,
                parent,
                "cannot decay: its mixing gives no coupling to a W or a Z and a lighter state, as "
                "for a pure wino above a pure bino. Give it a DECAY table, or use --masses",
            )
    within_reach = [modes for i, modes in table.items() if spectrum.mass(i) < _OUT_OF_REACH]
    if not any("lepton" in mode.fermions for modes in within_reach for mode in modes):
        raise InputError(
            f"{path}: no decay of a neutralino or chargino gives an electron or a muon"
        )
    return table


def _usable(
    path: Path, spectrum: Spectrum, parent: int, channels: list[ListedChannel]
) -> list[ListedChannel]:
    """The channels to one lighter electroweakino and Standard Model particles."""
    total = sum(each.ratio for each in channels)
    usable, closed, foreign = [], 0.0, defaultdict[int, float](float)
    for each in channels:
        heaviest, next_heaviest = each.products[-1], each.products[-2]
        if heaviest not in spectrum.masses or next_heaviest > _FIRST_SPARTICLE:
            foreign[next_heaviest if heaviest in spectrum.masses else heaviest] += (
                each.ratio / total
            )
        elif spectrum.mass(heaviest) >= spectrum.mass(parent):
            closed += each.ratio / total
        else:
            usable.append(each)
    if spectrum.mass(parent) >= _OUT_OF_REACH:
        return usable

    if (share := sum(foreign.values())) > _NEGLIGIBLE:
        _object(
            path,
            parent,
            f"goes {share:.0%} of the time to other particles than a lighter electroweakino, such "
            f"as {max(foreign, key=foreign.__getitem__)}, and those decays cannot be simulated",
        )
    if closed > _NEGLIGIBLE:
        _warn(
            path, parent, f"lists {closed:.0%} of decays that its mass forbids; they are left out"
        )
    if abs(total - 1) > _NEGLIGIBLE:
        _warn(
            path, parent, f"has branching ratios that add up to {total:.3g}; they are scaled to 1"
        )
    electrons, muons = (
        sum(each.ratio for each in usable if flavour in each.products)
        for flavour in (ELECTRON, MUON)
    )
    if abs(electrons - muons) > 0.1 * (electrons + muons):
        _warn(path, parent, "favours electrons or muons, but they are simulated in equal numbers")
    return usable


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
    currents = {mode.daughter: mode.current for mode in tree_level}
    return [
        Mode(i, fermions, currents.get(i, _plain_current(spectrum, parent, abs(i), flat)), fraction)
        for (i, fermions), fraction in fractions.items()
    ]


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


def _object(path: Path, parent: int, fault: str) -> None:
    """The two states that give the signal must be right. Of the others a warning is enough."""
    if parent in (NEUTRALINO2, CHARGINO1):
        raise InputError(f"{path}: {parent} {fault}")
    _warn(path, parent, fault)


def _warn(path: Path, parent: int, fault: str) -> None:
    logging.getLogger("inomass").warning(f"{path}: {parent} {fault}")
