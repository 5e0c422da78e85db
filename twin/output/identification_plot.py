"""The plot of a log and the models that were fitted to it."""

from collections.abc import Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from twin.logs.log import Log
from twin.models.fitting.process_model import Identified
from twin.output.log_plots import MODEL_COLOUR, log_trend, with_legend


def models_figure(log: Log, results: Sequence[Identified]) -> Figure:
    title = f"{log.name}: {results[0].model if len(results) == 1 else 'a model for each zone'}"
    figure, panel = log_trend(replace(log, sp=None), title)
    for place, result in enumerate(results):
        panel.plot(result.experiment.time, result.fitted, MODEL_COLOUR, lw=1.5, label=None if place else "Model")
    return with_legend(figure)
