"""Simulated events through the processor's own selection."""

import awkward as ak
import numpy as np

from inomass.config import Config
from inomass.errors import InputError
from inomass.events.candidates import Candidates
from inomass.events.leptons import select_leptons
from inomass.events.pairings import pair_trileptons
from inomass.events.topology import topology_cuts
from inomass.events.user_cuts import OPAQUE, apply_cut
from inomass.formats.objects import Events, collection
from inomass.kinematics.arrays import Mask, momenta
from inomass.output.histograms import CHANNELS
from inomass.processor import STEPS, channel_cuts
from inomass.simulation.nanoaod import nano_events


def is_trilepton(events: Events, config: Config) -> Mask:
    """Whether each event passes the trilepton cuts and the user's own."""
    leptons = select_leptons(events, config)
    passed: Mask = channel_cuts(leptons, events.met, config).all(*STEPS["trilepton"])
    for cut in topology_cuts(leptons, events, config.selection).values():
        passed &= cut
    if config.selection.cut:
        passed &= apply_cut(config.selection.cut, nano_events(events))
    return passed


def trilepton_candidates(events: Events, config: Config) -> Candidates:
    """The pairings of the events that are `is_trilepton`. `event` is the index among `events`."""
    leptons, index = select_leptons(events, config), np.flatnonzero(is_trilepton(events, config))
    pairings = pair_trileptons(leptons[index], events.met[index])
    return Candidates.of(ak.with_field(pairings, index[np.asarray(pairings["event"])], "event"))


def in_any_channel(events: Events, config: Config) -> Mask:
    """Whether each event enters any histogram. Pairs of the same sign do too."""
    cuts = channel_cuts(select_leptons(events, config), events.met, config)
    passed = [cuts.all("two_leptons"), *(cuts.all(*STEPS[name]) for name in (*CHANNELS, "no_ossf"))]
    selected: Mask = np.any(passed, axis=0)
    return selected


def why_not_simulated(config: Config) -> str | None:
    """Why the user's own cut cannot be applied to simulated events, if it cannot."""
    if not (cut := config.selection.cut):
        return None
    if cut.startswith(OPAQUE):
        return f"your own cut, {cut.strip('<>')}, could not be recorded as an expression"
    leptons = collection(np.array([2]), dict.fromkeys(("pt", "eta", "phi", "charge"), np.ones(2)))
    one = Events(leptons, leptons, momenta(dict.fromkeys(("pt", "phi"), np.ones(1))))
    try:
        apply_cut(cut, nano_events(one)[:0])
    except InputError as error:
        return f"your own cut needs more than the simulated leptons and MET: {error}"
    return None
