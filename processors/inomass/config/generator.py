"""The settings of `inomass simulate` that a configuration file holds."""

from typing import Annotated, Literal

from pydantic import Field

from inomass.config.numbers import NonNegative, Positive, Probability
from inomass.documents import Section, added

CharginoDecays = Literal["e_mu", "e_mu_tau", "all"]
SimplifiedModel = Literal["wino", "higgsino"]
Process = Literal[
    "signal", "standard_model", "wz", "wgamma", "zz", "ww", "ttbar", "ttbar_non_prompt", "z_jet"
]


class Generator(Section):
    """The `[generator]` table. `docs/simulation.md` describes each key."""

    energy: Positive = 14.0
    processes: Annotated[tuple[Process, ...], Field(min_length=1)] = added(
        ("signal", "wz", "wgamma", "zz", "ww", "ttbar")
    )
    k_factor: Positive = 1.0
    chargino_decays: CharginoDecays = "e_mu"
    # Of b quarks: 1 in 200 gives an isolated muon, and as many an electron (arXiv:1003.4997).
    non_prompt_rate: Annotated[Probability, Field(gt=0)] = 0.01
    favour_recoil: bool = False
    jets: bool = False
    # Noise (GeV), stochastic (√GeV) and constant terms: 20% at 30 GeV and 9% at 100, as at the LHC.
    jet_resolution: tuple[NonNegative, NonNegative, Probability] = (4.0, 0.75, 0.04)
    # Of b, c and other jets, at the working point of ATLAS's soft-lepton searches.
    tag_rates: tuple[Probability, Probability, Probability] = (0.85, 0.33, 0.033)
