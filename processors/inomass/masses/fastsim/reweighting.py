"""The parameters that only change how likely a simulated event is, and so act as weights.

A score is the derivative of an event's log-weight by one parameter. Its covariance with a moment
is the derivative of that moment's mean, so one simulated sample serves all these parameters.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander

from inomass.config.measurement import Detector
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import ELECTRON
from inomass.kinematics.line_shapes import Current, pair_mass_density
from inomass.masses.fastsim.chains import DECAY_MODELS, TAUS, tag_counts
from inomass.masses.fastsim.kernels import LATENT, Selected
from inomass.masses.parameters import Hypothesis, state_masses
from inomass.masses.trileptons import Trileptons
from inomass.simulation import response
from inomass.simulation.response import RecoilModel
from inomass.simulation.three_body import angular_terms

RADIATION_DEGREE = 4
# The leading lepton's pT in GeV at which a lepton trigger is half efficient, and how fast it rises.
_TRIGGER_PT, _TRIGGER_WIDTH = 22.0, 4.0


class WeightFactors:
    """Collects the factors of the events' weights, and the score of each parameter."""

    def __init__(self, hypothesis: Hypothesis, start: Floats) -> None:
        self.hypothesis = hypothesis
        self.scores: dict[str, Floats] = {}
        self._factor, self._exponent = start.copy(), np.zeros(len(start))

    def scale(self, factor: Floats) -> None:
        """Multiply by a factor that has no parameter."""
        self._factor *= factor

    def tilt(self, name: str, score: Floats) -> None:
        """Multiply by exp(parameter × `score`)."""
        self._exponent += self.hypothesis[name] * score
        self.scores[name] = score

    def mix(self, base: Floats | float, terms: Mapping[str, Floats]) -> None:
        """Multiply by `base` + Σ parameter × term."""
        factor = base + sum(self.hypothesis[name] * term for name, term in terms.items())
        factor = np.where(np.abs(factor) < 1e-6, 1e-6, factor)
        self._factor *= factor
        for name, term in terms.items():
            self.scores[name] = self.scores.get(name, 0) + term / factor

    def total(self) -> Floats:
        """The product of all factors."""
        return np.asarray(self._factor * np.exp(self._exponent))


def detector(
    weights: WeightFactors,
    events: Trileptons,
    selected: Selected,
    settings: Detector,
    model: RecoilModel,
) -> None:
    """Weight by the chance to find all three leptons, and add the scores of the recoil `model`."""
    pt, eta, electron = events.pt, events.eta, np.abs(events.pdg_id) == ELECTRON
    forward, softness = np.abs(eta) > response.FORWARD_ETA, response.SOFT_PT / pt
    for name, rows, flavour in (
        ("electron", electron, settings.electron),
        ("muon", ~electron, settings.muon),
    ):
        efficiency = flavour.efficiency * response.turn_on(flavour, pt)
        weights.scale(np.where(rows, efficiency, 1).prod(axis=0))
        weights.tilt(f"{name}.soft_inefficiency", -(softness * rows).sum(axis=0))
        weights.tilt(f"{name}.forward_inefficiency", -(forward & rows).sum(axis=0, dtype=float))
    weights.tilt("electron_efficiency", electron.sum(axis=0, dtype=float))
    weights.tilt("turn_on_shape", (4 * softness / (1 + softness) ** 2).sum(axis=0))
    above_trigger = (pt.max(axis=0) - _TRIGGER_PT) / _TRIGGER_WIDTH
    weights.tilt("trigger", (np.tanh(above_trigger / 2) - 1) / 2)

    x, y, along, across = selected.recoil
    recoil = np.sqrt(x**2 + y**2) + 1e-9
    cos_phi, sin_phi = events.momenta[:, 0] / pt, events.momenta[:, 1] / pt
    towards_jets = -(cos_phi * x + sin_phi * y) / recoil
    near = response.near_recoil(recoil, towards_jets)
    weights.tilt("isolation.recoil", -near.sum(axis=0))
    widening = 2 * (1 - towards_jets) / response.JET_WIDTH**2 - 1
    weights.tilt("isolation_width", -(near * widening).sum(axis=0))
    for spoilt in response.near_photon(selected.radiated):
        weights.mix(1.0, {"isolation.photons": -spoilt})
    following = [1, 2, 0]
    chord2 = 2 * (1 - cos_phi * cos_phi[following] - sin_phi * sin_phi[following])
    close = response.near_lepton((eta - eta[following]) ** 2 + chord2)
    weights.tilt("isolation.leptons", -2 * close.sum(axis=0))

    # The events were smeared with the hypothesis's own recoil model, so they need no weight for it.
    scores = response.recoil_log_density(model, recoil, along, across)[1]._asdict()
    weights.scores["log_met_resolution"] = model.met_resolution * scores.pop("met_resolution")
    weights.scores |= {f"recoil.{name}": score for name, score in scores.items()}


