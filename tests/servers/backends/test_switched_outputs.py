"""Relays, enables, and outputs with few steps."""

import random
from itertools import pairwise

import pytest

from tests.harness.paper_panel import LATENCY, URL, real
from twin import TwinError
from twin.models.signals import Mode
from twin.servers.config import parse_config
from twin.servers.drivers.driver import BAD_CONFIGURATION

OVEN = {
    "model": "0.8 exp(-4s)/(200s+1)",
    "pv": {"unit": "°C", "range": [0, 100]},
    "mv": {"unit": "%", "range": [0, 100]},
    "operating_point": 10,
    "sample_time": 1,
    "trip": {"high": 95},
}
OP, RUN = 100, 110
SWITCH, ENABLE = {"address": OP, "raw": [0, 1]}, {"address": RUN, "on": 0x47F, "off": 0x47E}


@pytest.fixture
def oven(paper_panel):
    def new(op=(), found=0, **bridge):
        table = {"pv": real(0), "op": SWITCH | dict(op), **bridge}
        return paper_panel(OVEN, table, lambda registers: [100 * registers[OP]], {OP: found})

    return new


@pytest.fixture
def drive(paper_panel):
    def new(speed=0, word=0, **bridge):
        table = {"pv": real(0), "op": real(OP), "enable": ENABLE, **bridge}
        return paper_panel(OVEN, table, lambda held: [held[OP] * (held[RUN] == 0x47F)], {OP: speed, RUN: word})

    return new


def times(edges, level):
    return [after - before for (before, value), (after, _) in pairwise(edges) if value == level]


@pytest.mark.slow
@pytest.mark.parametrize("bridge", [{}, {"write_on_change": True}, {"read_back": False}], ids=str)
def test_49_percent_on_a_switch_is_49_percent_of_the_time(oven, bridge):
    rig = oven(**bridge)
    rig.loop.select(Mode.MANUAL)
    rig.loop.write_op(49, "operator")
    rig.wait(1500)
    edges = rig.edges(OP, since=20)
    assert (min(times(edges, 1)), max(times(edges, 1)), times(edges, 0)[-1]) == pytest.approx((4.9, 4.9, 5.1), abs=0.02)
    assert (rig.loop.delivered_op, rig.loop.reading.value) == (49, pytest.approx(10 + 0.8 * 49, abs=1))
    assert not any(rig.loop.alarms[name].activations for name in ("OutputMismatch", "Mismatch", "BadSensor"))
    assert rig.stop()
    assert rig.registers[OP] == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_controller_holds_the_set_point_within_the_least_times(oven, seed):
    chance = random.Random(seed)
    least_on, least_off, sp = chance.uniform(0.5, 4), chance.uniform(0.5, 4), chance.uniform(15, 75)
    rig = oven({"cycle": chance.uniform(5, 15), "min_on": least_on, "min_off": least_off})
    rig.control(kc=4, ti=100)
    rig.loop.write_sp(sp)
    rig.wait(1500)
    before = rig.loop.scorer.iae
    rig.wait(500)
    assert (rig.loop.scorer.iae - before) / 500 < 0.8
    edges = rig.edges(OP)[1:]
    assert min(times(edges, 1)) > least_on - 0.01
    assert min(times(edges, 0)) > least_off - 0.01
    assert rig.loop.faceplate.actual_mode is Mode.AUTO


@pytest.mark.parametrize("bridge", [{}, {"write_on_change": True}], ids=str)
def test_safe_cuts_a_least_time_short_and_an_output_of_0_does_not(oven, bridge):
    rig = oven({"min_on": 60, "min_off": 1}, **bridge)
    rig.loop.write_op(100, "operator")
    rig.wait(5)
    rig.loop.write_op(0, "operator")
    rig.wait(5)
    assert (rig.registers[OP], rig.loop.delivered_op) == (1, 100)
    assert not rig.loop.alarms["OutputMismatch"].activations
    rig.loop.go_safe()
    rig.wait(0.05)
    assert rig.registers[OP] == 0


