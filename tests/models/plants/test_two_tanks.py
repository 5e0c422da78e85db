import math
import random

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from twin import load_plant
from twin.models.plants.simulator import Simulator


def cascade(_, levels, volts):
    upper, lower = np.maximum(levels, 0)
    drained = 0.04 * math.sqrt(upper)
    surplus = 0.053 * max(volts - 0.6, 0) - drained
    spill = max(surplus, 0) if upper >= 13 else 0
    rise = drained + 0.9 * spill - 0.048 * math.sqrt(lower)
    return surplus - spill, min(rise, 0) if lower >= 10.5 else rise


def test_the_cascade_agrees_with_scipy_from_overflowing_to_empty():
    generator = random.Random(1)
    outputs = [generator.uniform(0, 60) for _ in range(60)] + [100] * 30 + [20] * 20 + [5] * 110 + [30] * 30
    simulator = Simulator(load_plant("cascaded-tanks"))
    state, readings = simulator.state, []
    for op in outputs:
        state = solve_ivp(cascade, (0, 4), state, args=(op / 10,), rtol=1e-10, atol=1e-10).y[:, -1]
        readings.append(simulator.advance(op).value)
        assert simulator.state == pytest.approx(state, abs=1e-3)
        assert min(simulator.state) >= 0
    assert (min(readings), max(readings)) == (0, 10)


def test_the_upper_of_the_coupled_tanks_is_folorunsos_plant():
    plant = load_plant("coupled-tanks")
    model = plant.linearise(15)
    assert (plant.steady_state(15).mv, model.gain, model.den[0]) == pytest.approx((9.2586, 3.2402, 15.237), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "measured", "pv"),
    [("coupled-tanks", "lower", 10), ("cascaded-tanks", "lower", 5), ("cascaded-tanks", "lower", 9.5)],
)
def test_a_small_step_follows_the_linear_model(name, measured, pv):
    plant = load_plant(name, parameters={"measured": measured})
    (state, mv), advance, found = plant.steady_state(pv), plant.stepper(), []
    for _ in range(50):
        state = advance(state, mv + 1e-4, plant.sample_time * 2)
        found.append((plant.measure(state) - pv) / 1e-4)
    expected = control.step_response(plant.linearise(pv).system, np.arange(51) * plant.sample_time * 2).outputs[1:]
    assert found == pytest.approx(expected, rel=2e-3)
