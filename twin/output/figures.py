"""Plots for the Python interface."""

from pathlib import Path

from matplotlib.figure import Figure

from twin.models.comparison import Comparison
from twin.models.offline import Result
from twin.output.comparison_plot import comparison_figure
from twin.output.plots import run_figure, save


def plot(outcome: Result | Comparison, path: str | Path | None = None) -> Figure:
    """The figure that `--plot` draws, saved if there is a path. A notebook shows it."""
    figure = comparison_figure(outcome) if isinstance(outcome, Comparison) else run_figure(outcome)
    if path:
        save(figure, Path(path))
    return figure
