"""Completing `[detector]`: from the kind of file, from the events, and from the control fits."""

import math
from typing import Any, Literal

import numpy as np

from inomass.config import Config
from inomass.config.measurement import Detector, Estimate
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.masses.detector.control import ControlFit, RecoilFit
from inomass.masses.trileptons import Trileptons

DetectorKind = Literal["generic", "delphes"]
FLAVOURS = {"electron": ELECTRON, "muon": MUON}

# From an ideal detector to an LHC experiment with pile-up, each within about one uncertainty.
_GENERIC: dict[str, Any] = {
    "electron": {
        "soft_inefficiency": Estimate(0.25, 0.3),
        "forward_inefficiency": Estimate(0.08, 0.15),
    },
    "muon": {"soft_inefficiency": Estimate(0.1, 0.15), "forward_inefficiency": Estimate(0.03, 0.1)},
    "recoil": {
        "response": Estimate(1.0, 0.02),
        "soft_loss": Estimate(0.15, 0.2),
        "medium_loss": Estimate(0.1, 0.1),
        "variance_along": Estimate(1.0, 1.0),
        "variance_across": Estimate(0.3, 0.3),
        "tail_fraction": Estimate(0.03, 0.04),
    },
    # A cone of 0.3 has about half of the loss near jets that Delphes's of 0.5 has.
    "isolation": {
        "recoil": Estimate(0.4, 0.35),
        "photons": Estimate(0.5, 0.4),
        "leptons": Estimate(0.15, 0.5),
    },
}
# These span Delphes's CMS and ATLAS cards. No card states the recoil or the isolation, so they
# were measured against the truth. The response is 0.995 with CMS's particle flow and 0.965 with
# ATLAS's calorimeter, and 0.02 less if Pythia decays K⁰s and Λs, as Delphes then loses the
# fastest. The MET's resolution is 1.5 GeV, or 5 with an underlying event, or more with pile-up.
_DELPHES: dict[str, Any] = {
    "electron": {
        "resolution": 0.03,
        "soft_inefficiency": Estimate(0.08, 0.2),
        "forward_inefficiency": Estimate(0.25, 0.1),
    },
    "muon": {
        "resolution": 0.018,
        "soft_inefficiency": Estimate(0.05, 0.15),
        "forward_inefficiency": Estimate(0.06, 0.08),
    },
    "met_resolution": 3.0,
    "met_resolution_uncertainty": 0.8,
    "recoil": {
        "response": Estimate(0.97, 0.022),
        "soft_loss": Estimate(0.3, 0.15),
        "medium_loss": Estimate(0.125, 0.05),
        "variance_along": Estimate(0.85, 0.4),
        "variance_across": Estimate(0.35, 0.15),
        "tail_fraction": Estimate(0.12, 0.06),
    },
    "isolation": {
        "recoil": Estimate(0.78, 0.15),
        "photons": Estimate(0.85, 0.15),
        "leptons": Estimate(0.1, 0.1),
    },
}
# Above this resolution in GeV, a Delphes file has pile-up: an underlying event gives only 5.
_PILE_UP_RESOLUTION = 10.0
# Pile-up adds Gaussian noise that hides the recoil's own tails, as in an experiment. It also fills
# the isolation cones, most of all of soft leptons and where the tracker cannot identify it.
_DELPHES_PILE_UP: dict[str, Any] = {
    "electron": _GENERIC["electron"] | {"forward_inefficiency": Estimate(0.35, 0.25)},
    "muon": _GENERIC["muon"] | {"forward_inefficiency": Estimate(0.15, 0.25)},
    "recoil": {
        name: _GENERIC["recoil"][name]
        for name in ("variance_along", "variance_across", "tail_fraction")
    },
}
# In GeV, with the uncertainty of its logarithm: 2 and 60 GeV both lie within 2.3σ. A fit that
# starts at a wide MET finds a narrow one, while the slopes of a narrow one are too noisy to leave.
ANY_RESOLUTION = Estimate(20.0, 1.0)
# How far the recoil of a Z may differ from that of the signal, whose radiation is harder and more
# forward: absolutely, and relative to the value. Delphes shows differences of this size.
_TRANSFER = {
    "response": (0.005, 0.0),
    "soft_loss": (0.15, 0.0),
    "medium_loss": (0.025, 0.0),
    "met_resolution": (1.0, 0.04),
    "variance_along": (0.1, 0.15),
    "variance_across": (0.05, 0.15),
    "tail_fraction": (0.01, 0.15),
}
# The same for leptons, which are softer than a Z's. Both are relative.
_SCALE_TRANSFER, _RESOLUTION_TRANSFER = 0.001, 0.2
# A spectrum ends at a threshold if the gap below its lowest value is so many times the spacing
# of the lowest few. By chance that happens once in a thousand.
_LOWEST_FEW, _EMPTY_SPACINGS = 20, 8


