"""`twin simulate`"""

from twin.cli.faults import FaultOption, parse_faults
from twin.cli.options import ControllerOptions, OutputOptions, PlantArgument, ScenarioOptions


def simulate(
    plant: PlantArgument,
    controller: ControllerOptions,
    scenario: ScenarioOptions,
    output: OutputOptions,
    fault: FaultOption = None,
) -> None:
    """Run a closed loop offline, and score it."""
    from twin.models.plants.catalogue import load_plant
    from twin.models.runs import offline
    from twin.models.runs.cautions import cautions
    from twin.models.tuning.tuner import resolve
    from twin.output.console import warn
    from twin.output.progress import show_progress
    from twin.output.run_report import report_run
    from twin.output.sample_file import sample_file

    loaded, events = load_plant(plant), scenario.scenario()
    faults = parse_faults(fault or [], loaded)
    design = resolve(loaded, controller.design())
    for caution in cautions(loaded, design, events):
        warn(caution)
    if events.duration and events.last_event > events.duration:
        warn(f"the run ends at {events.duration:g} s, before its step at {events.last_event:g} s")
    with show_progress("Simulating") as progress:
        result = offline.simulate(loaded, design, events, faults, progress)
    if output.csv:
        with sample_file(output.csv) as write:
            for sample in result.samples:
                write(sample)
    report_run(result, output.plot, output.json)
