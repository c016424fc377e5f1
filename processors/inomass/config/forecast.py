"""What `inomass forecast` assumes of an experiment, beyond its detector."""

from inomass.config.numbers import SmallFraction
from inomass.documents import Section


class ForecastSettings(Section):
    """The `[forecast]` table."""

    # In the likelihoods of ATLAS's soft-lepton searches, arXiv:1911.12606 and arXiv:2106.01676,
    # the systematic errors move a bin of the dilepton mass against its region's sum by 8% with two
    # leptons and by 12% with three, at a MET above 200 GeV.
    shape_uncertainty: SmallFraction = 0.1
