"""Steady states and linear models that are found numerically, against those worked out on paper."""

import random

import numpy as np
import pytest

from tests.harness.typed_plants import open_loop, typed
from twin import Scenario, simulate
from twin.models.errors import InputError


def state(rate, start=0, **limits):
    return {"start": start, "rate": rate, **limits}


def level(rate, start=0):
    return state(rate, start, min=0, max=1)


def chain(order):
    return {f"x{n}": f"({f'x{n - 1}' if n else 'u'} - x{n}) / 3" for n in range(order)}


GROWTH = "0.5 * s / (0.2 + s)"
ROOT = 3**0.5
PLANTS = {  # the keys, then the PV and the OP at rest, and the transfer function there
    "integrating": ({"states": {"x": level("(u - 0.5) / 50", 0.4)}}, 0.4, 50, lambda s: 0.02 / s),
    "integrating, its flows equal but for rounding": (
        {"states": {"x": level("(3.3 * u - 0.99) / (10 + 50 * x^2)", 0.4)}, "start": 0.3},
        *(0.4, 30, lambda s: 3.3 / 18 / s),
    ),
    "integrating, with a sensor that starts elsewhere": (
        {"states": {"h": level("(u - 0.5) / 50", 0.4), "x": "(h - x) / 5"}},
        *(0.4, 50, lambda s: 0.02 / s / (5 * s + 1)),
    ),
    "integrating, from an operating point": (
        {"states": {"x": level("(u - 0.3) / 50")}, "loop": {"operating_point": 0.5}},
        *(0.5, 30, lambda s: 0.02 / s),
    ),
    "two tanks that start empty": (
        {"states": {"h": level("(u - sqrt(h)) / 20"), "x": level("(sqrt(h) - sqrt(x)) / 20")}},
        *(0.25, 50, lambda s: 1 / (20 * s + 1) ** 2),
    ),
    "a closed circuit": (
        {"states": {"a": state("(0.5 * x - u * a) / 10", 1), "x": "(u * a - 0.5 * x) / 10"}},
        *(0.5, 50, lambda s: 0.5 / (10 * s + 1)),
    ),
    "a culture that could wash out": (
        {
            "states": {
                "X": state(f"({GROWTH} - 0.4 * u) * X / 10", 1, min=0),
                "s": state(f"(0.4 * u * (4 - s) - {GROWTH} * X / 0.4) / 10", 1, min=0),
            },
            "value": "s",
            "span": (0, 2),
        },
        *(2 / 15, 50, lambda s: 0.04 * (4 - 2 / 15) / (s + 0.348)),
    ),
    "an input that starts in its dead band": (
        {"states": {"x": "(max(u - 0.3, 0) - x) / 30"}, "start": 0.1, "loop": {"operating_point": 0.3}},
        *(0.3, 60, lambda s: 1 / (30 * s + 1)),
    ),
    "radiation, from absolute zero": (
        {"states": {"x": "(u * 2 * 0.0625 - (x / 1000)^4) * 100"}, "span": (0, 1000)},
        *(500, 50, lambda s: 12.5 / (s + 0.05)),
    ),
    "SI units": (
        {"states": {"p": "1e6 * u - p / 10", "x": "(1e-16 * p - x - 1e9 * x^2) / 20"}, "span": (0, 1e-9)},
        *((ROOT - 1) / 2e9, 50, lambda s: 1e-9 / (10 * s + 1) / (20 * s + ROOT)),
    ),
    "feed-through": (
        {"states": {"x": "(u - x) / 10"}, "value": "0.7 * x + 0.3 * u"},
        *(0.5, 50, lambda s: 0.3 + 0.7 / (10 * s + 1)),
    ),
    "no state": ({"states": {}, "value": "u^2"}, 0.25, 50, lambda s: 1),
    "inverse response": (
        {"states": {"a": "(u - a) / 20", "b": "(u - b) / 4"}, "value": "2 * a - b"},
        *(0.5, 50, lambda s: 2 / (20 * s + 1) - 1 / (4 * s + 1)),
    ),
    "unstable": ({"states": {"x": state("(x + u - 1) / 20", 0.4)}}, 0.5, 50, lambda s: 1 / (20 * s - 1)),
}


def settles(plant):
    sp = plant.operating_point + 0.05 * plant.pv.width
    return abs(simulate(plant, None, Scenario(((0, sp),), duration=1000)).samples[-1].pv - sp) < 1e-4 * plant.pv.width


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTS)
def test_it_rests_where_it_should_and_the_default_controller_holds_it(name):
    keys, pv, op, response = PLANTS[name]
    plant = typed(**keys)
    assert (plant.operating_point, plant.resting_op()) == pytest.approx((pv, op), rel=1e-7, abs=0)
    for frequency in (0.003, 0.3):
        found = plant.linearise(plant.operating_point).response(frequency)
        assert found == pytest.approx(response(1j * frequency), rel=1e-5, abs=0)
    assert settles(plant)


@pytest.mark.parametrize("order", [8, 9, 20, 50])
def test_a_long_chain_keeps_its_response_up_to_half_a_turn(order):
    plant, frequencies = typed(chain(order), f"x{order - 1}"), np.linspace(0.01, 1, 20) * np.tan(np.pi / order) / 3
    assert plant.linearise(0.5).response(frequencies) == pytest.approx((3j * frequencies + 1) ** -order, abs=0.08)
    assert order > 20 or settles(plant)


@pytest.mark.parametrize("seed", range(30))
def test_a_random_network_of_lags_in_odd_units_has_the_response_of_its_matrices(seed):
    generator = random.Random(seed)
    order = generator.randint(2, 8)
    units, a = [10 ** generator.uniform(-6, 6) for _ in range(order)], np.zeros((order, order))
    for row in range(order):
        speed = 10 ** generator.uniform(-2.5, 0)
        for column in (generator.randrange(order), max(row - 1, 0)):
            a[row, column] = speed * generator.uniform(0.1, 0.45)
        a[row, row] = -speed
    b, seen = -a[0, 0] * np.eye(order)[0], generator.randrange(order)
    states = {}
    for row, unit in enumerate(units):
        terms = " + ".join(f"{a[row, column]} * x{column} / {units[column]}" for column in np.flatnonzero(a[row]))
        states[f"x{row}"] = state(f"{unit} * ({terms} + {b[row]} * u)", unit * generator.uniform(0.1, 10))
    gain = -np.linalg.solve(a, b)[seen]
    plant = typed(states, f"x{seen} / {units[seen] * gain}")
    for frequency in (1e-4, 1e-2, 0.3):
        expected = np.linalg.solve(1j * frequency * np.eye(order) - a, b)[seen] / gain
        assert plant.linearise(0.5).response(frequency) == pytest.approx(expected, abs=1e-4)
    assert plant.is_linear


@pytest.mark.parametrize(
    ("states", "value", "told"),
    [
        ({"x": "(0.5 - x) / 10"}, "x", "loops.main: its output does not move its PV"),
        ({"x": "(u - x) / 10"}, "0.5 + u - x", "loops.main: the PV comes back after a step"),
    ],
)
def test_a_loop_that_cannot_be_controlled_runs_by_hand_and_says_why_it_has_no_tuning(states, value, told):
    plant = typed(states, value)
    assert open_loop(plant, [80] * 200)[-1] == pytest.approx(0.5)
    with pytest.raises(InputError, match=told):
        simulate(plant)


def test_a_plant_that_rests_outside_its_range_says_so():
    with pytest.raises(InputError, match=r"loops\.main: .* rests at 2, outside the range of outputs\.y"):
        typed({"x": "4 * u - x"})
