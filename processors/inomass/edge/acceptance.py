"""The loss of light pairs, whose leptons lie so close together that isolation removes them."""

import math
from typing import NamedTuple, Self

import numpy as np

from inomass.config import Config
from inomass.kinematics.arrays import Floats, as_vectors

# In ΔR. The experiments' isolation cones are 0.2 to 0.4.
USUAL_CONE = 0.33
# A cone that neither a cut nor the events show, as one that affects only electrons. With the
# width of its logarithm, a cone that removes no fitted pair is 0.5σ away, and one of 0.4 is 1.8σ.
HIDDEN_CONE, HIDDEN_CONE_WIDTH = 0.08, 0.9
# In simulation, √(pT pT′) of the two leptons exceeds their cut by a median of 0.3 to 1.3 times the
# edge, for parents whose mean pT is 0.6 to 3 times their mass. This is the middle, and that range.
_EXCESS_PT, BOOST_WIDTH = 0.6, 0.6
# The distribution of that excess is log-logistic, with this power, to 5% of the pairs.
_EXCESS_POWER = 2.5
# The cone is read from this share of the events, and from no fewer than so many, so that a stray
# pair inside it does not hide it.
_CLOSEST_SHARE, _FEWEST_CLOSEST = 0.005, 10


class CollimatedLoss(NamedTuple):
    """The loss of pairs whose leptons lie within a `cone` in ΔR, for a pT cut of `min_pt` GeV."""

    cone: float
    min_pt: float

    @classmethod
    def of(cls, config: Config) -> Self:
        """That of the stated cuts."""
        min_pt = min(config.electron.min_pt, config.muon.min_pt)
        return cls(config.selection.min_lepton_distance, min_pt)

    def surviving(self, mass: Floats, edge: float, hidden: float, boost: float) -> Floats:
        """The share of the pairs that survive. One does if √(pT pT′) < m / cone.

        Parameters
        ----------
        mass, edge
            The pairs' mass, and the end of their spectrum, in GeV.
        hidden, boost
            The logarithms of factors on the hidden cone, and on the leptons' pT above the cut.

        Returns
        -------
        array of shape (3, masses)
            The share, and its derivatives by `hidden` and by `boost`.
        """
        unseen = HIDDEN_CONE * math.exp(hidden)
        cone = math.hypot(self.cone, unseen)
        largest = mass / cone
        # Rounded off within about a GeV of the cut, so that no bin expects nothing at all.
        excess = np.logaddexp(0, largest - self.min_pt)
        odds = (excess / (_EXCESS_PT * math.exp(boost) * edge)) ** _EXCESS_POWER
        by_boost = -_EXCESS_POWER * odds / (1 + odds) ** 2
        by_cone = by_boost * largest * -np.expm1(-excess) / excess
        return np.array([odds / (1 + odds), by_cone * (unseen / cone) ** 2, by_boost])


def with_seen_cone(config: Config, leptons: Floats) -> Config:
    """`config`, with `min_lepton_distance` raised to the ΔR at which the events' leptons stop.

    `leptons` are the (px, py, pz, E) of trilepton events, with shape (3, 4, events).
    """
    vectors = [as_vectors(each.T) for each in leptons]
    squares = np.sort(np.min([vectors[i].deltaR2(vectors[i - 1]) for i in range(3)], axis=0))
    closest = max(_FEWEST_CLOSEST, round(_CLOSEST_SHARE * len(squares)))
    if len(squares) <= 3 * closest:
        return config
    # Outside a cone, ΔR² is spread evenly, so half of this spread leads back to its start. Going
    # three times as far errs low: chance then makes a cone in one sample out of 300.
    spread = squares[3 * closest] - squares[closest]
    seen = math.sqrt(max(squares[closest] - 1.5 * spread, 0))
    cone = max(seen, config.selection.min_lepton_distance)
    return config.replace(selection=config.selection.replace(min_lepton_distance=cone))
