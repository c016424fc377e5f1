"""ATLAS's published limits, from its own files. tests/benchmarks/searches.py has every point."""

import numpy as np
import pytest

from inomass.reinterpretation.profile import jax_backend
from inomass.reinterpretation.published import read_workspaces
from inomass.reinterpretation.scenario import Assumptions, Reinterpretation
from inomass.reinterpretation.signals import read_signals


@pytest.mark.slow
def test_the_three_lepton_limit_is_the_published_one(data):
    workspaces = read_workspaces([data / "published/atlas_3l_offshell_bkg.json.gz"])
    points = read_signals([data / "published/signal_yields_3l.csv"], workspaces, 139, [])
    (point,) = (each for each in points if (each.neutralino1, each.neutralino2) == (140, 200))
    with jax_backend():
        limits = Reinterpretation.of(workspaces, Assumptions()).limits(point.yields)
    in_pb = point.cross_section * np.array([limits.observed, limits.expected_band[2]])
    assert in_pb == pytest.approx([0.470, 0.43], rel=0.05)  # arXiv:2106.01676
