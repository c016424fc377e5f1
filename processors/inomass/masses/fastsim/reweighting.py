"""The parameters that only change how likely a simulated event is, and so act as weights.

A score is the derivative of an event's log-weight by one parameter. Its covariance with a moment
is the derivative of that moment's mean, so one simulated sample serves all these parameters.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from inomass.config.measurement import Detector
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import ELECTRON
from inomass.kinematics.line_shapes import Current, pair_mass_density
from inomass.masses.fastsim.chains import DECAY_MODELS, TAUS, tag_counts
from inomass.masses.fastsim.generation import LATENT
from inomass.masses.fastsim.measuring import Selected
from inomass.masses.parameters import Hypothesis, state_masses
from inomass.masses.trileptons import Trileptons
from inomass.simulation import response
from inomass.simulation.response import RecoilModel
from inomass.simulation.three_body import angular_terms, couplings_of

# Legendre polynomials up to this degree reshape the spectrum of initial-state radiation (ISR).
_ISR_DEGREE = 4
# The leading lepton's pT in GeV at which a lepton trigger is half efficient, and how fast it rises:
# those of the LHC's dilepton triggers. The size of the loss is a parameter.
_TRIGGER_PT, _TRIGGER_WIDTH = 22.0, 4.0


class WeightFactors:
    """Collects the factors of the events' weights, and with `scores` each parameter's score.

    All is in single precision, which is twice as fast and far finer than the sums' noise.
    """

    def __init__(self, hypothesis: Hypothesis, start: Floats, *, scores: bool) -> None:
        self.hypothesis, self.wants_scores = hypothesis, scores
        self.scores: dict[str, Floats] = {}
        self._factor: Any = start.astype(np.float32)
        self._tilts: dict[str, Floats] = {}

    def scale(self, factor: Floats | float) -> None:
        """Multiply by a factor that has no parameter."""
        self._factor *= factor

    def tilt(self, name: str, score: Floats) -> None:
        """Multiply by exp(parameter × `score`)."""
        self._tilts[name] = score
        if self.wants_scores:
            self.scores[name] = score

    def mix(self, base: Floats | float, terms: Mapping[str, Floats]) -> None:
        """Multiply by `base` + Σ parameter × term."""
        factor: Any = sum((float(self.hypothesis[name]) * terms[name] for name in terms), base)
        factor[np.abs(factor) < 1e-6] = 1e-6  # A weight of 0 would have no score.
        self._factor *= factor
        for name in terms if self.wants_scores else ():
            self.scores[name] = self.scores.get(name, 0) + terms[name] / factor

    def total(self) -> Floats:
        """The product of all factors."""
        parameters = np.array([self.hypothesis[name] for name in self._tilts], np.float32)
        exponent = parameters @ np.array(list(self._tilts.values()), np.float32)
        return np.asarray(self._factor * np.exp(exponent), float)


def detector(
    weights: WeightFactors,
    events: Trileptons,
    selected: Selected,
    settings: Detector,
    model: RecoilModel,
) -> None:
    """Weight by the chance to find all three leptons, and add the scores of the recoil `model`."""
    pt, eta, electron = events.pt, events.eta, (np.abs(events.pdg_id) == ELECTRON).astype("f4")
    forward, softness = (np.abs(eta) > response.FORWARD_ETA).astype("f4"), response.SOFT_PT / pt
    efficiency: Any = 0.0
    for name, own, flavour in (
        ("electron", electron, settings.electron),
        ("muon", 1 - electron, settings.muon),
    ):
        efficiency += own * (flavour.efficiency * response.turn_on(flavour, pt))
        weights.tilt(f"{name}.soft_inefficiency", -(softness * own).sum(axis=0))
        weights.tilt(f"{name}.forward_inefficiency", -(forward * own).sum(axis=0))
    weights.scale(efficiency.prod(axis=0))
    weights.tilt("electron_efficiency", electron.sum(axis=0))
    # A bump of height 1 at `SOFT_PT`, which bends the turn-on.
    weights.tilt("turn_on_shape", (4 * softness / (1 + softness) ** 2).sum(axis=0))
    above_trigger = (pt.max(axis=0) - _TRIGGER_PT) / _TRIGGER_WIDTH
    weights.tilt("trigger", (np.tanh(above_trigger / 2) - 1) / 2)

    x, y, along, across = selected.recoil
    recoil = np.sqrt(x**2 + y**2) + 1e-9
    cos_phi, sin_phi = events.momenta[:, 0] / pt, events.momenta[:, 1] / pt
    towards_jets = -(cos_phi * x + sin_phi * y) / recoil
    near = response.near_recoil(recoil, towards_jets)
    weights.tilt("isolation.recoil", -near.sum(axis=0))
    # The derivative of the loss by ln(its width), at a fixed area.
    widening = 2 * (1 - towards_jets) / response.JET_WIDTH**2 - 1
    weights.tilt("isolation_width", -(near * widening).sum(axis=0))
    for spoilt in response.near_photon(selected.radiated):
        weights.mix(1.0, {"isolation.photons": -spoilt})
    following = [1, 2, 0]
    cosines = cos_phi * cos_phi[following] + sin_phi * sin_phi[following]
    apart = eta - eta[following], cosines
    weights.tilt("isolation.leptons", -2 * response.near_lepton(*apart).sum(axis=0))
    very_close = response.near_lepton(*apart, response.NARROW_CONE)
    weights.tilt("isolation_core", -2 * very_close.sum(axis=0))

    # The events were smeared with the hypothesis's own recoil model, so they need no weight for it.
    if weights.wants_scores:
        scores = response.recoil_log_density(model, recoil, along, across)[1]._asdict()
        weights.scores["log_met_resolution"] = model.met_resolution * scores.pop("met_resolution")
        weights.scores |= {f"recoil.{name}": score for name, score in scores.items()}


def electroweakinos(weights: WeightFactors, component: str, latent: Floats) -> None:
    """Weight by production and decay. `latent` is `Generated.latent`, with events as columns."""
    drawn = dict(zip(LATENT, latent, strict=False))
    weights.scale(drawn["weight"])
    isr = 2 * drawn["recoil"] / (1 + drawn["recoil"]) - 1  # From −1 to 1.
    before, legendre = 1, isr
    for n in range(1, _ISR_DEGREE + 1):
        weights.tilt(f"radiation_{n}", legendre)
        before, legendre = legendre, ((2 * n + 1) * isr * legendre - n * before) / (n + 1)
    # A shower that stops at the parents' transverse mass has this form, with a parameter of 6.5.
    hard_emission = np.square(drawn["recoil_over_mt"] ** 2)
    weights.tilt("shower_cutoff", -hard_emission / (hard_emission + 5))
    hardness, across2 = drawn["momentum_deviate"], 1 - drawn["polar_cosine"] ** 2
    weights.tilt("hardness", hardness)
    weights.tilt("hardness_spread", hardness**2 / 2)
    weights.tilt("hardness_with_recoil", hardness * isr)
    weights.tilt("rapidity", drawn["rapidity_deviate"] ** 2)
    weights.tilt("polar_angle", -across2)
    weights.tilt("azimuth", across2 * (2 * drawn["azimuth_cosine"] ** 2 - 1) * (1 + isr) / 2)
    weights.tilt("helicity_polarisation", drawn["helicity_spin"])
    weights.tilt("beam_polarisation", drawn["beam_spin"])

    channel, counts = drawn["channel"].astype(np.int64), tag_counts(component)
    taus = counts[TAUS].take(channel)
    weights.mix(1 - taus, {TAUS: taus})
    if weights.wants_scores:  # The channels were drawn at the hypothesis's own rates.
        weights.scores |= {name: counts[name].take(channel) for name in counts if name != TAUS}

    masses = state_masses(weights.hypothesis)
    decays = latent[len(LATENT) :].reshape(len(DECAY_MODELS), 2, latent.shape[1])
    for (state, models), (pair_mass, cosine) in zip(DECAY_MODELS.items(), decays, strict=True):
        if pair_mass.any():
            currents = tuple(models.values())
            densities = _decay_densities(masses[state], masses["lsp"], currents, pair_mass, cosine)
            # Each model over the equal mixture that was drawn, less 1; and 0 without this decay.
            excess = (densities * (len(currents) / densities.sum(axis=0)) - 1) * (pair_mass > 0)
            names = [f"{state}:{model}" for model in models][1:]
            weights.mix(1 + excess[0], dict(zip(names, excess[1:] - excess[0], strict=True)))


def dibosons(
    weights: WeightFactors, events: Trileptons, selected: Selected, cross_sections: Floats
) -> None:
    """Weight by process and kinematics. `cross_sections` is the bank's, with events as columns."""
    wz, photon, zz, taus = cross_sections
    weights.mix(wz, {"virtual_photons": photon, "zz": zz, TAUS: taus})
    # The scales are the mass of one boson and of two, in GeV.
    recoil, scalar_sum = np.hypot(*selected.recoil[:2]), events.pt.sum(axis=0)
    isr = 2 * recoil / (recoil + 90) - 1
    weights.tilt("diboson_radiation_1", isr)
    weights.tilt("diboson_radiation_2", (3 * isr**2 - 1) / 2)
    weights.tilt("diboson_hardness", 2 * scalar_sum / (scalar_sum + 180) - 1)


