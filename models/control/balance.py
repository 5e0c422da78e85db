"""The output that holds a PV: the model's, and what the loop has been seen to need beyond that."""

import math
from collections import deque
from contextlib import suppress
from functools import cached_property
from itertools import groupby, islice
from typing import NamedTuple

from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription
from twin.models.plants.plant import Plant
from twin.models.plants.stand_in import stand_in
from twin.models.signals import AUTO, SAFE, Mode

LEAST_SAMPLES, AVERAGED, MAX_UNREAD = 16, 4, 64
LOOK_INSIDE = (0.0, 0.01, 0.1, 0.5)
"""Shares of the way from the PV to the set point."""
CALM = 3.0
"""Percent of OP. The loop is calm while its output changes by less, and less goes into moving the PV."""
EDGE = 0.01
"""The share of the PV span within which a sensor may be pinned at its end, or a vessel empty or spilling."""

HELD, CLOSING_IN = 0.05, 0.95
"""The error, as a share of the plant's typical step and of the error just before."""
DOUBTED = 10.0
"""Percent of OP. Until Auto has held the PV, a larger change of the bias is put down to a fault."""


class Means(NamedTuple):
    pv: float
    op: float


class Balance:
    """Learns `bias`, in percent of OP, whenever the loop is calm. It covers loads and the errors of the model."""

    def __init__(self, plant: LoopDescription) -> None:
        self.plant = plant
        self._bias: float | None = None
        self._is_sure, self._step = False, plant.step_size
        self._unread: list[tuple[Means, Means]] = []
        self._length = max(LEAST_SAMPLES, round(2 * plant.dead_time / plant.sample_time))
        self._on_their_way: deque[float] = deque(maxlen=round(plant.dead_time / plant.sample_time))
        self._pv, self._op, self._count = 0.0, 0.0, 0
        self._before: Means | None = None

    @property
    def bias(self) -> float | None:
        self._learn()
        return self._bias

    @bias.setter
    def bias(self, bias: float | None) -> None:
        self._bias, self._is_sure, self._unread = bias, bias is not None, []

    def observe(self, sp: float, pv: float | None, op: float | None, mode: Mode) -> None:
        """Nothing is learnt in Safe, since a trip may have cut more than the output."""
        if op is not None:
            self._on_their_way.append(op)
        if pv is None or op is None or mode is SAFE:
            self.interrupt()
            return
        self._pv += pv
        self._op += op
        self._count += 1
        if self._count == self._length:
            before, after = self._before, Means(self._pv / self._length, self._op / self._length)
            self.interrupt()
            self._before = after
            if before and abs(after.op - before.op) < CALM:
                self._note(sp, before, after, mode)

    def interrupt(self) -> None:
        self._pv, self._op, self._count, self._before = 0.0, 0.0, 0, None

    def holding_op(self, pv: float) -> float:
        """It may lie beyond the output's limits."""
        return self._modelled_op(pv) + (self.bias or 0.0)

    def foresee(self, pv: float) -> float:
        """The PV after the dead time, for a plant whose PV is its whole state."""
        plant, outputs = self._stand_in, self._on_their_way
        state, unseen = plant.steady_state(pv).state, [*outputs][:1] * ((outputs.maxlen or 0) - len(outputs))
        advance = plant.stepper()
        for op, alike in groupby((*unseen, *outputs)):
            mv = plant.mv.from_percent(op - (self.bias or 0.0))
            state = advance(state, mv, len(list(alike)) * plant.sample_time)
        return plant.measure(state)

    def nearest(self, pv: float, sp: float) -> float:
        """The PV, or the nearest towards the set point that the model can have. Noise can read below an empty tank."""
        for share in LOOK_INSIDE:
            with suppress(InputError):
                self.plant.holding_mv(near := pv + share * (sp - pv))
                return near
        return sp

    def inertia(self, pv: float) -> float:
        """The output beyond the holding one that moves the PV by one unit a second."""
        model = self.plant.linearise(pv)
        (*_, n1, n0), (*_, d1, d0) = (0.0, *model.num), (0.0, *model.den)
        return (d1 * n0 - d0 * n1) / n0**2 * 100 / self.plant.mv.width

    @cached_property
    def _stand_in(self) -> Plant:
        return stand_in(self.plant)

    def _modelled_op(self, pv: float) -> float:
        return self.plant.mv.to_percent(self.plant.holding_mv(pv))

    def _note(self, sp: float, before: Means, after: Means, mode: Mode) -> None:
        """A stuck valve and a frozen sensor are calm too. A PV that Auto holds, or is bringing in, rules them out."""
        error, (low, high) = abs(sp - after.pv), self.plant.op_limits
        is_sure = mode is AUTO and error < max(HELD * self._step, CLOSING_IN * abs(sp - before.pv))
        if low < after.op < high and (is_sure or not self._is_sure):
            if is_sure and not self._is_sure:
                self._learn()
                self._is_sure = True
            self._unread.append((before, after))
            if len(self._unread) == MAX_UNREAD or self._bias is None:
                self._learn()

    def _learn(self) -> None:
        """From the last few calm times. Asking the model about each as it comes would slow down every run."""
        seen = (bias for pair in reversed(self._unread) if (bias := self._bias_between(*pair)) is not None)
        for bias in reversed([*islice(seen, AVERAGED)]):
            if self._bias is None or abs(bias - self._bias) < (math.inf if self._is_sure else DOUBTED):
                is_near = self._bias is not None and abs(bias - self._bias) < CALM
                self._bias = (bias + (self._bias or 0.0)) / 2 if is_near else bias
        self._unread.clear()

    def _bias_between(self, before: Means, after: Means) -> float | None:
        pv, op = (before.pv + after.pv) / 2, (before.op + after.op) / 2
        edge, (low, high) = EDGE * self.plant.pv.width, self.plant.sp_limits
        with suppress(InputError):  # the model has no such state
            moving = self.inertia(pv) * (after.pv - before.pv) / (self._length * self.plant.sample_time)
            if abs(moving) < CALM and low + edge < pv < high - edge:
                self.plant.holding_mv(pv + edge)
                return op - moving - self._modelled_op(pv)
        return None
