"""The plot of a log and the evidence for its verdicts."""

from matplotlib.figure import Figure

from twin.analysis.assessment import ANSWERS, Assessment
from twin.models.digits import number
from twin.output.log_plots import log_trend, with_legend
from twin.output.plots import ALARM_COLOUR, mark_upsets


def assessment_figure(result: Assessment) -> Figure:
    figure, panel = log_trend(result.log, f"{result.log.name} (stiction: {ANSWERS[result.stiction]})")
    if cycle := result.oscillation:
        name = f"Oscillation, {number(cycle.period, 3)} s"
        panel.axvspan(cycle.start, cycle.end, color=ALARM_COLOUR, alpha=0.07, label=name)
    mark_upsets(panel, result.upsets, float(result.log.time[-1]))
    return with_legend(figure)
