"""The controller that a plant gets when nobody says which."""

import random
from contextlib import suppress

import control
import numpy as np
import pytest

from tests.harness.presets import ONE_LOOP
from tests.models.tuning import batches
from tests.models.tuning.batches import case
from twin import Design, Scenario, TwinError, load_plant, simulate, tune
from twin.models.signals import Mode
from twin.models.tuning.open_loop import OpenLoop
from twin.models.tuning.rules import choose_rule, rule_settings
from twin.models.tuning.tuner import resolve

COLD = {"temperature": 324.48, "concentration": 0.8772}


def trace(plant, setpoints, duration, design=None):
    samples = simulate(plant, design, Scenario(setpoints, duration=duration)).samples
    assert all(sample.mode is Mode.AUTO for sample in samples)
    return np.array([sample.pv for sample in samples])


def overshoot(pv, setpoint):
    return 100 * np.max((pv - setpoint) / (setpoint - pv[0]))


def independent_ms(tuning):
    """By python-control and a dense grid, with the hold; infinite if the curve winds around -1 the wrong way."""
    plant = tuning.plant
    model, delay = plant.linearise(0), plant.dead_time + (0 if plant.continuous else plant.sample_time / 2)
    times = [*model.time_scales, tuning.design.lambda_, tuning.settings.ti]
    s = 1j * np.geomspace(1e-3 / max(times), 1e3 / min(times), 40_000)
    loop = tuning.controller * model.system
    distance = 1 + loop(s) * np.exp(-delay * s)
    turned = np.unwrap(np.angle(distance))
    integrators = 1 + model.integrators
    return np.max(1 / abs(distance)) if round((turned[-1] - turned[0]) / (np.pi / 2)) == integrators else np.inf


@pytest.mark.slow
def test_ms_is_at_most_2_on_the_astrom_hagglund_batch():
    found = {text: independent_ms(tune(text)) for text in batches.astrom_hagglund()}
    assert len(found) == 133
    assert {text: ms for text, ms in found.items() if not ms <= 2} == {}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1060))
def test_ms_is_at_most_2_on_random_plants(seed):
    assert independent_ms(tune(batches.random_linear(seed))) <= 2


@pytest.mark.parametrize("keys", [{}, {"rule": "imc"}, {"n": 3}, {"form": "pi"}, {"lag": 20}])
def test_the_filters_count(keys):
    assert independent_ms(tune("exp(-s)/(500s+1)^2", **keys)) <= 2


def test_a_robust_imc_design_is_left_as_it_is():
    tuning = tune("2exp(-s)/(10s+1)")
    assert (tuning.design.rule, tuning.design.lambda_, tuning.warnings) == ("imc-pi", 2, ())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "keys"),
    [
        *((f"exp(-{delay}s)/(s-1)", {}) for delay in (0.5, 0.7, 0.9, 1.2)),
        ("exp(-0.5s)/(s-1)(0.57s+1)(10.7s+1)", {}),
        *(("exp(-0.7s)/(s-1)", {"rule": rule}) for rule in ("imc", "shamsuzzoha")),
        *(("exp(-0.6s)/(s-1)(0.5s+1)", {}), ("exp(-0.5s)/(3s-1)(s-1)", {}), ("(s+2)exp(-0.3s)/(s^2-s+1)", {})),
    ],
)
def test_an_unstable_plant_is_held_and_a_high_ms_gets_a_warning(plant, keys):
    tuning = tune(plant, **keys)
    delayed = tuning.model.system * control.tf(*control.pade(tuning.model.dead_time, 10))
    assert control.feedback(tuning.controller * delayed).poles().real.max() < 0
    assert f"Ms is {tuning.robustness.ms:.3g}, which is high" in " ".join(tuning.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1020))
def test_an_unstable_plant_is_held_if_any_lambda_holds_it(seed):
    rng = random.Random(seed)
    lags = "".join(f"({10 ** rng.uniform(-1.5, 1):.3f}s+1)" for _ in range(rng.randint(0, 2)))
    plant = load_plant(f"exp(-{rng.uniform(0.1, 1.1):.3f}s)/((s-1){lags})")
    model, found = plant.linearise(0), tune(plant)
    for lam in () if found.robustness.stable else np.geomspace(0.01, 1000, 300):
        with suppress(TwinError):
            design = Design(rule=choose_rule("imc", model), lambda_=lam)
            assert not OpenLoop(model, rule_settings(model, design)).stable
    assert found.warnings or found.robustness.ms <= 2


