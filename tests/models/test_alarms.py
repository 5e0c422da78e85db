import math
import random

import pytest

from twin import TwinError, load_plant
from twin.models.alarms import ALARMS, Alarms, alarm_settings
from twin.models.control.causes import Cause
from twin.models.control.faceplate import Faceplate
from twin.models.errors import RefusedError
from twin.models.plants.catalogue import preset_names
from twin.models.signals import Status

TANK = load_plant("conical-tank")


def trace(name, levels, **table):
    """One character for each second: whether the alarm is active."""
    alarms, faceplate, marks = Alarms(alarm_settings(TANK, table)), Faceplate(TANK, 116, 50), ""
    for time, pv in enumerate(levels):
        faceplate.observe(pv, time)
        alarms.observe(pv, faceplate, time)
        marks += "#" if alarms[name].active else "."
    return marks


@pytest.mark.parametrize(
    ("name", "table", "levels", "expected"),
    [
        ("High", {"high": 200}, [201, 201, 199, 200, 201, 201, 196, 195, 194], ".....###."),
        ("High", {"high": 200}, [201, 201, None, 201, 201, 201, None, 100], ".....##."),
        ("High", {"high": 200, "off": ["high"]}, [201] * 4, "...."),
        ("HighHigh", {"high_high": "22 cm"}, [219, 221, 221, 221, 214], "...#."),
        ("Low", {"low": 50}, [49, 49, 49, 54, 56], "..##."),
        ("Deviation", {"deviation": 20, "deviation_delay": 1}, [90, 90, 132, 130], ".##."),
        ("Deviation", {"deviation": 2, "deviation_delay": 0}, [119, 116], "#."),
        ("Deviation", {"deviation": 20, "deviation_delay": 0}, [230, 236], "#."),
        ("BadSensor", {}, [None, 116, None, None, None, 116], "....#."),
        ("Trip", {}, [234, 235, 100], ".##"),
    ],
)
def test_an_alarm_waits_for_its_delay_and_clears_past_its_hysteresis(name, table, levels, expected):
    assert trace(name, levels, on_delay=2, hysteresis=5, **table) == expected


def test_only_the_occurrence_that_was_seen_can_be_acknowledged():
    alarm = Alarms(alarm_settings(TANK))["Trip"]
    alarm.observe(True, 0)
    first = alarm.revision
    alarm.observe(False, 1)
    assert alarm.retained
    alarm.observe(True, 2)
    with pytest.raises(RefusedError) as refused:
        alarm.acknowledge(first, "ann")
    assert refused.value.status == Status.BAD_EVENT_ID_UNKNOWN
    second = alarm.revision
    alarm.observe(False, 3)
    alarm.acknowledge(second, "ann", "seen")
    assert (alarm.retained, alarm.user, alarm.comment, alarm.activations) == (False, "ann", "seen", 2)


@pytest.mark.parametrize("preset", preset_names())
def test_a_preset_at_rest_has_no_alarm(preset):
    for loop in load_plant(preset).loops.values():
        alarms = Alarms(alarm_settings(loop))
        for time in (0, 1e9):
            alarms.observe(loop.operating_point, Faceplate(loop, loop.operating_point), time)
        assert not any(alarm.active for alarm in alarms.values())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"hihg": 1}, "did you mean 'high'"),
        ({"off": ["lo"]}, "did you mean 'low'"),
        ({"high": 230}, "should rise"),
        ({"high_high": 300}, "inside the PV range"),
        ({"hysteresis": "2 mm"}, "plain number"),
        (3, "should be a table"),
    ],
)
def test_bad_settings_are_explained(table, message):
    with pytest.raises(TwinError, match=message):
        alarm_settings(TANK, table)


@pytest.mark.parametrize("seed", range(20))
def test_passing_over_calm_samples_changes_no_alarm(seed):
    rng, plant = random.Random(seed), load_plant("conical-tank")
    table = {"deviation_delay": 2, "off": rng.sample([each.key for each in ALARMS], rng.randrange(4))}
    quick, plain = (Alarms(alarm_settings(plant, table)) for _ in range(2))
    faceplate, pv = Faceplate(plant, 116, 50), 116.0
    for sample in range(600):
        if rng.random() < 0.1:
            limits = [each.limit for each in plain.values() if each.limit]
            pv = rng.choice([None, faceplate.sp, faceplate.sp, rng.uniform(0, 245), rng.choice(limits)])
        if rng.random() < 0.05:
            faceplate.sp = rng.choice([116, pv or 116, math.nan])
        if rng.random() < 0.05:
            faceplate.causes = {rng.choice(list(Cause))} if rng.random() < 0.3 else set()
        quick.observe(pv, faceplate, sample / 2)
        for alarm in plain.values():
            if watches := alarm.definition.watches:
                alarm.observe(watches(pv, faceplate), sample / 2)
        assert [(each.active, each.revision) for each in quick.values()] == [
            (each.active, each.revision) for each in plain.values()
        ]
