"""The plot of a log, on which each analysis draws what it found."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twin.logs.log import Log
from twin.output.plots import OP_COLOUR, PV_COLOUR, SP_COLOUR, label, new_figure

MODEL_COLOUR = "#e07b00"


def log_figure(log: Log) -> Figure:
    return with_legend(log_trend(log, log.name)[0])


def log_trend(log: Log, title: str) -> tuple[Figure, Axes]:
    """The figure, and the panel of its PV."""
    figure, panels = new_figure(title, *((1,) if log.op is None else (2, 1)))
    if log.sp is not None:
        panels[0].step(log.time, log.sp, "--", where="post", color=SP_COLOUR, lw=1, label="SP")
    panels[0].plot(log.time, log.pv, PV_COLOUR, lw=1, label="PV")
    label(panels[0], "PV", log.units.get("pv", ""))
    if log.op is not None:
        panels[1].step(log.time, log.op, where="post", color=OP_COLOUR, lw=1)
        label(panels[1], "OP", log.units.get("op", ""))
    return figure, panels[0]


def with_legend(figure: Figure) -> Figure:
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure
