import numpy as np
import pytest

from inomass.edge.backgrounds import SimulatedBackground
from inomass.edge.finding import find_edges
from inomass.edge.spectra import SpectrumReader
from inomass.forecasting.edge import forecast_edge
from pair_spectra import CONFIGS, SOFTEST, edge, expected_spectra, soft_search
from samples import slow

CONFIG = CONFIGS[SOFTEST]


@pytest.mark.parametrize(("decay", "pairs"), [("opposite_sign", 5000), slow("same_sign", 1500)])
def test_the_significance_is_the_median_of_fits(decay, pairs):
    """Seven fits give that median to 6%."""
    signal, found = pairs * edge(20.0, decay, SOFTEST, boost=2.0), []
    for seed in range(7):
        template = soft_search([1, seed], 0 * signal, 10_000)
        simulated = [SimulatedBackground.of(template, SpectrumReader(CONFIG), 0.3)]
        found += find_edges(soft_search([2, seed], signal, 10_000), CONFIG, simulated).edges[:1]
    forecast = forecast_edge(expected_spectra(CONFIG, signal, 10_000), 1.0)
    assert (forecast.status, len(found)) == ("found", 7)
    median = np.median([each.significance for each in found])
    assert forecast.significance == pytest.approx(median, rel=0.15)
