"""The closed loop with no network: the objects that a server and a live controller use, wired straight together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from twin.models.control.adaptive import AdaptivePi
from twin.models.control.build import build_controller
from twin.models.control.controller import Controller
from twin.models.control.design import Design
from twin.models.control.faceplate import Cause, Faceplate
from twin.models.control.internal_model import InternalModel
from twin.models.control.pid import Pid
from twin.models.errors import InputError
from twin.models.performance.scorer import Scores
from twin.models.plants.catalogue import PlantSource, load_plant
from twin.models.plants.plant import Plant
from twin.models.plants.simulator import Faults, Simulator
from twin.models.run import Run
from twin.models.scenario import Scenario
from twin.models.signals import Mode, Sample
from twin.models.tuning.response import settling_horizon

if TYPE_CHECKING:
    import pandas

MAX_SAMPLES = 5_000_000
PROGRESS_EVERY = 10_000

Progress = Callable[[float], object]
"""Is told now and then what share of the work is done."""


@dataclass(frozen=True)
class Result:
    plant: Plant
    samples: Sequence[Sample]
    scores: Scores

    def to_frame(self) -> "pandas.DataFrame":
        """The columns time, sp, pv, op and mode."""
        import pandas

        rows = [(*sample[:4], sample.mode.name.title()) for sample in self.samples]
        return pandas.DataFrame(rows, columns=list(Sample._fields))

    def __repr__(self) -> str:
        return f"<Result of {len(self.samples)} samples of {self.plant.name}: IAE {self.scores.iae:.4g}>"


def simulate(
    plant: PlantSource,
    controller: Design | Controller | None = None,
    scenario: Scenario | None = None,
    faults: Faults | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a loop from rest. By default the plant's own controller makes one typical step."""
    plant, controller = load_plant(plant), controller or Design()
    if isinstance(controller, Design):
        controller = build_controller(plant, controller)
    elif not hasattr(controller, "take_over"):
        raise InputError("the controller should be a Design, such as Design(rule='simc') or a tuning's `design`")
    scenario = complete(scenario or Scenario(), plant, controller)
    samples: list[Sample] = []
    run = Run(plant, controller, scenario, samples.append)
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
        while run.changes_due:
            change = run.changes_due.popleft()
            if change.state is None:
                simulator.set_parameter(change.name, change.value)
            else:
                simulator.set_state(change.state, change.value)
        if faceplate.causes:
            simulator.set_tripped(Cause.TRIP in faceplate.causes)
        if progress and not count % PROGRESS_EVERY:
            progress(time / (scenario.duration or 1))
        count, pv = count + 1, simulator.advance(faceplate.op).value


def complete(scenario: Scenario, plant: Plant, controller: Controller | None = None) -> Scenario:
    """Give an empty scenario a typical step, and an open-ended one the time to settle."""
    if scenario.empty:
        scenario = replace(scenario, setpoints=((0.0, typical_setpoint(plant)),))
    duration = scenario.duration or scenario.last_event + time_to_settle(plant, controller)
    if duration > MAX_SAMPLES * plant.sample_time:
        raise InputError(
            f"{duration:g} s is more than the limit of {MAX_SAMPLES:,} samples of {plant.sample_time:g} s; "
            "give a shorter duration"
        )
    return replace(scenario, duration=duration)


def typical_setpoint(plant: Plant) -> float:
    upward = plant.operating_point + 2 * plant.step_size < min(plant.sp_limits[1], plant.trip.band[1])
    return plant.operating_point + (plant.step_size if upward else -plant.step_size)


def time_to_settle(plant: Plant, controller: Controller | None) -> float:
    """By the closed loop. Where the output has limits, the plant's own pace may be what counts."""
    model = plant.linearise(plant.operating_point)
    seconds = 5 * sum(1 / abs(pole) for pole in model.poles if pole) + 20 * (plant.dead_time + plant.sample_time)
    if isinstance(controller, InternalModel):
        seconds = max(seconds, 2 * plant.dead_time + 10 * controller.lam)
    elif isinstance(controller, Pid | AdaptivePi) and controller.settings.kc:
        closed = min(settling_horizon(model, controller.settings), MAX_SAMPLES * plant.sample_time / 10)
        seconds = max(seconds, closed) if plant.has_spans else closed
    return float(f"{seconds:.2g}")