def complete_detector(
    config: Config,
    kind: DetectorKind,
    events: Trileptons,
    control: ControlFit | None,
    observed: Estimate | None = None,
) -> Detector:
    """The configured detector, with a value and an uncertainty for every key that it leaves open.

    Parameters
    ----------
    config
        The keys that its detector states are kept.
    kind
        Of the measured files.
    events
        The measured events, which show the thresholds and the acceptance.
    control
        The fits to Z events, if there are any.
    observed
        The MET's resolution in GeV as the measured events show it, with the uncertainty of its
        logarithm. It serves where neither `config` nor `control` gives one.
    """
    stated = config.detector
    detector = _filled(stated, _GENERIC, stated)
    detector = _filled(detector, _DELPHES if kind == "delphes" else _implied(stated), stated)
    if control and control.recoil:
        observed = Estimate(control.recoil.model.met_resolution, ANY_RESOLUTION.uncertainty)
    if observed and (kind != "delphes" or observed.value > _PILE_UP_RESOLUTION):
        width = max(observed.uncertainty, Detector().met_resolution_uncertainty)
        seen = {"met_resolution": observed.value, "met_resolution_uncertainty": width}
        detector = detector if stated.states("met_resolution") else _filled(detector, seen, stated)
    if kind == "delphes" and detector.met_resolution > _PILE_UP_RESOLUTION:
        detector = _filled(detector, _DELPHES_PILE_UP, stated)
    assert detector.recoil.response
    value, width = detector.recoil.response
    if stated.recoil.response is None and stated.states("met_scale_uncertainty"):
        width = stated.met_scale_uncertainty
    response = Estimate(value, max(width, config.variations.met_scale))
    detector = detector.replace(recoil=detector.recoil.replace(response=response))

    for name, flavour in FLAVOURS.items():
        own = np.abs(events.pdg_id) == flavour
        cuts, settings = getattr(config, name), getattr(detector, name)
        min_pt = _threshold(events.pt[own], max(cuts.min_pt, settings.min_pt))
        max_eta = _threshold(-np.abs(events.eta[own]), -min(cuts.max_abs_eta, settings.max_abs_eta))
        accepted = settings.replace(
            min_pt=min_pt or settings.min_pt, max_abs_eta=-max_eta or settings.max_abs_eta
        )
        detector = detector.replace(**{name: accepted})
    if control and control.recoil:
        detector = _with_recoil(detector, control.recoil)
    return _with_peaks(detector, stated, control) if control and control.peaks else detector


def detector_toml(detector: Detector) -> str:
    """A configuration file that holds this `[detector]`."""

    def number(value: Any) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(number, value))}]"
        return repr(float(f"{value:.5g}"))

    def table(title: str, keys: dict[str, Any]) -> str:
        lines = [
            f"{key} = {number(each)}\n" for key, each in keys.items() if not isinstance(each, dict)
        ]
        inner = [
            table(f"{title}.{key}", each) for key, each in keys.items() if isinstance(each, dict)
        ]
        return "".join([f"\n[{title}]\n", *lines, *inner])

    header = "# Learnt by `inomass fit`, for `--config`. A pair is [value, uncertainty].\n"
    return header + table("detector", detector.model_dump(exclude={"stated"}, exclude_none=True))


def _filled(section: Any, values: dict[str, Any], stated: Detector, prefix: str = "") -> Any:
    """`section`, with `values` for those of its keys that are not `stated`."""
    changes = {}
    for name, value in values.items():
        if isinstance(value, dict):
            changes[name] = _filled(getattr(section, name), value, stated, f"{name}.")
        elif not stated.states(prefix + name):
            changes[name] = value
    return section.replace(**changes)


def _implied(stated: Detector) -> dict[str, Any]:
    """What stated keys say about the others: a MET that is known to be Gaussian, or a turn-on."""
    default, recoil = Detector(), dict[str, Estimate]()
    if stated.states("met_scale_uncertainty"):
        scale = stated.met_scale_uncertainty
        # Each loss then moves the MET of a typical event as much as that scale does.
        recoil |= {
            "soft_loss": Estimate(0, min(10 * scale, 0.3)),
            "medium_loss": Estimate(0, min(3 * scale, 0.2)),
        }
    if (relative := stated.met_resolution_uncertainty) < default.met_resolution_uncertainty:
        # And so for the resolution, at a recoil of 50 GeV.
        growth = Estimate(0, min(2 * relative * stated.met_resolution**2 / 50, 5))
        recoil |= {
            "variance_along": growth,
            "variance_across": growth,
            "tail_fraction": Estimate(0, relative / 4),
        }
    tabulated = {"soft_inefficiency": Estimate(0, 0.05)}
    return {"recoil": recoil} | {
        name: tabulated for name in FLAVOURS if getattr(stated, name).turn_on
    }


def _threshold(values: Floats, allowed: float) -> float:
    """Where the values start, if that is clearly above what is `allowed`, and otherwise 0."""
    if len(values) < 5 * _LOWEST_FEW:
        return 0.0
    lowest = np.sort(values)[: _LOWEST_FEW + 1]
    spacing = (lowest[-1] - lowest[0]) / _LOWEST_FEW
    if lowest[0] - allowed <= max(_EMPTY_SPACINGS * spacing, 0.02):
        return 0.0
    return round(float(lowest[0] - spacing), 2)


def _with_recoil(detector: Detector, fit: RecoilFit) -> Detector:
    def measured(name: str) -> Estimate:
        value, error = getattr(fit.model, name), getattr(fit.errors, name)
        absolute, relative = _TRANSFER[name]
        return Estimate(value, math.hypot(error, absolute, relative * value))

    recoil = detector.recoil.replace(
        **{name: _combined(each, measured(name)) for name, each in detector.recoil}
    )
    floor = measured("met_resolution")
    # In logarithms, since the uncertainty of the resolution is a factor.
    log_floor = _combined(
        Estimate(math.log(max(detector.met_resolution, 1.0)), detector.met_resolution_uncertainty),
        Estimate(math.log(floor.value), floor.uncertainty / floor.value),
    )
    return detector.replace(
        recoil=recoil,
        met_resolution=math.exp(log_floor.value),
        met_resolution_uncertainty=log_floor.uncertainty,
    )


def _with_peaks(detector: Detector, stated: Detector, control: ControlFit) -> Detector:
    peaks = control.peaks.values()
    scales, errors = np.transpose([each.scale for each in peaks])
    error = math.hypot(math.hypot(*errors) / len(peaks), scales.std(), _SCALE_TRANSFER)
    scale = Estimate(float(scales.mean()), error)
    if stated.states("lepton_scale", "lepton_scale_uncertainty"):
        scale = _combined(Estimate(stated.lepton_scale, stated.lepton_scale_uncertainty), scale)
    changes: dict[str, Any] = {
        "lepton_scale": scale.value,
        "lepton_scale_uncertainty": scale.uncertainty,
    }
    for name, peak in control.peaks.items():
        keys = "resolution", "resolution_slope", "forward_resolution"
        if not stated.states(*(f"{name}.{key}" for key in keys)):
            changes[name] = getattr(detector, name).replace(resolution=peak.resolution.value)
    if len(peaks) == len(FLAVOURS) and not stated.states("lepton_resolution_uncertainty"):
        worst = max(each.resolution.uncertainty / each.resolution.value for each in peaks)
        changes["lepton_resolution_uncertainty"] = min(
            math.hypot(worst, _RESOLUTION_TRANSFER), detector.lepton_resolution_uncertainty
        )
    return detector.replace(**changes)


def _combined(one: Estimate, other: Estimate) -> Estimate:
    """The weighted mean. Its uncertainty is the smaller one, since the two may share a source."""
    share = one.uncertainty**2 / (one.uncertainty**2 + other.uncertainty**2)
    return Estimate(
        one.value + share * (other.value - one.value), min(one.uncertainty, other.uncertainty)
    )
