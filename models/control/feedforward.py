"""Acting on a measured disturbance before it reaches the PV."""

import math
from collections import deque
from collections.abc import Sequence

from twin.models.design import Resolved
from twin.models.plants.description import LoopDescription


class FeedforwardPath:
    """It gives changes of the output, which the controller takes as its own. So no limit or mode leaves an offset."""

    def __init__(self, design: Resolved, plant: LoopDescription) -> None:
        period, lag = plant.sample_time, design.feedforward_lag or 0.0
        self._place = [each.name for each in plant.free_inputs].index(design.feedforward or "")
        self._gain = (design.feedforward_gain or 0.0) * 100 / plant.mv.width
        self._share = -math.expm1(-period / lag) if lag else 1.0
        self._lead, self._lag = (design.feedforward_lead or 0.0) / period, lag / period
        self._on_their_way: deque[float] = deque(maxlen=round((design.feedforward_delay or 0.0) / period) + 1)
        self._lagged = self._given = math.nan

    def change(self, inputs: Sequence[float]) -> float:
        """In percent, for the coming sample: the mean of the lead-lag's answer to the input as it is held."""
        if self._place >= len(inputs) or not math.isfinite(inputs[self._place]):
            return 0.0
        self._on_their_way.append(inputs[self._place])
        value = self._on_their_way[0]
        if math.isnan(self._given):
            self._lagged = self._given = value
        move = self._share * (value - self._lagged)
        self._lagged += move
        before, self._given = self._given, value + (self._lead - self._lag) * move
        return self._gain * (self._given - before)
