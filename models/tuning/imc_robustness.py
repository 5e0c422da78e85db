"""How robust internal model control is. It is no PID, so it has no open loop to judge."""

import math
from typing import Any

import numpy as np

from twin.models.control.internal_model import inverse
from twin.models.plants.linear_model import LinearModel
from twin.models.tuning.open_loop import frequency_grid
from twin.models.tuning.robustness import peak


def ideal_sensitivity(model: LinearModel, lam: float) -> float:
    """Ms with a perfect model."""
    q = inverse(model, lam)

    def sensitivity(frequency: Any) -> Any:
        s = 1j * frequency
        with np.errstate(all="ignore"):
            response = np.polyval(model.num, s) / np.polyval(q.den, s)
        return abs(1 - response * np.exp(-model.dead_time * s))

    return peak(sensitivity, frequency_grid(np.array([*model.zeros, -1 / lam]), model.dead_time))


def holds(model: LinearModel, lam: float, actual: LinearModel) -> bool:
    """Whether the controller for one model is stable on another plant, by Nyquist's count on 1 + q (actual - model)."""
    q = inverse(model, lam)
    roots = np.array([*actual.poles, *actual.zeros, *model.poles, *q.poles])
    frequency = frequency_grid(roots, max(actual.dead_time, model.dead_time))
    turned = np.unwrap(np.angle(1 + q.response(frequency) * (actual.response(frequency) - model.response(frequency))))
    return bool(round((turned[-1] - turned[0]) / math.pi) == sum(pole.real > 0 for pole in actual.poles))
