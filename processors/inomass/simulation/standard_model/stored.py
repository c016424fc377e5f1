"""The shipped file of Standard Model events before the detector."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers, Mask, as_vectors
from inomass.output.summary import FORMAT, check_format
from inomass.simulation.cascades import Particles

PATH = Path(__file__).parents[2] / "data" / "standard_model.npz"
ENERGY = 13.0  # In TeV.

# Each number is stored as a whole multiple of its step, which is well below any resolution.
_STEPS = {
    "lepton": {"log_pt": 0.005, "eta": 0.005, "phi": 0.005, "mass_over_pt": 1.0, "code": 1},
    "jet": {"log_pt": 0.03, "eta": 0.06, "phi": 0.06, "mass_over_pt": 0.04, "code": 1},
    "event": {
        "invisible": 0.5,
        "log_weight": 0.05,
        "slope": 0.2,
        "from_tau": 1,
        "lepton": 1,
        "jet": 1,
    },
}
# Whole steps in η would lie exactly on a cut such as 2.5, where rounding would decide.
_OFF_THE_CUTS = 1e-4


class StoredEvents(NamedTuple):
    """Weighted events of one process, at leading order.

    Attributes
    ----------
    leptons, jets
        In the order of their events, in GeV. A Z's leptons come before a W's.
        A jet's code is 5 for b, 4 for c and otherwise 0.
    invisible
        (px, py) of the neutrinos in GeV, shape (events, 2).
    weight
        In pb, at `ENERGY`.
    slope
        d ln(weight) / d ln(√s), from the parton densities.
    from_tau
        Whether a tau gave a lepton.
    """

    leptons: Particles
    jets: Particles
    invisible: Floats
    weight: Floats
    slope: Floats
    from_tau: Mask

    @property
    def lepton_counts(self) -> Integers:
        return np.bincount(self.leptons.event, minlength=len(self.weight))

    def take(self, rows: Integers) -> "StoredEvents":
        """These events, in this order. One may come several times."""

        def of_rows(particles: Particles) -> Particles:
            first, last = (np.searchsorted(particles.event, rows, s) for s in ("left", "right"))
            event = np.repeat(np.arange(len(rows)), last - first)
            old = np.arange(len(event)) + (last - np.cumsum(last - first))[event]
            return particles.take(old)._replace(event=event)

        columns = self.invisible[rows], self.weight[rows], self.slope[rows], self.from_tau[rows]
        return StoredEvents(of_rows(self.leptons), of_rows(self.jets), *columns)

    def turned(self, angle: Floats, mirror: Any = 1) -> "StoredEvents":
        """Each event turned about the beams by its `angle`, and with pz times its `mirror`."""
        turn, mirror = np.exp(1j * angle), np.broadcast_to(mirror, angle.shape)

        def moved(particles: Particles) -> Particles:
            px, py, pz, energy = particles.momenta.T
            pt, pz = (px + 1j * py) * turn[particles.event], pz * mirror[particles.event]
            return particles._replace(momenta=np.column_stack([pt.real, pt.imag, pz, energy]))

        met = self.invisible @ [1, 1j] * turn
        invisible = np.column_stack([met.real, met.imag])
        return self._replace(
            leptons=moved(self.leptons), jets=moved(self.jets), invisible=invisible
        )


@cache
def stored_events(process: str) -> StoredEvents:
    """Their invisible momentum points along x."""
    with np.load(PATH) as file:
        check_format(int(file["format"]), PATH)
        lepton, jet, event = (
            {
                name: step * file[f"{process}.{kind}.{name}"].astype(int)
                for name, step in own.items()
            }
            for kind, own in _STEPS.items()
        )

    def particles(columns: Mapping[str, Any], counts: Integers) -> Particles:
        pt, eta, phi = np.exp(columns["log_pt"]), columns["eta"] + _OFF_THE_CUTS, columns["phi"]
        energy = np.hypot(np.cosh(eta), columns["mass_over_pt"])
        momenta = pt[:, None] * np.column_stack([np.cos(phi), np.sin(phi), np.sinh(eta), energy])
        return Particles(np.repeat(np.arange(len(counts)), counts), columns["code"], momenta)

    return StoredEvents(
        particles(lepton, event["lepton"]),
        particles(jet, event["jet"]),
        np.outer(event["invisible"], [1, 0]),
        np.exp(event["log_weight"]),
        event["slope"],
        event["from_tau"] > 0,
    )


def store_events(processes: Mapping[str, StoredEvents], path: Path = PATH) -> None:
    """Write the file that `stored_events` reads."""
    arrays = {}
    for process, original in processes.items():
        events = original.turned(-np.angle(original.invisible @ [1, 1j]))
        columns: dict[str, dict[str, Any]] = {
            "event": {
                "invisible": events.invisible[:, 0],
                "log_weight": np.log(events.weight),
                "slope": events.slope,
                "from_tau": events.from_tau,
            }
        }
        for kind, particles in (("lepton", events.leptons), ("jet", events.jets)):
            p = as_vectors(particles.momenta)
            columns["event"][kind] = np.bincount(particles.event, minlength=len(events.weight))
            columns[kind] = {"log_pt": np.log(p.rho), "eta": p.eta, "phi": p.phi}
            columns[kind] |= {"mass_over_pt": p.tau.clip(0) / p.rho, "code": particles.pdg_id}
        for kind, steps in _STEPS.items():
            for name, step in steps.items():
                whole = np.rint(columns[kind][name] / step).astype(np.int16)
                small = np.abs(whole).max(initial=0) < 128
                arrays[f"{process}.{kind}.{name}"] = whole.astype(np.int8) if small else whole
    np.savez_compressed(path, allow_pickle=False, format=FORMAT, **arrays)
