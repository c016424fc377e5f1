import json
import subprocess
import sys

import awkward as ak
import numpy as np
import pytest
import vector
from hypothesis import given
from hypothesis import strategies as st

from ideal import ideal_events, momenta
from inomass import solve_masses
from inomass.kinematics import scan_masses
from inomass.kinematics.compiled import FEW_EVENTS
from samples import slow

MODES = [{}, {"lsp_mass": 71.1}, {"chargino_mass": 114.7}]
seeds = st.integers(0, 2**32 - 1)


def unknown(solutions, mode):
    return solutions.chargino1 if "lsp_mass" in mode else solutions.neutralino1


def realistic_events(rng, size):
    """Far from ideal: ideal events with every momentum smeared by 10 GeV."""
    *leptons, met = ideal_events(rng, size, 71.1, 109.9, 114.7)
    smeared = [np.column_stack([p.px, p.py, p.pz]) + rng.normal(0, 10, (size, 3)) for p in leptons]
    met = vector.zip({name: getattr(met, name) + rng.normal(0, 10, size) for name in ("px", "py")})
    return *(momenta(each, np.linalg.norm(each, axis=1)) for each in smeared), met


def opening_cosines(event, mass, mode):
    """The paper's last condition, by explicit boosts, on both branches of the other four."""
    plus, minus, third, met = event
    pair = plus + minus
    m1 = mode.get("lsp_mass", mass) + 0 * mass
    mc = mode.get("chargino_mass", mass if mode else mass + pair.mass) + 0 * mass
    kx, ky = met.px - m1 * pair.px / pair.mass, met.py - m1 * pair.py / pair.mass
    # The invisible system has mass m₁ and makes m_C with the lepton, like a neutrino from a W.
    mu = (mc**2 - m1**2) / 2 + kx * third.px + ky * third.py
    with np.errstate(invalid="ignore"):
        root = np.sqrt(mu**2 - third.pt**2 * (m1**2 + kx**2 + ky**2))
    root[(mu < 0) | (mc <= m1)] = np.nan
    axis, cosines = plus.boostCM_of_p4(pair).to_3D().unit(), []
    for sign in (-1, 1):
        kz = (mu * third.pz + sign * third.E * root) / third.pt**2
        chargino = vector.array({"px": kx, "py": ky, "pz": kz, "mass": m1}).to_xyzt() + third
        with np.errstate(invalid="ignore"):
            lepton = (chargino * 0 + third).boostCM_of_p4(chargino)
        cosines.append(lepton.to_3D().dot(axis) / lepton.p)
    return np.array(cosines)


def one_by_one(events):
    for *leptons, met in zip(*events, strict=True):
        objects = [vector.obj(px=p.px, py=p.py, pz=p.pz, E=p.E) for p in leptons]
        yield *objects, vector.obj(px=met.px, py=met.py)


@pytest.mark.parametrize("known", [None, "lsp_mass", "chargino_mass"])
def test_true_mass_is_a_root_for_random_spectra(known):
    rng, found = np.random.default_rng(1), []
    for _ in range(20):
        m1 = rng.uniform(10, 500)
        m2, mc = m1 + rng.uniform(3, 90, 2)
        mc = mc if known else m2
        mode = {known: m1 if known == "lsp_mass" else mc} if known else {}
        solutions = solve_masses(*ideal_events(rng, 1000, m1, m2, mc), **mode)
        distance = sum(
            abs(own - true) for own, true in zip(ak.unzip(solutions), (m1, m2, mc), strict=True)
        )
        found.append(ak.mean(ak.any(distance < 0.01, axis=1)))
    assert np.mean(found) >= 0.9999


@pytest.mark.parametrize("mode", MODES)
def test_no_root_is_missed_or_invented(mode):
    events = realistic_events(np.random.default_rng(2), 150)
    roots = unknown(solve_masses(*events, **mode), mode).tolist()
    grid, crossings = np.geomspace(0.1, 3000, 3000), 0
    for event, own in zip(one_by_one(events), map(np.array, roots), strict=True):
        assert np.all(np.diff(own) > 0)
        if len(own := own[own < grid[-1]]):
            assert np.abs(opening_cosines(event, own, mode)).min(axis=0).max() < 1e-5
        cosines = opening_cosines(event, grid, mode)
        for step in np.nonzero(cosines[:, 1:] * cosines[:, :-1] < 0)[1]:
            assert np.any((grid[step] <= own) & (own <= grid[step + 1]))
            crossings += 1
    assert crossings > 50


@pytest.mark.parametrize("mode", MODES)
@given(seed=seeds, angle=st.floats(-np.pi, np.pi), scale=st.floats(1e-3, 1e3))
def test_solutions_follow_rotation_and_scale(mode, seed, angle, scale):
    events = realistic_events(np.random.default_rng(seed), 20)
    moved = [each.rotateZ(angle).scale(scale) for each in events]
    scaled = solve_masses(*moved, **{name: scale * mass for name, mass in mode.items()})
    original = solve_masses(*events, **mode)
    assert ak.num(scaled).tolist() == ak.num(original).tolist()
    np.testing.assert_allclose(ak.ravel(scaled) / scale, ak.ravel(original), rtol=1e-6)