@pytest.mark.slow
def test_a_plant_that_nothing_holds_is_said_to_be_unstable():
    assert "unstable loop" in tune("exp(-3s)/(s-1)").warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "setpoints"),
    [
        (case("cone"), (50, 10, 15, 60, 1)),
        (case("sphere"), (45, 49, 49.9, 10)),
        (case("empty"), (35, 5)),
        (load_plant("conical-tank", pv={"range": [0, 255]}), (140, 230, 20)),
        (load_plant("conical-tank", pv={"range": [-50, 1000]}, dead_time=15), (140, 230, 20)),
    ],
    ids=["cone", "sphere", "empty", "long sensor", "long dead time"],
)
def test_a_vessel_settles_at_every_level(plant, setpoints):
    pv = trace(plant, tuple((600 * index, sp) for index, sp in enumerate(setpoints)), 600 * len(setpoints))
    for part, setpoint in zip(np.split(pv[:-1], len(setpoints)), setpoints, strict=True):
        assert overshoot(part, setpoint) < 5
        assert abs(part[-50:] - setpoint).max() < 0.01 * abs(setpoint - part[0])
    tuning = tune(plant)
    assert max(local.ms for local in tuning.across_range) < 2
    assert tuning.design.schedule == "continuous"


@pytest.mark.slow
@pytest.mark.parametrize(
    "plant",
    [*map(batches.random_vessel, range(1000, 1025)), *map(batches.random_two_tanks, range(1000, 1005))],
    ids=lambda plant: plant.type,
)
def test_a_random_vessel_overshoots_by_at_most_10_percent(plant):
    tuning, rng = tune(plant), random.Random(plant.sample_time)
    assert max(local.ms for local in tuning.across_range) <= 2
    height, small = tuning.across_range[-1].pv, rng.uniform(0.2, 0.8)
    for before, after in ((0.15, 0.85), (0.85, 0.15), (small, small + rng.choice([-0.05, 0.05]))):
        lags = max(sum(plant.linearise(share * height).time_scales) for share in (before, after, 0.5))
        start = plant.changed({"operating_point": before * height})
        pv = trace(start, ((0, after * height),), 10 * tuning.design.lambda_ + 3 * lags, tuning.design)
        assert -5 < overshoot(pv, after * height) <= 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "plant",
    [
        *(pytest.param(case(name), id=name) for name in ("reactor", "hot", "cold")),
        *(
            pytest.param(batches.random_reactor(seed), id=str(seed), marks=pytest.mark.slow)
            for seed in range(1000, 1006)
        ),
    ],
)
def test_a_reactor_is_stable_wherever_it_can_be_held_and_its_typical_step_does_not_ignite_it(plant):
    assert not tune(plant).unstable_ranges
    samples = simulate(plant).samples
    pv, setpoint = np.array([sample.pv for sample in samples]), samples[-1].sp
    assert overshoot(pv, setpoint) < 10
    assert pv[-1] == pytest.approx(setpoint, abs=0.02 * plant.step_size)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.03, 0.1, 0.3])
@pytest.mark.parametrize(
    ("plant", "setpoint"),
    [
        pytest.param(case("cold"), 350, id="cold"),
        pytest.param(load_plant("cstr", initial=COLD), 350, id="initial"),
        pytest.param(load_plant("cstr", trip={"high": 420}), 369.7, id="raised trip"),
        pytest.param(case("hot", initial={"temperature": 350, "concentration": 0.5}), 369.7, id="hot"),
    ],
)
def test_a_ramp_takes_the_reactor_from_one_steady_state_to_the_next(plant, setpoint, rate):
    pv = trace(plant, ((0, setpoint),), 26 / rate + 700, Design(sp_rate=rate))
    assert pv.max() < setpoint + 2
    assert pv[-1] == pytest.approx(setpoint, abs=0.05)


@pytest.mark.parametrize("name", [*ONE_LOOP, "quadruple-tank.left", "quadruple-tank-nmp.right"])
def test_a_preset_keeps_its_own_table(name):
    plant = load_plant(name)
    assert resolve(plant, Design()).model_dump(exclude={"rule"}) == plant.controller.model_dump(exclude={"rule"})


def test_only_what_came_from_the_preset_is_set_aside():
    design = resolve(case("hot", controller={"sp_rate": 0.1, "b": 0.3}), Design(lambda_=2))
    assert (design.rule, design.lambda_, design.sp_rate, design.b) == ("loop-shaping", 2, 0.1, 0.3)
    with pytest.raises(TwinError, match="imc-pade does not apply"):
        tune(case("cold", controller={"lambda": 7}))


@pytest.mark.slow
@pytest.mark.parametrize(("plant", "rule"), [("exp(-0.7s)/(s-1)", "shamsuzzoha"), (case("reactor"), "imc-pade")])
def test_a_lambda_without_a_rule_is_imcs(plant, rule):
    assert tune(plant, lambda_=6).settings == tune(plant, rule=rule, lambda_=6).settings


def test_a_schedule_can_be_declined():
    assert tune(case("cone"), schedule="none").unstable_ranges
