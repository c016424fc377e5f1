import numpy as np
import pytest

from inomass import load_config
from inomass.masses.cache import cached


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Gives the same number again only when it comes from the cache."""
    monkeypatch.setenv("INOMASS_CACHE", str(tmp_path / "cache"))
    rng = np.random.default_rng(1)
    return lambda config=None, key=0: cached(load_config(config), key, lambda: {"x": rng.random()})[
        "x"
    ]


@pytest.mark.parametrize(
    "change",
    [
        {"muon": {"min_pt": 9}},
        {"electron": {"isolated": False}},
        {"selection": {"min_met": 40}},
        {"detector": {"met_resolution": 3}},
        {"detector": {"muon": {"efficiency": 0.5}}},
        {"fit": {"calibration_events": 500_000}},
    ],
)
def test_whatever_the_calibration_depends_on_is_in_its_key(draw, change):
    assert draw(change) != draw() == draw({"box": {"edge": 20}}) != draw(key=1)


def test_a_damaged_or_unwritable_cache_is_passed_over(draw, tmp_path, monkeypatch):
    first = draw()
    (path,) = (tmp_path / "cache").iterdir()
    path.write_bytes(path.read_bytes()[:100])
    assert first != draw() == draw()
    monkeypatch.setenv("INOMASS_CACHE", str(path))
    assert draw() != draw()
