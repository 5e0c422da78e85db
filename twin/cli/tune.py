"""`twin tune`"""

from twin.cli.options import JsonOption, PlantArgument, TuningOptions


def tune(plant: PlantArgument, controller: TuningOptions, json: JsonOption = False) -> None:
    """Work out PID settings, and how robust they are.

    With --kc it judges settings of your own. The same flags give the same controller in `simulate` and `control`.
    """
    from twin.models.tuning import report
    from twin.output.console import print_json, warn
    from twin.output.tuning_report import print_tuning, tuning_json

    tuning = report.tune(plant, controller.design())
    if json:
        print_json(tuning_json(tuning))
    else:
        print_tuning(tuning)
    for warning in tuning.warnings:
        warn(warning)
