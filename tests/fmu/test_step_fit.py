"""The fit, against scipy's step responses of seeded random plants."""

import numpy as np
import pytest
from scipy import signal

from twin import TwinError
from twin.fmu.step_fit import Trend, fit_step, trend
from twin.models.plants.linear_model import LinearModel, multiply

FINE = 4
"""Dead times are whole numbers of these parts of a sample."""


def random_plant(kind, seed):
    """With the time that shows how its response ends, and its longest lag."""
    random = np.random.default_rng(seed)
    lag, gain = 10 ** random.uniform(-1, 3), random.choice([-1, 1]) * 10 ** random.uniform(-3, 3)
    second = (lag * random.uniform(0.1, 0.9), 1.0)
    num, den, lags = {
        "two lags": ((1.0,), multiply((lag, 1.0), second), 16),
        "eight lags": ((1.0,), multiply(*[(lag / 3, 1.0)] * 8), 16),
        "integrating": ((1.0,), multiply((1.0, 0.0), second), 16),
        "oscillating": ((1.0,), (lag**2, 2 * random.uniform(0.15, 0.6) * lag, 1.0), 90),
        "inverse": ((-lag * random.uniform(0.2, 2), 1.0), multiply((lag, 1.0), second), 20),
        "unstable": ((1.0,), multiply((lag, -1.0), second), 5),
    }[kind]
    period = lag / random.uniform(5, 40)
    late = int(random.integers(0, FINE * lag / period)) * period / FINE * (seed % 2)
    return LinearModel(tuple(gain * each for each in num), den, late), period, lags * lag + late, lag


def sampled(model, period, duration):
    times = np.arange(int(duration / period) * FINE + 1) * period / FINE
    response = signal.step((np.divide(model.num, model.num[-1]), model.den), T=times)[1] * model.num[-1]
    return np.concatenate([np.zeros(round(model.dead_time / period * FINE)), response])[FINE : len(times) : FINE]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
@pytest.mark.parametrize("kind", ["two lags", "eight lags", "integrating", "oscillating", "inverse", "unstable"])
@pytest.mark.parametrize("seed", range(4))
def test_the_fit_has_the_frequency_response_of_the_plant(kind, seed):
    plant, period, duration, lag = random_plant(kind, seed)
    model, frequencies = fit_step(sampled(plant, period, duration), period), np.geomspace(0.1, 1.5, 20) / lag
    assert model.response(frequencies) == pytest.approx(plant.response(frequencies), rel=0.03)
    assert (model.direction, model.unstable, model.integrators) == (plant.direction, plant.unstable, plant.integrators)
    assert len(model.den) <= min(len(plant.den), 5)


def test_noise_adds_no_order():
    plant = LinearModel((2.0,), (30.0, 1.0), 7.25)
    response = sampled(plant, 1, 400)
    model = fit_step(response + np.random.default_rng(1).normal(0, 0.02, len(response)), 1)
    assert [model.gain, *model.time_scales] == pytest.approx([2, 30, 7.25], rel=0.03)


def test_a_lag_within_one_sample_is_given_as_a_short_one():
    model = fit_step(np.array([0, 0, *[3.0] * 60]), 2)
    assert [model.gain, *model.time_scales] == pytest.approx([3, 0.2, 4])


def test_a_response_that_is_still_in_its_dead_time_has_not_settled():
    assert trend(np.zeros(100)) is Trend.MOVING


def test_a_runaway_within_a_few_samples_is_refused():
    with pytest.raises(TwinError, match="shorten `sample_time`"):
        fit_step(np.array([1.0, 30, 900]), 1)
