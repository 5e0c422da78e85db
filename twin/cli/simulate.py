"""`twin simulate`"""

from twin.cli.options import ControllerOptions, OutputOptions, PlantArgument, ScenarioOptions


def simulate(
    plant: PlantArgument, controller: ControllerOptions, scenario: ScenarioOptions, output: OutputOptions
) -> None:
    """Run a closed loop offline, and score it."""
    from twin.models import offline
    from twin.models.plants.catalogue import load_plant
    from twin.output.run_report import report_run
    from twin.output.sample_file import sample_file

    result = offline.simulate(load_plant(plant), controller.design(), scenario.scenario())
    if output.csv:
        with sample_file(output.csv) as write:
            for sample in result.samples:
                write(sample)
    report_run(result, output.plot, output.json)
