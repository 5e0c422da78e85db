"""The closed loop with no network: the objects that a server and a live controller use, wired straight together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from twin.models.control.controller import Builtin, Controller, name_of
from twin.models.control.faceplate import Cause, Faceplate
from twin.models.design import Design, Resolved
from twin.models.errors import InputError
from twin.models.performance.scorer import Scores
from twin.models.plants.catalogue import PlantSource, load_plant
from twin.models.plants.plant import Plant
from twin.models.plants.simulator import Faults, Simulator
from twin.models.runs.cautions import cautions
from twin.models.runs.run import Run
from twin.models.runs.scenario import Scenario
from twin.models.runs.typical import complete
from twin.models.signals import Mode, Sample
from twin.models.tuning.build import build_controller

if TYPE_CHECKING:
    import pandas

PROGRESS_EVERY = 10_000

Progress = Callable[[float], object]
"""Is told now and then what share of the work is done."""


@dataclass(frozen=True)
class Result:
    plant: Plant
    samples: Sequence[Sample]
    scores: Scores
    controller: str = ""
    """What it was, in words."""
    _request: tuple[Resolved, Scenario] | None = None

    @property
    def warnings(self) -> list[str]:
        """What `twin simulate` warns of, such as a controller that is unstable on the run's way."""
        return cautions(self.plant, *self._request) if self._request else []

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
    """Run a loop. By default the plant's own controller makes one typical step, or starts up from `initial`."""
    plant, controller = load_plant(plant), controller or Design()
    if isinstance(controller, Design):
        controller = build_controller(plant, controller)
    elif not (hasattr(controller, "take_over") and hasattr(controller, "update")):
        raise InputError("the controller should be a Design, such as Design(rule='simc') or a tuning's `design`")
    scenario = scenario or Scenario()
    if plant.initial and scenario.empty:
        scenario = replace(scenario, setpoints=((0.0, plant.operating_point),))
    scenario = complete(scenario, plant, controller)
    request = (controller.design, scenario) if isinstance(controller, Builtin) and controller.design else None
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
            return Result(plant, samples, run.scorer.scores(), name_of(controller), request)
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
