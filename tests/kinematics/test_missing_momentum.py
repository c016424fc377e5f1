import itertools

import awkward as ak
import numpy as np
import pytest
import vector
from scipy.optimize import minimize

from inomass.kinematics import isr_variables, m_t2, m_tautau


def momenta(rng, count, scale, mass):
    return vector.zip(
        {
            "pt": 3 + rng.exponential(scale, count),
            "eta": rng.uniform(-2.5, 2.5, count),
            "phi": rng.uniform(-np.pi, np.pi, count),
            "mass": np.full(count, mass),
        }
    )


def transverse(rng, count, scale):
    return ak.zip({"px": rng.normal(0, scale, count), "py": rng.normal(0, scale, count)})


def test_m_tautau_is_the_mass_of_taus_with_collinear_neutrinos():
    rng = np.random.default_rng(1)
    taus = [momenta(rng, 200, 60, 0.0) for _ in range(2)]
    leptons = [tau * rng.uniform(0.05, 0.95, 200) for tau in taus]
    met = (taus[0] + taus[1] - leptons[0] - leptons[1]).to_xy()
    assert m_tautau(*leptons, met) == pytest.approx((taus[0] + taus[1]).mass.to_numpy(), rel=1e-7)


def test_m_tautau_is_signed_and_has_no_value_for_parallel_leptons():
    first = ak.Array([{"px": 10.0, "py": 0.0, "pz": 0.0, "E": 10.0}] * 2)
    second = ak.zip({"px": [0.0, 4.0], "py": [5.0, 0.0], "pz": [0.0, 3.0], "E": [5.0, 5.0]})
    met = ak.Array([{"px": -50.0, "py": 0.0}] * 2)
    assert m_tautau(first, second, met) == pytest.approx([-20, np.nan], nan_ok=True)


def test_m_t2_is_the_minimum_over_the_missing_momentum_s_splits():
    rng = np.random.default_rng(2)
    first, second = momenta(rng, 12, 15, 12.0), momenta(rng, 12, 15, 0.1)
    met = transverse(rng, 12, 60)
    for a, b, missing, value in zip(first, second, met, m_t2(first, second, met, 100), strict=True):
        sides = [(a.mass, np.array([a.px, a.py])), (b.mass, np.array([b.px, b.py]))]
        total = np.array([missing.px, missing.py])

        def slack(at, sides=sides, total=total):
            return [
                at[2] - np.sqrt(m**2 + 1e4 + 2 * (np.sqrt((m**2 + p @ p) * (1e4 + q @ q)) - p @ q))
                for (m, p), q in zip(sides, (at[:2], total - at[:2]), strict=True)
            ]

        constraint = {"type": "ineq", "fun": slack}
        fit = minimize(lambda at: at[2], [*total / 2, 300], constraints=constraint, tol=1e-11)
        assert value == pytest.approx(fit.fun, abs=2e-3)


def by_boosts(leptons, jets, met):
    def flat(each):
        return vector.obj(pt=each["rho"], phi=each["phi"], eta=0, mass=each["tau"]).to_xyzt()

    invisible = vector.obj(px=met["px"], py=met["py"], pz=0, mass=0).to_xyzt()
    jets, core = [flat(each) for each in jets], sum(map(flat, leptons), invisible)
    total, results = sum(jets, core), []
    for size in range(1, len(jets) + 1):
        for chosen in itertools.combinations(jets, size):
            radiation = sum(chosen[1:], chosen[0])
            at_rest, missing = (each.boostCM_of(total).to_xyz() for each in (radiation, invisible))
            r_isr = abs(missing.dot(at_rest)) / at_rest.mag2
            results.append((at_rest.mag, r_isr, (total - radiation).tau))
    return max(results)[1:] if results else (np.nan, np.nan)


@pytest.mark.parametrize("events", [30, 120], ids=["in Python", "compiled"])
def test_isr_variables_agree_with_explicit_boosts(events):
    rng = np.random.default_rng(3)
    counts = rng.integers(0, 5, events)
    jets = ak.unflatten(momenta(rng, counts.sum(), 90, 8.0), counts)
    leptons = ak.unflatten(momenta(rng, 2 * events, 10, 0.1), 2)
    met = transverse(rng, events, 150)
    expected = [
        by_boosts(*each) for each in zip(*map(ak.to_list, (leptons, jets, met)), strict=True)
    ]
    found = np.transpose(isr_variables(leptons, jets, met))
    assert found == pytest.approx(np.array(expected), rel=1e-7, nan_ok=True)


def test_no_events_and_missing_values():
    rng = np.random.default_rng(4)
    lepton, met = momenta(rng, 1, 10, 0.0), ak.Array([{"px": np.nan, "py": 1.0}])
    lists = ak.unflatten(lepton, 1)
    for count in (0, 1):
        pair = lepton[:count], lepton[:count], met[:count]
        values = m_tautau(*pair), m_t2(*pair), *isr_variables(lists[:count], lists[:count], pair[2])
        assert np.shape(values) == (4, count)
        assert np.isnan(values).all()
