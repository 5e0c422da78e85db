"""Plots for the Python interface."""

from pathlib import Path

from matplotlib.figure import Figure

from twin.models.runs.result import MultiLoopResult, Result
from twin.models.studies.comparison import Comparison
from twin.models.studies.joint_tuning import JointTuning
from twin.models.studies.loop_tuning import Tuning
from twin.output.comparison_plot import comparison_figure
from twin.output.joint_tuning_plot import joint_tuning_figure
from twin.output.plots import run_figure, save
from twin.output.tuning_plot import tuning_figure


def plot(
    outcome: Result | MultiLoopResult | Comparison | Tuning | JointTuning, path: str | Path | None = None
) -> Figure:
    """The figure that `--plot` draws, saved if there is a path. A notebook shows it."""
    if isinstance(outcome, Tuning):
        figure = tuning_figure(outcome)
    elif isinstance(outcome, JointTuning):
        figure = joint_tuning_figure(outcome)
    else:
        figure = comparison_figure(outcome) if isinstance(outcome, Comparison) else run_figure(outcome)
    if path:
        save(figure, Path(path))
    return figure
