"""`twin tune`"""

from twin.cli.options import JsonOption, PlantArgument, PlotOption, TuningOptions, check_output_files
from twin.models.studies.tune import tune as tuned
from twin.output.console import print_json, warn
from twin.output.tuning_report import print_tuning, tuning_json


def tune(plant: PlantArgument, controller: TuningOptions, plot: PlotOption = None, json: JsonOption = False) -> None:
    """Work out PID settings, and how robust they are.

    With --kc or --kp it judges settings of your own. The same flags give the same controller in `simulate` and
    `control`.
    """
    check_output_files(plot=plot)
    tuning = tuned(plant, controller.design())
    if json:
        print_json(tuning_json(tuning))
    else:
        print_tuning(tuning)
    for warning in tuning.warnings:
        warn(warning)
    if plot:
        from twin.output.plots import save
        from twin.output.tuning_plot import tuning_figure

        save(tuning_figure(tuning), plot)
