import numpy as np
import pyhf
import pytest

from inomass.reinterpretation.profile import backend
from inomass.reinterpretation.published import combined
from inomass.reinterpretation.small_likelihood import SmallLikelihood


def test_variations_that_move_a_bin_only_downward_or_fill_an_empty_one():
    def sample(name, data, *modifiers):
        keys = "name", "type", "data"
        listed = [dict(zip(keys, each, strict=True)) for each in modifiers]
        return {"name": name, "data": data, "modifiers": listed}

    scale = {"hi_data": [60.0, 40.0, 0.0], "lo_data": [45.0, 20.0, 15.0]}
    samples = [
        sample("signal", [1.0, 1.0, 1.0], ("mu", "normfactor", None)),
        sample("flat", [30.0, 30.0, 30.0], ("stat", "staterror", [3.0, 3.0, 3.0])),
        sample(
            "sparse",
            [50.0, 40.0, 0.0],
            ("scale", "histosys", scale),
            ("rate", "normsys", {"hi": 1.3, "lo": 1 / 1.3}),
        ),
    ]
    spec = {
        "channels": [{"name": "only", "samples": samples}],
        "observations": [{"name": "only", "data": [90, 45, 65]}],
        "measurements": [{"name": "one", "config": {"poi": "mu", "parameters": []}}],
    }
    spec = combined([spec])
    with backend("numpy"):
        likelihood = SmallLikelihood(spec, "toy")
        found = likelihood.fit_background(likelihood.recorded).background_fit.parameters
        model = pyhf.Workspace(spec).model()
        wanted = pyhf.infer.mle.fixed_poi_fit(0.0, likelihood.recorded, model)
    assert found == pytest.approx(np.delete(wanted, model.config.poi_index), abs=0.005)
