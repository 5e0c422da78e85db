"""A scratch instance of an FMU, on which steady states and step responses are found."""

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple, overload

import numpy as np

from twin.fmu.instance import Binding, FmuError, Instance
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.process import Pair, Values
from twin.models.series import Series

IDLE = 2.0
"""Seconds for which the instance waits for the next question. A chart asks dozens in a row."""
LONGEST = 100_000
"""Samples that an FMU has to settle in."""
QUIET = 4000
"""Samples without any movement after which none is expected: the longest dead time that can hide inside an FMU."""


class Stateless(Sequence[float]):
    """The states of an FMU are its own affair, so as a state this has no entries."""

    def __len__(self) -> int:
        return 0

    @overload
    def __getitem__(self, index: int) -> float: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[float]: ...
    def __getitem__(self, index: int | slice) -> float | Sequence[float]:
        return list[float]()[index]


class Tested(NamedTuple):
    response: Series
    model: LinearModel


@dataclass(eq=False)
class Rest(Stateless):
    """A steady state, as the way to it: start with these values, and wait so many samples."""

    inputs: Values
    parameters: Values
    samples: int
    outputs: Values
    balanced: bool = False
    """Whether it rests on a knife's edge, which it leaves in the end."""
    held: Mapping[Pair, float] = field(default_factory=dict)
    tests: dict[Pair, Tested] = field(default_factory=dict)
    """The step tests that were made here, or else at the steady state from which this one was found."""


class Signal(NamedTuple):
    name: str
    range: tuple[float, float] | None
    size: float
    """Its span; or if it has none, its start or 1."""
    is_whole: bool


class Bench(NamedTuple):
    binding: Binding
    period: float
    inputs: Sequence[Signal]
    outputs: Sequence[Signal]
    parameters: Values
    settle: int | None
    """Samples, if the file states how long to wait."""

    @contextmanager
    def trial(self, inputs: Values, samples: int = 0) -> Iterator["Trial"]:
        """A new run, which has had these inputs for so many samples."""
        with _scratch.lock:
            try:
                yield Trial(self, *_scratch.started(self.binding, [*inputs, *self.parameters]), inputs, samples)
            finally:
                _scratch.close_when_idle()


class Trial:
    def __init__(self, bench: Bench, instance: Instance, outputs: Values, inputs: Values, samples: int) -> None:
        self._bench, self._instance = bench, instance
        waited = instance.run([*inputs, *bench.parameters], bench.period, samples)
        self.record: Series = np.array([waited[-1] if waited else outputs])
        """The outputs, with a row for the start and for each sample since."""

    def extend(self, inputs: Values, most: int) -> bool:
        """By a quarter, to no more than so many samples. False if it has that many already."""
        count = min(max(len(self.record) // 4, 8), most + 1 - len(self.record))
        if count > 0:
            rows = self._instance.run([*inputs, *self._bench.parameters], self._bench.period, count, recorded=True)
            self.record = np.concatenate([self.record, rows])
        return count > 0


class _Scratch:
    """It is reset between runs, since some FMUs crash once they have been loaded a thousand times."""

    def __init__(self) -> None:
        self.forget()
        if os.name == "posix":
            os.register_at_fork(after_in_child=self.forget)

    def forget(self) -> None:
        """A fork must not talk to its parent's instance."""
        self.lock = threading.RLock()
        self._instance: Instance | None = None
        self._timer: threading.Timer | None = None

    def started(self, binding: Binding, values: Values) -> tuple[Instance, Values]:
        if self._instance and self._instance.is_open and self._instance.binding == binding:
            with suppress(FmuError):  # not every FMU can be reset
                return self._instance, self._instance.start(values)
        self.close()
        self._instance = Instance(binding)
        return self._instance, self._instance.start(values)

    def close_when_idle(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(IDLE, self._time_out)
        self._timer.daemon = True
        self._timer.start()

    def close(self) -> None:
        with self.lock:
            if self._instance:
                self._instance.close()
            self._instance = None

    def _time_out(self) -> None:
        with self.lock:
            if threading.current_thread() is self._timer:  # or it has been used again while this waited for the lock
                self.close()


_scratch = _Scratch()
close_scratch = _scratch.close
