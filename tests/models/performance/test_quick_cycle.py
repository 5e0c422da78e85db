import numpy as np
import pytest
from scipy.signal import lfilter

from twin.models.performance.assessment import assess_loop
from twin.models.performance.quick_cycle import quick_cycle

ROWS = np.arange(3000.0)


@pytest.mark.parametrize("period", [3.3, 4, 4.6, 5, 7.1, 9, 12])
def test_a_quick_cycle_is_found_in_noise_on_a_drift_and_across_a_gap(period):
    rows = ROWS[:220]
    pv = 2 * np.sin(2 * np.pi * rows / period) + rows / 40 + np.random.default_rng(0).normal(0, 0.6, len(rows))
    pv[100:102] = np.nan
    found = assess_loop(8 * rows, np.zeros(len(rows)), pv, None).oscillation
    assert found.period == pytest.approx(8 * period, rel=0.03)
    assert found.amplitude == pytest.approx(2, rel=0.25)


def test_it_is_placed_where_it_happens():
    error = np.sin(ROWS) * ((ROWS > 1000) & (ROWS < 1500)) + np.random.default_rng(0).normal(0, 0.2, len(ROWS))
    found = quick_cycle(ROWS, error)
    assert (found.start, found.end) == pytest.approx((1000, 1500), abs=32)


@pytest.mark.parametrize(
    "shape",
    [
        np.asarray,
        np.cumsum,
        np.zeros_like,
        lambda x: np.round(x / 4),
        lambda x: np.diff(x, prepend=0),
        lambda x: lfilter([1], [1, -0.7], x),
        lambda x: lfilter([1], [1, -0.9, 0.5], x),
        lambda x: np.repeat(x, 4)[: len(x)],
    ],
    ids=["white", "drift", "none", "one digit", "differenced", "filtered", "a damped loop", "held"],
)
def test_noise_has_none(shape):
    rows = np.arange(50_000.0)
    assert quick_cycle(rows, shape(np.random.default_rng(0).normal(size=len(rows)))) is None


@pytest.mark.parametrize("lasts", [20, 100, 500])
def test_ringing_that_dies_away_is_none(lasts):
    assert quick_cycle(ROWS, np.exp(-ROWS / lasts) * np.sin(ROWS)) is None