def test_a_relay_that_is_found_on_is_not_taken_for_100_percent(oven):
    rig = oven(found=1)
    assert (rig.loop.faceplate.safe_reason, rig.registers[OP]) == ("server restarted", 0)


@pytest.mark.parametrize(("level", "cycle"), [(0, 10), (1, 10), (0, 0.7), (1, 0.7)])
def test_a_stuck_relay_is_shown(oven, level, cycle):
    rig = oven({"cycle": cycle}, detect_freeze=False)
    rig.loop.write_op(40, "operator")
    rig.wait(20)
    rig.registers[OP], rig.stuck = level, {OP}
    rig.wait(30)
    assert rig.loop.alarms["OutputMismatch"].active
    assert rig.loop.delivered_op == 100 * level
    rig.stuck.clear()
    rig.wait(60)
    assert (rig.loop.delivered_op, rig.loop.alarms["OutputMismatch"].active) == (40, False)


def test_a_relay_that_was_on_when_the_link_died_is_off_as_soon_as_it_is_back(oven):
    rig = oven()
    rig.loop.write_op(90, "operator")
    rig.wait(5)
    rig.dead.add(1)
    rig.wait(60)
    assert (rig.registers[OP], rig.loop.faceplate.safe_reason, rig.loop.delivered_op) == (1, "bad PV", None)
    back = rig.now
    rig.dead.clear()
    rig.wait(60)
    assert [(round(time - back) < 2, value) for time, value in rig.edges(OP, since=back)] == [(True, 0)]


@pytest.mark.parametrize("bridge", [{}, {"read_back": False}], ids=str)
def test_a_stop_in_the_middle_of_a_switch_leaves_the_relay_off(oven, bridge):
    rig = oven({"min_on": 8, "min_off": 3.3}, **bridge)
    rig.loop.select(Mode.MANUAL)
    rig.loop.write_op(50, "operator")
    rig.wait(40)
    (first, _), (second, _) = [edge for edge in rig.edges(OP) if edge[1]][-2:]
    rig.wait(2 * second - first - rig.now - LATENCY / 2)
    assert rig.stop()
    assert [value for _, value in rig.edges(OP)[-2:]] == [1, 0]
    assert rig.edges(OP)[-1][0] - rig.edges(OP)[-2][0] < 0.1


def test_a_refused_switch_is_a_failed_output_even_if_only_changes_are_written(oven):
    rig = oven(write_on_change=True)
    rig.loop.write_op(30, "operator")
    rig.wait(20)
    rig.unwritable.add(OP)
    rig.wait(20)
    assert (rig.loop.faceplate.safe_reason, rig.loop.delivered_op) == ("output failed", None)


def test_a_switch_that_cannot_give_the_safe_output_is_not_driven(paper_panel):
    rig = paper_panel({**OVEN, "safe_op": 60}, {"pv": real(0), "op": SWITCH}, lambda _: [0])
    rig.wait(20)
    assert (rig.writes, rig.loop.op_status) == ([], BAD_CONFIGURATION)


@pytest.mark.slow
def test_an_output_with_few_steps_shows_the_one_that_it_has(paper_panel):
    rig = paper_panel(OVEN, {"pv": real(0), "op": {"address": OP, "raw": [0, 4]}}, lambda held: [25 * held[OP]])
    rig.loop.write_op(35, "operator")
    rig.wait(5)
    assert (rig.registers[OP], rig.loop.delivered_op, rig.loop.alarms["OutputMismatch"].active) == (1, 25, False)
    rig.control(kc=4, ti=100)
    rig.loop.write_sp(60)
    rig.wait(2000)
    assert rig.loop.reading.value == pytest.approx(60, abs=1)