def electroweakinos(weights: WeightFactors, component: str, latent: Floats) -> None:
    """Weight by production and decay. `latent` is `Generated.latent`, with events as columns."""
    drawn = dict(zip(LATENT, latent, strict=False))
    weights.scale(drawn["weight"])
    radiation = 2 * drawn["recoil"] / (1 + drawn["recoil"]) - 1
    for degree, score in enumerate(legvander(radiation, RADIATION_DEGREE).T[1:], 1):
        weights.tilt(f"radiation_{degree}", score)
    # A shower that stops at the parents' transverse mass has this form, with a parameter of 6.5.
    hard_emission = np.square(drawn["recoil_over_mt"] ** 2)
    weights.tilt("shower_cutoff", -hard_emission / (hard_emission + 5))
    hardness, across2 = drawn["momentum_deviate"], 1 - drawn["polar_cosine"] ** 2
    weights.tilt("hardness", hardness)
    weights.tilt("hardness_spread", hardness**2 / 2)
    weights.tilt("hardness_with_recoil", hardness * radiation)
    weights.tilt("rapidity", drawn["rapidity_deviate"] ** 2)
    weights.tilt("polar_angle", -across2)
    weights.tilt("azimuth", across2 * (2 * drawn["azimuth_cosine"] ** 2 - 1) * (1 + radiation) / 2)
    weights.tilt("helicity_polarisation", drawn["helicity_spin"])
    weights.tilt("beam_polarisation", drawn["beam_spin"])

    channel = drawn["channel"].astype(np.int64)
    counts = {name: each[channel] for name, each in tag_counts(component).items()}
    taus = counts.pop(TAUS)
    weights.mix(1 - taus, {TAUS: taus})
    weights.scores |= counts  # The channels were drawn at the hypothesis's own rates.

    masses = state_masses(weights.hypothesis)
    decays = latent[len(LATENT) :].reshape(len(DECAY_MODELS), 2, -1)
    for (state, models), (pair_mass, cosine) in zip(DECAY_MODELS.items(), decays, strict=True):
        if pair_mass.any():
            ends = masses[state], masses["lsp"]
            densities = np.array(
                [_decay_density(*ends, each, pair_mass, cosine) for each in models.values()]
            )
            first, *others = np.where(pair_mass > 0, densities / densities.mean(axis=0), 1)
            names = [f"{state}:{model}" for model in models][1:]
            weights.mix(
                first, {name: each - first for name, each in zip(names, others, strict=True)}
            )


def dibosons(
    weights: WeightFactors, events: Trileptons, selected: Selected, cross_sections: Floats
) -> None:
    """Weight by process and kinematics. `cross_sections` is the bank's, with events as columns."""
    wz, photon, zz = cross_sections
    weights.mix(wz, {"virtual_photons": photon, "zz": zz})
    # Both scales are about the bosons' mass in GeV.
    recoil, scalar_sum = np.hypot(*selected.recoil[:2]), events.pt.sum(axis=0)
    radiation = 2 * recoil / (recoil + 90) - 1
    weights.tilt("diboson_radiation_1", radiation)
    weights.tilt("diboson_radiation_2", (3 * radiation**2 - 1) / 2)
    weights.tilt("diboson_hardness", 2 * scalar_sum / (scalar_sum + 180) - 1)


def _decay_density(
    heavy: float, light: float, current: Current | None, pair_mass: Floats, cosine: Floats
) -> Floats:
    """The probability of decays in one model, over a factor that all models share."""
    if current is None:
        return np.full(len(cosine), 1 / _decay_rate(heavy, light, current))
    constant, linear, quadratic = angular_terms(
        heavy, light, pair_mass, current.axial, current.asymmetry
    )
    mass, width = current.boson_mass, current.boson_width
    pole = (pair_mass**2 - mass**2) ** 2 + (mass * width) ** 2
    # Averaged over the cosine, |A|² is the bracket of `pair_mass_density` over 2 × `heavy`.
    squared = 2 * heavy * (constant + (linear - quadratic * cosine) * cosine)
    return np.asarray(squared / pole / _decay_rate(heavy, light, current))


@lru_cache(maxsize=256)
def _decay_rate(heavy: float, light: float, current: Current | None) -> float:
    mass = np.linspace(0, heavy - light, 1000)
    return float(np.trapezoid(pair_mass_density(mass, heavy, light, current), mass))
