"""The plot of a log and the evidence for its verdicts."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twin.analysis.assessment import ANSWERS, Assessment
from twin.models.digits import number
from twin.models.series import Series
from twin.output.log_plots import MODEL_COLOUR, log_trend, with_legend
from twin.output.plots import ALARM_COLOUR, PV_COLOUR, SP_COLOUR, label, mark_upsets, style

MOST_MARKS = 300
"""More sticks than this would only blot out the trend."""


def assessment_figure(result: Assessment) -> Figure:
    verdict = "no response" if result.no_response else f"stiction: {ANSWERS[result.stiction]}"
    figure, panel = log_trend(result.log, f"{result.log.name} ({verdict})")
    if cycle := result.oscillation:
        name = f"Oscillation, {number(cycle.period, 3)} s"
        panel.axvspan(cycle.start, cycle.end, color=ALARM_COLOUR, alpha=0.07, label=name)
    if dead := result.no_response:
        panel.axvspan(dead.start, dead.end, color=SP_COLOUR, alpha=0.15, label="No response")
    if not result.stiction:  # where the valve sticks, the slips are the upsets
        mark_upsets(panel, result.upsets, float(result.log.time[-1]))
    if result.log.op is not None:
        _draw_valve(figure, result, result.log.op)
    return with_legend(figure)


def _draw_valve(figure: Figure, result: Assessment, op: Series) -> None:
    """The PV against the OP beside the trends, and the sticks and slips."""
    log, (pv_panel, op_panel) = result.log, figure.axes
    loop = _panel_beside(figure, pv_panel, op_panel)
    loop.plot(op, log.pv, PV_COLOUR, lw=0.5)
    loop.set_xlabel(op_panel.get_ylabel())
    label(loop, "PV", log.units.get("pv", ""))
    if sticks := [(start, end - start) for start, end in result.valve.sticks[-MOST_MARKS:]]:
        height = op_panel.get_xaxis_transform()
        op_panel.broken_barh(sticks, (0, 1), transform=height, color=MODEL_COLOUR, alpha=0.15, lw=0, label="Stuck")
    if slips := result.valve.slips[-MOST_MARKS:]:
        rows = log.time.searchsorted(slips)
        pv_panel.plot(log.time[rows], log.pv[rows], "o", color=ALARM_COLOUR, ms=4, label="Slip")
        op_panel.plot(log.time[rows], op[rows], "o", color=ALARM_COLOUR, ms=4)
        loop.plot(op[rows], log.pv[rows], "o", color=ALARM_COLOUR, ms=4)
    if result.stiction_band is not None:
        loop.set_title(f"Band: {result.findings()['Stiction band']}", fontsize="medium")


def _panel_beside(figure: Figure, upper: Axes, lower: Axes) -> Axes:
    grid = figure.add_gridspec(2, 2, width_ratios=(5, 2), height_ratios=(3, 2))
    upper.set_subplotspec(grid[0, 0])
    lower.set_subplotspec(grid[1, 0])
    figure.set_figwidth(1.3 * figure.get_figwidth())
    panel = figure.add_subplot(grid[:, 1])
    style(panel)
    panel.margins(x=0.05)
    return panel