@pytest.mark.parametrize("bridge", [{}, {"write_on_change": True}], ids=str)
def test_a_drive_gets_its_speed_first_and_safe_clears_its_enable(drive, bridge):
    rig = drive(**bridge)
    assert rig.registers[RUN] == 0x47E
    rig.writes.clear()
    rig.control(kc=20, ti=100)
    rig.loop.write_sp(60)
    rig.wait(5)
    started, word = rig.edges(RUN)[-1]
    assert (word, any(speed and time < started for time, speed in rig.edges(OP))) == (0x47F, True)
    rig.loop.write_sp(2)
    rig.wait(5)
    assert (rig.registers[OP], rig.registers[RUN]) == (0, 0x47F)  # a controller at its limit stops no drive
    rig.loop.go_safe()
    rig.wait(0.05)
    assert rig.registers[RUN] == 0x47E


def test_a_stopped_drive_with_a_speed_is_not_started(drive):
    rig = drive(speed=60)
    rig.wait(10)
    assert (rig.loop.faceplate.op, [value for _, value in rig.edges(RUN)]) == (0, [0x47E])


def test_a_running_drive_is_taken_up_and_stopped_at_the_end(drive):
    rig = drive(speed=60, word=0x47F)
    assert (rig.loop.faceplate.op, [value for _, value in rig.edges(RUN)]) == (60, [0x47F])
    assert rig.stop()
    assert (rig.registers[OP], rig.registers[RUN]) == (0, 0x47E)


def test_a_drive_that_drops_its_enable_shows_no_flow(drive):
    rig = drive(speed=60, word=0x47F)
    rig.registers[RUN], rig.stuck = 0, {RUN}
    rig.wait(10)
    assert (rig.loop.delivered_op, rig.loop.alarms["OutputMismatch"].active) == (0, True)


@pytest.mark.parametrize(("failing", "cleared"), [(OP, (RUN, 0x47E)), (RUN, (OP, 0))])
def test_either_half_of_a_drive_stops_it_when_the_other_fails(drive, failing, cleared):
    rig = drive(speed=60, word=0x47F)
    rig.refused.add(failing)
    rig.wait(10)
    assert (rig.loop.faceplate.safe_reason, rig.registers[cleared[0]]) == ("output failed", cleared[1])
    assert not rig.stop()


def test_an_enable_is_cleared_though_the_speed_cannot_be_written(drive):
    rig = drive(speed=9600, word=0x47F)
    rig.wait(10)
    assert (rig.registers[OP], rig.registers[RUN]) == (9600, 0x47E)


def test_a_word_that_is_neither_on_nor_off_is_not_overwritten(drive):
    rig = drive(word=9600)
    rig.wait(20)
    assert (rig.writes, rig.loop.op_status) == ([], BAD_CONFIGURATION)


def test_an_enable_that_stays_set_is_not_left_safe(drive):
    rig = drive(speed=60, word=0x47F)
    rig.stuck.add(RUN)
    assert not rig.stop()


@pytest.mark.parametrize(
    ("safe_op", "bridge", "message"),
    [
        (30, {"op": {**SWITCH, "cycle": 5}}, "needs a safe_op of 0 or 100"),
        (100, {"op": real(OP), "enable": ENABLE}, "needs a safe_op of 0"),
        (0, {"op": real(OP), "enable": {"address": OP + 1}}, "op and enable share holding register 101"),
        (0, {"op": real(OP), "enable": {**ENABLE, "write_on_change": True}}, "enable.write_on_change: it belongs to"),
        (
            0,
            {"op": real(OP), "enable": {**ENABLE, "type": "int16", "on": 0x847F}},
            "the type int16 cannot hold on = 33919",
        ),
        (0, {"op": {**SWITCH, "cycle": "2 ms"}}, "op.cycle: should be greater than or equal to 0.1"),
    ],
)
def test_a_mistake_is_named(safe_op, bridge, message):
    with pytest.raises(TwinError, match=message):
        parse_config({"plants": {"rig": {**OVEN, "safe_op": safe_op, "bridge": {"url": URL, "pv": real(0), **bridge}}}})
