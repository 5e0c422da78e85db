"""Steps an FMU for model exchange, with the CVode that FMPy ships. It runs in the worker."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from fmpy.sundials import CVodeSolver

TOLERANCE = 1e-9
MAX_STEPS = 100_000
"""Of CVode, within one of ours."""
SAME_TIME = 1e-13
"""As a share of the time. CVode refuses a step that is lost in rounding."""


class Solver:
    def __init__(self, fmu: Any, model: Any, time: float) -> None:
        """The FMU has just been initialised."""
        self._fmu, self._is_fmi2 = fmu, model.fmiVersion == "2.0"
        self._faults: list[BaseException | None] = []
        # An error inside one of CVode's callbacks cannot be raised through it.
        sys.unraisablehook = lambda fault: self._faults.append(fault.exc_value)
        self._leave_event()
        self._cvode = CVodeSolver(
            nx=model.numberOfContinuousStates,
            nz=model.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getDerivatives if self._is_fmi2 else fmu.getContinuousStateDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=SimpleNamespace(apply=lambda _time: None),
            startTime=time,
            relativeTolerance=TOLERANCE,
            maxNumSteps=MAX_STEPS,
        )

    @contextmanager
    def event(self, time: float) -> Iterator[None]:
        """Inputs and parameters may jump inside it."""
        self._fmu.enterEventMode()
        yield
        self._leave_event()
        self._cvode.reset(time)

    def advance(self, time: float, end: float) -> None:
        hair = SAME_TIME * abs(end)
        while end - time > hair:
            until, crossed = min(end, self._next_event), False
            if until - time > hair:
                try:
                    crossed, _, time = self._cvode.step(time, until)
                finally:
                    if self._faults:
                        raise RuntimeError(self._faults[0])
            self._fmu.setTime(time)
            asked, ended = self._fmu.completedIntegratorStep()
            if ended:
                raise RuntimeError("it ended the simulation")
            if crossed or asked or self._next_event - time <= hair:
                time = self._next_event if abs(self._next_event - time) <= hair else time
                self._fmu.setTime(time)
                with self.event(time):
                    pass

    def _leave_event(self) -> None:
        update, again = self._fmu.newDiscreteStates if self._is_fmi2 else self._fmu.updateDiscreteStates, True
        while again:
            again, ended, _, _, is_planned, when = update()
            if ended:
                raise RuntimeError("it ended the simulation")
            self._next_event: float = when if is_planned else float("inf")
        self._fmu.enterContinuousTimeMode()