def test_coordinates_and_the_order_of_the_pair_do_not_matter():
    plus, minus, third, met = realistic_events(np.random.default_rng(3), 200)
    polar = [ak.zip({n: getattr(p, n) for n in ("pt", "eta", "phi", "E")}) for p in (minus, plus)]
    other = solve_masses(*polar, third.to_ptphietamass(), ak.zip({"pt": met.pt, "phi": met.phi}))
    original = solve_masses(plus, minus, third, met)
    np.testing.assert_allclose(ak.ravel(other), ak.ravel(original), rtol=1e-6)


@pytest.mark.parametrize("size", [0, 3])
def test_result_type(size):
    solutions = solve_masses(*(p[:size] for p in realistic_events(np.random.default_rng(4), 3)))
    fields = "neutralino1: float64, neutralino2: float64, chargino1: float64"
    assert str(solutions.type) == f"{size} * var * {{{fields}}}"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("bad", [np.nan, np.inf, None])
@pytest.mark.parametrize("argument", range(4))
def test_a_bad_number_gives_no_solution(mode, bad, argument):
    chargino = 114.7 if mode else 109.9
    events = list(ideal_events(np.random.default_rng(5), 2, 71.1, 109.9, chargino))
    rows = events[argument].tolist()
    rows[0][events[argument].fields[0]] = bad
    events[argument] = ak.Array(rows)
    spoilt, intact = ak.num(solve_masses(*events, **mode))
    assert (spoilt, intact > 0) == (0, True)


def test_a_massless_pair_or_a_lepton_at_rest_gives_no_solution():
    plus, minus, third, met = ideal_events(np.random.default_rng(6), 50, 71.1, 109.9, 109.9)
    assert ak.sum(ak.num(solve_masses(plus, plus, third, met))) == 0
    assert ak.sum(ak.num(solve_masses(plus, minus, third.scale(0), met))) == 0


@pytest.mark.parametrize("mode", MODES)
def test_a_double_root_of_a_planar_event_is_found_once(mode):
    chargino = 114.7 if mode else 109.9
    events = ideal_events(np.random.default_rng(7), 2000, 71.1, 109.9, chargino, planar=True)
    true = chargino if "lsp_mass" in mode else 71.1
    matches = ak.sum(abs(unknown(solve_masses(*events, **mode), mode) - true) < 0.01, axis=1)
    assert ak.mean(matches == 1) > 0.99


@pytest.mark.parametrize(
    ("mode", "message"),
    [
        ({"lsp_mass": 70, "chargino_mass": 110}, "not both"),
        ({"lsp_mass": -1}, "positive"),
        ({"chargino_mass": np.nan}, "finite"),
    ],
)
def test_wrong_known_masses_are_refused(mode, message):
    with pytest.raises(ValueError, match=message):
        solve_masses(*realistic_events(np.random.default_rng(8), 2), **mode)


def test_wrong_arrays_are_refused():
    plus, minus, third, met = realistic_events(np.random.default_rng(8), 2)
    with pytest.raises(ValueError, match="one length"):
        solve_masses(plus, minus, third[:1], met)
    with pytest.raises(ValueError, match="third has the fields"):
        solve_masses(plus, minus, met, met)


@pytest.mark.parametrize("size", [7, slow(25)])
@pytest.mark.parametrize("mode", MODES)
def test_the_papers_scan_lands_near_a_root(mode, size):
    events = ideal_events(np.random.default_rng(9), size, 71.1, 109.9, 114.7 if mode else 109.9)
    scanned = ak.firsts(unknown(scan_masses(*events, velocity_step=0.01, **mode), mode))
    distance = ak.min(abs(unknown(solve_masses(*events, **mode), mode) - scanned), axis=1)
    assert np.median(ak.fill_none(distance, np.inf)) < 2


def test_the_scan_respects_the_lep_bound():
    events = ideal_events(np.random.default_rng(10), 10, 40, 78.8, 78.8)
    assert ak.min(scan_masses(*events).chargino1) < 100
    assert ak.min(scan_masses(*events, min_chargino_mass=100).chargino1) >= 100


def test_python_and_the_compiled_kernel_agree(tmp_path):
    """A few events are left to Python only in a process that has not started numba yet."""
    events = realistic_events(np.random.default_rng(11), 3 * FEW_EVENTS)
    (tmp_path / "in.json").write_text(json.dumps([each[:FEW_EVENTS].tolist() for each in events]))
    script = f"""
import json, awkward as ak, inomass
events = [ak.Array(each) for each in json.load(open("in.json"))]
print([ak.ravel(inomass.solve_masses(*events, **mode)).tolist() for mode in {MODES}])
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    for mode, own in zip(MODES, json.loads(printed), strict=True):
        assert own == pytest.approx(ak.ravel(solve_masses(*events, **mode)[:FEW_EVENTS]), rel=1e-9)
