"""The closed loop with no network: the objects that a server and a live controller use, wired straight together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from twin.models.control.controller import Controller
from twin.models.control.design import Design
from twin.models.control.faceplate import Cause, Faceplate
from twin.models.errors import InputError
from twin.models.performance.scorer import Scores
from twin.models.plants.plant import Plant
from twin.models.plants.simulator import Faults, Simulator
from twin.models.run import Run
from twin.models.scenario import Scenario
from twin.models.signals import Mode, Sample

MAX_SAMPLES = 5_000_000


@dataclass(frozen=True)
class Result:
    plant: Plant
    samples: Sequence[Sample]
    scores: Scores


def simulate(
    plant: Plant,
    controller: Design | Controller | None = None,
    scenario: Scenario | None = None,
    faults: Faults | None = None,
) -> Result:
    """Run a loop from rest. By default the plant's own controller makes one typical step."""
    samples: list[Sample] = []
    run = Run(plant, controller or Design(), complete(scenario or Scenario(), plant), samples.append)
    simulator = Simulator(plant, faults)
    faceplate = Faceplate(plant, plant.operating_point, simulator.resting_op)
    faceplate.select(Mode.AUTO, now=0.0)

    count, pv = 0, simulator.read().value
    while True:
        time = count * plant.sample_time
        faceplate.observe(pv, time)
        faceplate.sp, faceplate.op = run.respond(Sample(time, faceplate.sp, pv, faceplate.op, faceplate.actual_mode))
        if run.finished:
            return Result(plant, samples, run.scorer.scores())
        if faceplate.causes:
            simulator.set_tripped(Cause.TRIP in faceplate.causes)
        count, pv = count + 1, simulator.advance(faceplate.op).value


def complete(scenario: Scenario, plant: Plant) -> Scenario:
    """Give an empty scenario a typical step, and an open-ended one the time to settle."""
    if not scenario.setpoints and not scenario.loads:
        step = plant.typical_step or (plant.pv.width / 20 if plant.has_spans else 1.0)
        upward = plant.operating_point + 2 * step < min(plant.sp_limits[1], plant.trip.band[1])
        scenario = replace(scenario, setpoints=((0.0, plant.operating_point + (step if upward else -step)),))
    duration = scenario.duration or scenario.last_event + _time_to_settle(plant)
    if duration > MAX_SAMPLES * plant.sample_time:
        raise InputError(
            f"{duration:g} s is more than the limit of {MAX_SAMPLES:,} samples of {plant.sample_time:g} s; "
            "give a shorter duration"
        )
    return replace(scenario, duration=duration)


def _time_to_settle(plant: Plant) -> float:
    lags = sum(1 / abs(pole) for pole in plant.linearise(plant.operating_point).poles if pole)
    return float(f"{5 * lags + 20 * (plant.dead_time + plant.sample_time):.2g}")