def _decay_densities(
    heavy: float,
    light: float,
    currents: tuple[Current | None, ...],
    pair_mass: Floats,
    cosine: Floats,
) -> Floats:
    """The probability of the decays in each model, over a factor that all share.

    |A|² is linear in the couplings, so three terms serve all models.
    """
    boson = next(each for each in currents if each)
    constant, linear, quadratic = angular_terms(heavy, light, pair_mass, 0.0, 1.0)
    mass, width, squared = boson.boson_mass, boson.boson_width, pair_mass**2
    terms = np.array([constant - quadratic * cosine**2, light * squared, linear * cosine])
    # Averaged over the cosine, |A|² is the bracket of `pair_mass_density` over 2 × `heavy`.
    terms *= 2 * heavy / ((squared - mass**2) ** 2 + (mass * width) ** 2)
    couplings = np.array([couplings_of(each) for each in currents], np.float32)
    rates = np.array([[_decay_rate(heavy, light, each)] for each in currents], np.float32)
    return np.asarray((couplings @ terms + (1 - couplings[:, :1])) / rates)


@lru_cache(maxsize=256)
def _decay_rate(heavy: float, light: float, current: Current | None) -> float:
    mass = np.linspace(0, heavy - light, 1000)
    return float(np.trapezoid(pair_mass_density(mass, heavy, light, current), mass))
