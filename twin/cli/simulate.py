"""`twin simulate`"""

from dataclasses import replace

from twin.cli.faults import FaultOption, parse_faults
from twin.cli.options import ControllerOptions, OutputOptions, PlantArgument, ScenarioOptions
from twin.models.plants.catalogue import load_plant
from twin.models.plants.own import OwnLoop
from twin.models.plants.plant import ONLY
from twin.models.runs.offline import Simulation
from twin.models.runs.result import Result
from twin.models.runs.sharing import WHOLE
from twin.output.console import warn
from twin.output.progress import show_progress
from twin.output.run_report import report_run
from twin.output.sample_file import sample_file


def simulate(
    plant: PlantArgument,
    controller: ControllerOptions,
    scenario: ScenarioOptions,
    output: OutputOptions,
    fault: FaultOption = None,
) -> None:
    """Run a plant's loops offline, and score them."""
    loaded, steps = load_plant(plant), scenario.scenarios()
    if isinstance(loaded, OwnLoop) and loaded.key in steps:  # the plant is that loop, by whichever name
        own = steps.pop(loaded.key)
        steps[WHOLE] = replace(steps[WHOLE], setpoints=own.setpoints, loads=own.loads)
    simulation = Simulation(loaded, controller.design(), steps, parse_faults(fault or [], loaded))
    for caution in simulation.warnings():
        warn(caution)
    last = max(each.last_event for each in steps.values())
    if scenario.duration and last > scenario.duration:
        warn(f"the run ends at {scenario.duration:g} s, before its step at {last:g} s")
    with show_progress("Simulating") as progress:
        result = simulation.run(progress)
    if output.csv:
        loops = {ONLY: result} if isinstance(result, Result) else result.loops
        with sample_file(output.csv, list(loops)) as write:
            for row in zip(*(each.samples for each in loops.values()), strict=True):
                for name, sample in zip(loops, row, strict=True):
                    write(sample, name)
    report_run(result, output.plot, output.json)
