"""A handle's time and controllers, against offline runs and against one sample at a time."""

import random
from contextlib import contextmanager

import pytest
import simple_pid

import twin
from twin import Scenario, TwinError


@contextmanager
def lock_step(*names, **plants):
    with twin.serve(**plants, lockstep=True) as server, twin.connect(server.url, *names or plants) as handle:
        yield handle


class Pi:
    def take_over(self, sp, pv, op):
        self.integral = op - (sp - pv)

    def update(self, sp, pv, op, dt):
        self.integral += 0.1 * (sp - pv) * dt
        return self.integral + (sp - pv)


@pytest.mark.parametrize(
    "controller",
    [Pi(), simple_pid.PID(1, 0.1, 0.2), lambda sp, pv, dt: 50 + dt * (sp - pv), twin.Design(rule="simc")],
    ids=["object", "simple-pid", "function", "design"],
)
def test_what_ran_offline_runs_live_to_the_last_digit(controller):
    offline = twin.simulate("conical-tank", controller, Scenario(((0.5, 140),), duration=60.5))
    with lock_step(tank="conical-tank") as tank, tank.controller(controller):
        tank.write_sp(140)
        tank.advance(60)
        assert [each.pv for each in tank.trend] == [each.pv for each in offline.samples]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_many_samples_in_a_call_equal_one_at_a_time(seed):
    chance = random.Random(seed)
    model = chance.choice(["conical-tank", "cstr", "cascaded-tanks"])
    table = {"model": model, "dead_time": chance.uniform(0, 9), "faults": {"noise": 0.05, "seed": seed}}
    moves = [(chance.uniform(0, 100), chance.randrange(1, 400)) for _ in range(3)]  # some of these trip
    with lock_step(plant=table) as at_once, lock_step(plant=table) as singly:
        for op, samples in moves:
            for plant in (at_once, singly):
                if plant.read_mode() == "Manual":
                    plant.write_op(op)
            at_once.advance(samples * at_once.model.sample_time)
            for _ in range(samples):
                singly.call("Simulation.Step", op)
        assert at_once.trend == singly.trend
        assert (at_once.read_scores(), at_once.read_alarms()) == (singly.read_scores(), singly.read_alarms())


def test_a_call_takes_no_sample_in_auto_and_no_more_than_its_limit():
    with lock_step(tank="conical-tank") as tank:
        for samples in (0, 1001, 2.5, float("nan")):
            with pytest.raises(TwinError, match="BadOutOfRange"):
                tank.call("Simulation.Advance", samples)
        tank.advance(1200)
        assert [each.time for each in tank.trend] == [0.5 * sample for sample in range(2401)]
        tank.write("Mode", 1)
        assert not tank.call("Simulation.Advance", 10)[0]
        with pytest.raises(TwinError, match="time stops in Auto without a controller"):
            tank.advance(1)


@pytest.mark.parametrize("op", [20, 45, 70])
def test_the_wait_for_settling_ends_at_the_first_sample_that_has(op):
    with lock_step(tank="conical-tank") as tank:
        tank.write_op(op)
        tank.wait_until_settled(tolerance=0.5, hold=20)
        pvs = [each.pv for each in tank.trend]
    is_steady = [max(pvs[end - 41 : end]) - min(pvs[end - 41 : end]) <= 0.5 for end in range(41, len(pvs) + 1)]
    assert is_steady.index(True) == len(is_steady) - 1


@pytest.mark.parametrize("seed", range(4))
def test_plants_with_different_sample_times_keep_one_clock(seed):
    chance = random.Random(seed)
    periods = {name: chance.choice([0.1, 0.3, 0.5, 2, 7]) for name in "abc"}
    with lock_step(**{name: {"model": "conical-tank", "sample_time": dt} for name, dt in periods.items()}) as plants:
        with plants["b"].controller():
            for _ in range(12):
                name, seconds = chance.choice("abc"), chance.uniform(0, 9)
                before = plants[name].read("Time")
                plants[name].advance(seconds)
                times = {each: plants[each].read("Time") for each in plants}
                assert 0 <= times[name] - before - seconds < periods[name]
                assert all(max(times.values()) - times[each] < periods[each] + 1e-9 for each in plants)
        with pytest.raises(TwinError, match=r"the loops a, b, c; pick one, such as plant\['a'\]"):
            plants.read_pv()


