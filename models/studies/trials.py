"""A tuning's answers to a typical step of the set point and of the load, from runs on the plant itself."""

from dataclasses import replace

from twin.models.plants.survey import can_hold
from twin.models.runs.offline import simulate_loop
from twin.models.runs.result import Result
from twin.models.runs.scenario import Scenario
from twin.models.runs.typical import time_to_settle, typical_load, typical_setpoint
from twin.models.studies.tune import Tuning
from twin.models.tuning.build import build_controller
from twin.models.tuning.linearised import tuning_point

MAX_SAMPLES = 300_000
AT_REST = 0.01
"""The share of its travel within which the PV has come to rest."""


def step_trials(tuning: Tuning) -> dict[str, Result]:
    """By their titles. Both start at rest where the plant was tuned, and end soon after the PV has come to rest."""
    plant, point = tuning.plant, tuning_point(tuning.plant, tuning.design)
    start = plant.model_copy(update={"initial": None, "operating_point": point})
    if not can_hold(plant, point):
        start = plant.model_copy(update={"initial": None})
    setpoint, load = typical_setpoint(start), typical_load(start)
    duration = min(time_to_settle(start, build_controller(plant, tuning.design)), MAX_SAMPLES * plant.sample_time)
    scenarios = {
        f"Set-point step to {setpoint:.5g} {plant.pv.unit}".strip(): Scenario(((0.0, setpoint),), duration=duration),
        f"Load step of {load:g}{' %' * plant.has_spans}": Scenario(loads=((0.0, load),), duration=duration),
    }
    return {
        title: _cut(simulate_loop(start, build_controller(plant, tuning.design), scenario))
        for title, scenario in scenarios.items()
    }


def _cut(result: Result) -> Result:
    pvs = [sample.pv or 0.0 for sample in result.samples]
    band = AT_REST * (max(pvs) - min(pvs))
    last = max((index for index, pv in enumerate(pvs) if abs(pv - pvs[-1]) > band), default=len(pvs))
    return replace(result, samples=result.samples[: last * 3 // 2 + 10])
