import awkward as ak
import numpy as np
import pytest
import vector

from inomass.events.dileptons import dilepton_variables
from inomass.events.leptons import count_charges
from inomass.formats.objects import collection
from inomass.kinematics.arrays import momenta
from inomass.kinematics.constants import ELECTRON_MASS, MUON_MASS


def leptons(counts, rng):
    size = counts.sum()
    columns = {"pt": 3 + rng.exponential(30, size), "eta": rng.uniform(-2.5, 2.5, size)}
    columns["phi"] = rng.choice([np.pi, -np.pi, 0, *rng.uniform(-np.pi, np.pi, 50)], size)
    columns["pdg_id"] = rng.choice([-13, -11, 11, 13], size).astype(np.int8)
    return columns, collection(counts, columns)


@pytest.mark.parametrize("events", [20, 2000])  # In Python, and compiled.
def test_the_mass_and_the_recoil_are_those_of_vector(events):
    rng = np.random.default_rng(1)
    flat, jagged = leptons(np.full(events, 2), rng)
    met = {"pt": rng.exponential(50, events), "phi": rng.uniform(-np.pi, np.pi, events)}
    found = dilepton_variables(jagged, momenta(met))

    code = abs(flat.pop("pdg_id"))
    each = vector.array(flat | {"mass": np.where(code == 11, ELECTRON_MASS, MUON_MASS)})
    pair = each[0::2] + each[1::2]
    assert found.mass == pytest.approx(pair.mass, rel=1e-7)
    assert found.recoil == pytest.approx((pair.to_Vector2D() + vector.array(met)).pt, rel=1e-9)
    assert found.flavour.tolist() == [a * (a == b) for a, b in code.reshape(-1, 2)]


def test_charges_and_pairs_are_counted_up_to_the_most_leptons_an_event_may_have():
    rng = np.random.default_rng(2)
    _, jagged = leptons(np.append(rng.integers(0, 6, 5000), 2000), rng)
    have = {code: np.asarray(ak.sum(jagged.pdg_id == code, axis=1)) for code in (-13, -11, 11, 13)}
    charge, pairs = count_charges(jagged)
    assert np.array_equal(charge, have[-11] + have[-13] - have[11] - have[13])
    assert np.array_equal(pairs, sum(np.minimum(have[code], have[-code]) for code in (11, 13)))