@pytest.mark.slow
@pytest.mark.parametrize(("model", "step"), [("quadruple-tank", 1), ("cstr-jacketed", 1)])
def test_several_loops_run_as_they_do_offline(model, step):
    with lock_step(plant=model) as plant, plant.controller():
        name = next(name for name in plant if not plant[name].model.is_inner)
        period, sp = plant[name].model.sample_time, plant[name].read_sp() + step
        plant[name].write_sp(sp)
        plant.advance(100 * period)
        trends = {name: plant[name].trend for name in plant}
    offline = twin.simulate(model, scenario={name: Scenario(((period, sp),), duration=101 * period)})
    for name, result in offline.loops.items():
        assert [each.pv for each in trends[name]] == pytest.approx([each.pv for each in result.samples], abs=1e-9)


@pytest.mark.slow
def test_a_tuning_keeps_its_settings_on_a_served_plant():
    tuning = twin.tune("conical-tank", rule="simc")
    with lock_step(tank={"model": "conical-tank", "dead_time": 9}, quad="quadruple-tank") as plants:
        with plants["tank"].controller(tuning):
            assert plants["tank"].read("Tuning.Kc") == tuning.kc
        both = twin.tune("quadruple-tank", lambda_=77)
        with plants["quad"].controller(both):
            for name, each in both.loops.items():
                assert plants["quad"][name].read("Tuning.Kc") == pytest.approx(each.kc)
        with pytest.raises(TwinError, match="did you mean 'lambda_'"):
            plants.controller(lam=3)


@pytest.mark.slow
def test_one_loop_of_several_can_be_controlled_while_the_other_is_held():
    with lock_step(quad="quadruple-tank") as quad:
        assert (quad.name, quad.loops, quad["quad.left"].name) == ("quad", ["left", "right"], "quad.left")
        held, target = quad["right"].read_op(), quad["left"].read_pv() + 1
        with quad["left"].controller():
            quad["left"].write_sp(target)
            assert quad["left"].wait_until_settled(tolerance=0.02) == pytest.approx(target, abs=0.02)
        assert {each.op for each in quad["right"].trend} == {held}
        assert len(quad["right"].trend) == len(quad["left"].trend)

        quad.inject(bias=1)
        assert [quad[name].read("Simulation.Faults.bias") for name in quad] == [1, 1]
        with pytest.raises(TwinError, match="did you mean 'left'"):
            quad.controller({"lefft": lambda sp, pv: 0})
        with pytest.raises(TwinError, match="give a dictionary of controllers"):
            quad.controller(lambda sp, pv: 0)

        quad.call("GoSafe")
        assert [quad[name].read_mode() for name in quad] == ["Safe", "Safe"]


def test_a_bad_controller_touches_nothing_and_a_bad_output_is_told(caplog):
    with lock_step(tank="conical-tank") as tank:
        with pytest.raises(TwinError, match="cannot be called with an SP and a PV"), tank.controller(lambda error: 0):
            pass
        assert (tank.read("ModeChosen"), tank.read("Controller")) == (False, "")
        with pytest.raises(TwinError, match="gave nan at SP 116"), tank.controller(lambda sp, pv: float("nan")):
            pass
        with pytest.raises(TwinError, match="cannot use the handle"), tank.controller(lambda sp, pv: tank.read_op()):
            pass
        assert (tank.read_mode(), tank.read("Controller")) == ("Manual", "")
        with tank.controller(lambda sp, pv: 1e9):
            assert tank.read_op() == 100
    assert "tank: the controller gave an output of 1e+09 % at SP 116" in caplog.text
