"""The few numbers that are tuned to ATLAS's backgrounds, by `tests/benchmarks/backgrounds.py`."""

from typing import NamedTuple

# Each process's rate over that at leading order. That of Z → ττ includes the leptons that fail a
# cut on their impact parameter.
K_FACTORS = {"wz": 1.43, "ww": 1.37, "zz": 1.78, "top": 1.73, "z": 0.48}


class NonPrompt(NamedTuple):
    """Leptons from hadrons that pass as prompt and isolated, before the detector's efficiency.

    Attributes
    ----------
    rates
        Of muons above 3 GeV, for each leading-order event of a process. Beside an invisible Z they
        come in pairs.
    electrons
        Their rate over that of muons.
    power, third_power
        Their spectrum falls like pT to the first power, and that of a third lepton, which must
        pass a tighter isolation, to the second.
    """

    rates: dict[str, float]
    electrons: float
    power: float
    third_power: float


NON_PROMPT = NonPrompt(
    {"w": 0.006, "top": 0.022, "z": 0.0066, "z_invisible": 3.9e-05}, 2.0, 3.4, 2.6
)

# Each dataset's relative uncertainty: the root mean square of ln(ours / ATLAS's) over the regions
# in which it is more than a twentieth, rounded up.
UNCERTAINTIES = {"diboson": 0.3, "top": 0.25, "z_tautau": 0.25, "fakes": 0.25}
