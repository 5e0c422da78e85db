"""A nonlinear system of python-control as a process."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from pydantic import Field

from twin.models.errors import InputError
from twin.models.plants.integrator import State, integrate
from twin.models.plants.own import MultiLoopPlant, own_plant
from twin.models.plants.own_table import lay_over
from twin.models.plants.plant import Plant
from twin.models.plants.process import Advance, Rates, Values
from twin.models.plants.state_table import WithStateTables
from twin.models.plants.stiff import integrate_stiff
from twin.models.tables import suggest

EXPLICIT_STEPS, STIFF_EVALUATIONS = 200, 10_000
"""The most for one sample."""


class PythonSystem(WithStateTables):
    """Its functions are always given a time of 0, since a steady state needs a plant that does not age."""

    system: Any = Field(exclude=True, repr=False)

    def stepper(self) -> Advance:
        rates, scales = self.rates(), self.scales

        def blame(state: State, taps: Values) -> InputError:
            rates(state, taps)
            return InputError("states: the rates are too large to integrate")

        def advance(state: State, taps: Values, seconds: float) -> State:
            sizes = [scale + abs(value) for scale, value in zip(scales, state, strict=True)]
            try:
                return self._clamped(integrate(rates, sizes, state, taps, seconds, EXPLICIT_STEPS))
            except InputError:
                limits: dict[str, Any] = {"evaluations": STIFF_EVALUATIONS, "states": self.states}
                return self._clamped(integrate_stiff(rates, sizes, state, taps, seconds, blame=blame, **limits))

        return advance

    def rates(self) -> Rates:
        def rates(state: State, taps: Values) -> State:
            found = self._call("update", self.system.dynamics, "states", self.state_tables, state, taps)
            return [
                0.0 if (value <= low and rate < 0) or (value >= high and rate > 0) else rate
                for rate, value, (low, high) in zip(found, state, self._limits, strict=True)
            ]

        return rates if self.states else lambda state, taps: ()

    def measure(self, state: State, taps: Values) -> Values:
        return self._call("output", self.system.output, "outputs", self.outputs, state, taps)

    @cached_property
    def _limits(self) -> list[tuple[float, float]]:
        return [state.range or (-math.inf, math.inf) for state in self.states]

    @cached_property
    def _params(self) -> dict[str, float]:
        """Those that differ from the system's own, so that a count among its `params` stays an integer."""
        own = self.system.params
        return {key: self.values[_name(key)] for key in _numbers(own) if self.values[_name(key)] != own[key]}

    def _clamped(self, state: State) -> State:
        return [min(max(value, low), high) for value, (low, high) in zip(state, self._limits, strict=True)]

    def _call(
        self, kind: str, function: Callable[..., Any], table: str, names: Mapping[str, Any], state: State, taps: Values
    ) -> list[float]:
        try:
            with np.errstate(all="ignore"):
                given = function(0.0, np.array(self._clamped(state)), np.array(taps, dtype=float), self._params)
                found: list[float] = np.where(given.imag == 0, given.real, math.nan).astype(float).tolist()
        except Exception as error:  # it is the user's own code
            raise InputError(f"{table}: the system's {kind} function raised {error!r:.200}") from error
        if len(found) != len(names):
            raise InputError(f"{table}: the system has {len(names)}, but its {kind} function gives {len(found)}")
        for name, value in zip(names, found, strict=True):
            if not math.isfinite(value):
                where = ", ".join(f"{each} = {at:g}" for each, at in zip(self.state_tables, state, strict=True))
                raise InputError(
                    f"{table}.{name}: the system's {kind} function gives {value} at {where or 'rest':.200}"
                )
        return found


def system_plant(system: Any, changes: Mapping[str, Any]) -> Plant | MultiLoopPlant:
    """Of a `control.NonlinearIOSystem`, with keywords that give what a plant's file would."""
    if not system.isctime():
        raise InputError("a python-control system should be continuous in time")
    if None in (system.nstates, system.ninputs, system.noutputs) or not (system.ninputs and system.noutputs):
        raise InputError("give the system its `inputs`, `outputs` and `states`, by name or by number")
    parameters = _numbers(system.params)
    labels = {
        "inputs": system.input_labels,
        "outputs": system.output_labels,
        "states": system.state_labels,
        "parameters": list(parameters),
    }
    given = {**changes, **{table: _by_name(table, labels[table], changes.get(table, {})) for table in labels}}
    for name, state in given["states"].items():
        given["states"][name] = state if isinstance(state, Mapping) else {"start": state}
    inputs, outputs, states = (list(map(_name, labels[table])) for table in ("inputs", "outputs", "states"))
    base: dict[str, Any] = {
        "type": "nlsys",
        "name": "nlsys" if re.fullmatch(r"sys\[\d+\]", system.name) else system.name,
        "inputs": {name: {} for name in inputs},
        "outputs": {name: {} for name in outputs},
        "states": {name: {"start": 0.0} for name in states},
        "parameters": {_name(key): value for key, value in parameters.items()},
    }
    if "loops" not in given and len(inputs) == len(outputs) == 1:
        base["loops"] = {outputs[0]: {"pv": outputs[0], "mv": inputs[0]}}
    table = {**lay_over(base, given), "system": system}
    _check_for_gaps(table, inputs[0], outputs[0])
    return own_plant(PythonSystem, table)


def _check_for_gaps(table: Mapping[str, Any], mv: str, pv: str) -> None:
    """What a python-control system does not know about itself."""
    gaps = [] if "sample_time" in table else ["sample_time=1, in seconds"]
    if unset := [name for name, each in table["inputs"].items() if each == {}]:
        gaps.append(f"inputs={ {name: {'range': [0, 100], 'start': 50} for name in unset} }")
    if all(each == {} for each in table["outputs"].values()):
        gaps.append(f"outputs={ {pv: {'range': [0, 100]}} }")
    if "loops" not in table:
        gaps.append(f"loops={ {pv: {'pv': pv, 'mv': mv}} }")
    if gaps:
        raise InputError("\n".join(["a nonlinear system also needs these keywords, with your own values:", *gaps]))


def _by_name(table: str, labels: Sequence[str], given: Any) -> dict[str, Any]:
    names = list(map(_name, labels))
    if len(set(names)) < len(names):
        raise InputError(f"{table}: two of the system's names differ only in their punctuation; rename one")
    if not isinstance(given, Mapping):
        raise InputError(f"{table}: should be a dict by the system's names, which are {', '.join(names) or 'none'}")
    for label in given:
        if _name(label) not in names:
            raise InputError(f"{table}: the system has no {label!r:.60}; {suggest(str(label)[:60], names)}")
    return {_name(label): value for label, value in given.items()}


def _numbers(params: Mapping[Any, Any]) -> dict[str, float]:
    """The others, such as arrays, reach the system as they are."""
    return {
        key: float(value)
        for key, value in params.items()
        if isinstance(key, str) and isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    }


def _name(label: Any) -> str:
    """python-control calls a signal that has no name `u[0]`, which becomes `u0`."""
    return re.sub(r"\W|^(?=\d)", "_", re.sub(r"\[(\d+)\]", r"\1", str(label)))
