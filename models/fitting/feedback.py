"""Signs that a controller moved the input."""

import numpy as np

from twin.models.fitting.experiment import Experiment
from twin.models.fitting.linear_fit import Fit
from twin.models.series import Series

UNEXCITED = (
    "the OP seems only to answer the PV, so the model may show the controller and not the plant, even in its sign; "
    "record a step of the set point or of the OP"
)


def shows_controller(fit: Fit, setpoint: Series | None) -> bool:
    """Whether nothing but the PV moved the input, and the model is no close fit in which the PV comes second."""
    experiment, model = fit.run.experiment, fit.models[0]
    if fit.share() > 0.9 and model.delay + (model.tau or np.inf) > 2 * experiment.spacing:
        return False
    if setpoint is not None and not np.ptp(setpoint) and experiment.may_be_closed:
        return True
    return int(np.count_nonzero(np.diff(experiment.input))) > 20 and _answers_pv(experiment)


def _answers_pv(experiment: Experiment) -> bool:
    """Whether a PID law with a fixed set point gives the input."""
    known = np.isfinite(experiment.pv)
    time, values = experiment.time[known], experiment.input[known]
    pv = experiment.measured - experiment.measured.mean()
    terms = [np.ones(len(pv)), time - time[0], np.cumsum(pv * np.gradient(time)), pv, np.r_[pv[0], pv[:-1]]]
    columns = np.column_stack([term / (np.linalg.norm(term) or 1.0) for term in terms])
    left = values - columns @ np.linalg.lstsq(columns, values)[0]
    return bool(np.var(left) < 0.1 * np.var(values) and np.var(np.diff(left)) < 0.5 * np.var(np.diff(values)))
