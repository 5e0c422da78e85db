"""Typed plants in motion, against the presets and against scipy."""

import math
import pickle
import random
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.harness.typed_plants import REACTOR, TANK, open_loop, table, typed
from twin import Scenario, load_plant, simulate
from twin.models.errors import InputError
from twin.models.plants.equations import compiler, functions
from twin.models.plants.simulator import Simulator

TWINS = pytest.mark.parametrize(("preset", "file"), [("conical-tank", TANK), ("cstr", REACTOR)], ids=["tank", "cstr"])


def wandering(seed, samples, hold=10):
    generator = random.Random(seed)
    return [op for _ in range(samples // hold) for op in [generator.uniform(0, 100)] * hold]


def by_scipy(rates, state, outputs, period=1.0, method="Radau", atol=1e-12):
    """The states after each sample."""
    states = []
    for op in outputs:
        state = solve_ivp(rates, (0, period), state, method, args=(op / 100,), rtol=1e-9, atol=atol).y[:, -1]
        states.append(state)
    return np.array(states)


@TWINS
def test_it_follows_the_preset_in_open_loop(preset, file):
    """The tank overflows, drains and refills; the reactor ignites and goes out."""
    preset, outputs = load_plant(preset), [100] * 500 + [0] * 600 + wandering(1, 900, 30)
    expected = open_loop(preset, outputs)
    assert np.ptp(expected) > 0.4 * preset.pv.width
    assert open_loop(load_plant(file), outputs) == pytest.approx(expected, abs=1e-5 * preset.pv.width)


@pytest.mark.parametrize(
    ("preset", "file", "scenario", "trips"),
    [
        ("conical-tank", TANK, Scenario(((0, 140), (150, 200), (300, 20), (450, 116)), ((520, -10),), 600), False),
        ("cstr", REACTOR, Scenario(((0, 352), (150, 347), (300, 350)), ((400, 3),), 500), False),
        ("cstr", REACTOR, Scenario(loads=((10, 60),), duration=400), True),
    ],
    ids=["tank", "cstr", "trip"],
)
def test_it_follows_the_preset_under_its_controller(preset, file, scenario, trips):
    expected, found = (
        np.array([each.pv for each in simulate(plant, None, scenario).samples]) for plant in (preset, file)
    )
    assert found == pytest.approx(expected, abs=1e-5 * load_plant(preset).pv.width)
    assert (expected.max() > 358) == trips


@TWINS
def test_its_steady_states_and_linear_models_are_the_presets(preset, file):
    preset, plant = load_plant(preset), load_plant(file)
    for pv in np.linspace(*((5, 240) if preset.pv.unit == "mm" else (300, 400)), 17).tolist():
        ours, theirs = plant.linearise(pv), preset.linearise(pv)
        assert plant.holding_mv(pv) == pytest.approx(preset.holding_mv(pv), abs=1e-4 * preset.mv.width)
        for s in (0.01j, 0.1j, 1j):
            responses = [np.polyval(model.num, s) / np.polyval(model.den, s) for model in (ours, theirs)]
            assert responses[0] == pytest.approx(responses[1], rel=1e-3)


def random_plant(generator):
    """Lags that act on each other through bounded curves, as texts and as a function for scipy."""
    curves = {"tanh({})": math.tanh, "sin({})": math.sin, "1 / (1 + ({})^2)": lambda x: 1 / (1 + x * x)}
    order, rows, texts = generator.randint(1, 5), [], {}
    for place in range(order):
        lag, gain, weight = 10 ** generator.uniform(-0.3, 1.7), generator.uniform(0.5, 2), generator.uniform(-0.3, 0.3)
        curve, other = generator.choice(list(curves)), generator.randrange(order)
        source = f"x{place - 1}" if place else "u"
        texts[f"x{place}"] = (
            f"({gain} * {source} + {weight} * {curve.format(f'x{other}')} - x{place} - x{place}^3) / {lag}"
        )
        rows.append((lag, gain, weight, curves[curve], other))

    def rates(_, x, u):
        return [
            (gain * source + weight * curve(x[other]) - own - own**3) / lag
            for (lag, gain, weight, curve, other), source, own in zip(rows, [u, *x], x, strict=False)
        ]

    return texts, rates


@pytest.mark.parametrize("seed", range(12))
def test_a_random_plant_agrees_with_scipy(seed):
    texts, rates = random_plant(random.Random(seed))
    plant, outputs = typed(texts, list(texts)[-1], span=(-2, 2)), wandering(seed, 60)
    assert rates(0, plant.start.state, 0.5) == pytest.approx([0] * len(texts), abs=1e-10)
    expected = by_scipy(rates, plant.start.state, outputs, method="DOP853")[:, -1]
    assert open_loop(plant, outputs) == pytest.approx(expected, abs=1e-7)


def test_robertsons_kinetics_in_a_stirred_tank_agree_with_radau():
    def rates(_, x, u):
        first, second, third = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return np.array([u - x[0], -x[1], -x[2]]) / 100 + [second - first, first - second - third, third]

    states = {
        "A": {"start": 1, "min": 0, "rate": "(u - A) / 100 - 0.04 * A + 1e4 * B * C"},
        "B": {"start": 1e-5, "min": 0, "rate": "-B / 100 + 0.04 * A - 1e4 * B * C - 3e7 * B^2"},
        "C": {"start": 0, "min": 0, "rate": "-C / 100 + 3e7 * B^2"},
    }
    plant = typed(states, "1e5 * B", span=(0, 5), sample_time=10, initial={"A": 1, "B": 0, "C": 0})
    outputs = wandering(1, 20, 4)
    expected = 1e5 * by_scipy(rates, [1, 0, 0], outputs, 10, atol=1e-14)[:, 1]
    assert open_loop(plant, outputs) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("lag", [1e-2, 1e-4, 1e-9])
def test_a_fast_sensor_agrees_with_radau_and_does_so_every_time(lag):
    plant = typed({"h": {"start": 1, "min": 0, "rate": "(u - sqrt(h)) / 20"}, "x": f"(h - x) / {lag}"})
    outputs = wandering(2, 20, 5)
    expected = by_scipy(lambda _, x, u: [(u - x[0] ** 0.5) / 20, (x[0] - x[1]) / lag], [0.25, 0.25], outputs)[:, 1]
    assert open_loop(plant, outputs) == pytest.approx(expected, abs=1e-7)
    assert open_loop(plant, outputs).tolist() == open_loop(plant, outputs).tolist()
    assert plant.linearise(0.25).num[-1] / plant.linearise(0.25).den[-1] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("lag", [1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("limits", [{}, {"min": 0}], ids=["free", "limited"])
def test_a_stiff_plant_can_come_to_rest(lag, limits):
    plant = typed(
        {"h": {"start": 1, "rate": "u - h^2", **limits}, "x": {"start": 1, "rate": f"(h - x) / {lag}", **limits}}
    )
    assert open_loop(plant, [36] * 40 + [36.0001] * 20)[-1] == pytest.approx(0.360001**0.5, abs=1e-8)


@pytest.mark.parametrize("exponent", [0.3, 0.5])
def test_a_tank_drains_to_any_trickle_and_refills(exponent):
    plant = typed({"x": {"start": 0, "min": 0, "max": 1, "rate": f"(u - x^{exponent}) / 3"}})
    for op in [0, *np.logspace(-8, 1, 28).tolist()]:
        levels = open_loop(plant, [op] * 25 + [50] * 60)
        assert levels[24] == pytest.approx((op / 100) ** (1 / exponent), abs=1e-7)
        assert levels[-1] == pytest.approx(0.5 ** (1 / exponent), abs=1e-6)


def test_a_state_stops_at_its_limits_and_leaves_them_at_once():
    plant = typed({"x": {"start": 0.5, "min": 0, "max": 1, "rate": "0.6 * (u - 0.5)"}})
    levels = open_loop(plant, [100] * 4 + [0] * 6 + [100])
    assert levels == pytest.approx([0.8, 1, 1, 1, 0.7, 0.4, 0.1, 0, 0, 0, 0.3], abs=1e-6)
    assert (levels.min(), levels.max()) == (0, 1)


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ("min", 60), ("h", 3600)])
def test_rates_are_per_time_unit(unit, seconds):
    plant = typed({"x": "u - x"}, time_unit=unit, sample_time=seconds)
    assert open_loop(plant, [100])[0] == pytest.approx(1 - 0.5 / math.e)
    assert plant.linearise(0.5).poles == pytest.approx([-1 / seconds])


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"states": {"x": "u - outflw"}, "define": {"outflow": "x"}}, "states.x.rate: unknown name 'outflw'; did you"),
        ({"states": {"x": "u - X"}}, "states.x.rate: unknown name 'X'; did you mean 'x'?"),
        ({"states": {"x": "u - y"}}, "states.x.rate: 'y' is an output"),
        ({"define": {"x": "1"}}, "define.x: the name is given twice, also as states.x"),
        ({"parameters": {"not": 1}}, "parameters.not: `not` is an operator"),
        ({"define": {"a": "b", "b": "c + x", "c": "a"}}, "define.a: the definition is circular: a -> b -> c -> a"),
        ({"define": {"a": "a"}}, "define.a: the definition is circular: a -> a"),
        ({"states": {"x": "u - x", "z": "u"}}, "states.z: it has no steady state"),
        ({"states": {"x": "1 + u + x^2"}}, "states.x: it has no steady state"),
        ({"states": {"x": "u / x - 1"}}, "states.x.rate: division by zero, where u = 0.5, x = 0"),
        ({"states": {"x": "u - k * x"}, "define": {"k": "1 / a"}, "parameters": {"a": 0}}, "define.k: division by"),
        ({"states": {"x": {"start": 2, "max": 1, "rate": "u"}}}, "states.x: start 2 is outside its min and max"),
        ({"states": {"x": {"start": 0, "rat": "u"}}}, "states.x.rat: unknown key; did you mean 'rate'?"),
        ({"states": {f"x{n}": "u" for n in range(101)}}, "states: "),
        ({"define": {f"d{n}": "+".join("u" * 90) for n in range(60)}}, "define.d56: here the equations pass the limit"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_mistake_in_the_file_names_its_key(keys, told):
    with pytest.raises(InputError, match=f"(?m)^{re.escape(told)}"):
        typed(**{"states": {"x": "u - x"}, **keys})


def test_all_mistakes_are_told_at_once():
    with pytest.raises(InputError) as raised:
        typed({"x": "u -"}, "z", define={"a": "2a"})
    assert [line.split(":")[0] for line in str(raised.value).split("\n")] == [
        "define.a",
        "states.x.rate",
        "outputs.y.value",
    ]


@pytest.mark.parametrize(
    ("states", "keys", "told"),
    [
        ({"x": "q - x"}, {"define": {"q": "0.1 / u"}}, r"define\.q: division by zero, where u = 0$"),
        ({"x": "u - x"}, {"value": "x - log(u) / 9"}, r"outputs\.y\.value: log\(0\) is not defined, where x = 0\.18"),
        ({"x": "u - 0.2 - sqrt(x)"}, {}, r"states\.x\.rate: sqrt\(-.*\) is not defined, .* give it min = 0$"),
        ({"x": "u - 0.2 - x^0.5"}, {}, r"states\.x\.rate: \(-.*\)\^0\.5 is not defined"),
        ({"x": "exp(1000 - 2000 * u) - x"}, {}, r"states\.x\.rate: exp\(1000\) overflows"),
        ({"x": "u - x if u else 1e200 * 1e200 * u"}, {}, r"states\.x\.rate: the result is not a number"),
        ({"z": "u - z", "x": "u - x if u else -sign(x)"}, {}, r"states\.x: .* chatters"),
        ({"x": "u - x if u else 1 + x^2"}, {}, r"states\.x: .* runs away"),
    ],
)
def test_a_failure_while_running_names_its_key(states, keys, told):
    plant = typed(states, **keys)
    with pytest.raises(InputError, match=f"^{told}"):
        open_loop(plant, [0] * 10)


def test_a_parameter_that_breaks_the_equations_fails_the_sample_and_can_be_put_back():
    simulator = Simulator(load_plant(REACTOR))
    simulator.set_parameter("V", 0)
    with pytest.raises(InputError, match=r"^states\.C\.rate: division by zero, where .* V = 0"):
        simulator.advance(30)
    simulator.set_parameter("V", 100)
    assert simulator.advance(30).value == pytest.approx(350, abs=0.01)


@pytest.fixture
def tanh_calls(monkeypatch):
    calls = []
    monkeypatch.setitem(functions.CALLS, "tanh", functions.Function(lambda x: calls.append(x) or math.tanh(x)))
    compiler.compiled.cache_clear()
    yield calls
    compiler.compiled.cache_clear()


def test_new_parameters_are_bound_once_to_the_same_code(tanh_calls):
    plant = typed({"x": "u - tanh(k) * x"}, parameters={"k": 1})
    tanh_calls.clear()
    assert open_loop(plant.with_parameters({"k": 2}), [60] * 40)[-1] == pytest.approx(0.6 / math.tanh(2))
    assert (tanh_calls, compiler.compiled.cache_info().misses) == ([2], 1)


def test_the_work_of_a_sample_is_bounded(tanh_calls):
    """The largest plant chatters: 5,000 operations can be worked out about 1,500 times in 0.1 s."""
    filler = "+".join(["x0 * 0"] * 22)
    states = {"x0": "tanh(u) - x0 if u else -sign(x0)"} | {f"x{n}": f"x0 - x{n} + {filler}" for n in range(1, 99)}
    plant = typed({**states, "counted": "tanh(x0) - counted"}, "x0")
    tanh_calls.clear()
    with pytest.raises(InputError, match=r"^states\.x0: one sample takes too many steps"):
        open_loop(plant, [0])
    assert 100 < len(tanh_calls) < 1500


def test_a_plant_that_has_run_can_be_pickled():
    plant, outputs = load_plant(REACTOR), wandering(3, 20)
    expected = open_loop(plant, outputs)
    assert open_loop(pickle.loads(pickle.dumps(plant)), outputs).tolist() == expected.tolist()


def test_a_plant_that_is_not_stiff_runs_without_scipy():
    """The last must settle before its steady state is found."""
    settling = table({"x": {"start": 0, "min": 0, "max": 1, "rate": "(u - 0.4 - max(x - 0.9, 0) * 2) / 100"}})
    program = f"""
import sys
from twin.models.plants.catalogue import load_plant, plant_from_table
from twin.models.plants.simulator import Simulator
for plant in load_plant({str(TANK)!r}), load_plant({str(REACTOR)!r}), plant_from_table({settling!r}):
    simulator = Simulator(plant)
    for op in [100] * 500 + [0] * 600 + [50] * 100:
        simulator.advance(op)
    assert "scipy" not in sys.modules, plant.name
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
