"""Finds the expression that failed, by working them out again one at a time."""

import math
from collections.abc import Callable, Mapping, Sequence

from twin.models.errors import InputError
from twin.models.plants.equations.compiler import evaluate
from twin.models.plants.equations.functions import CALLS
from twin.models.plants.equations.grammar import names_in
from twin.models.plants.equations.system import Formula, System
from twin.models.plants.integrator import State
from twin.models.plants.process import Values

SHOWN = 8
"""The most values that a message lists."""


def blame(system: System, parameters: Mapping[str, float], state: State, taps: Values) -> InputError:
    values = {**system.constants, **parameters, **dict(zip(system.inputs, map(float, taps), strict=True))}
    for name, value, (low, high) in zip(system.states, state, system.limits, strict=True):
        if not math.isfinite(value):
            return InputError(f"states.{name}: it has run away, and is no finite number")
        values[name] = low if low is not None and value < low else high if high is not None and value > high else value
    results = [*system.rates, *system.outputs]
    for formula in system.needed_by(results):
        try:
            values[formula.name] = _value(system, formula, values)
        except InputError as error:
            return error
    for formula in results:
        try:
            _value(system, formula, values)
        except InputError as error:
            return error
    return InputError("states: the rates are too large to integrate")


def _value(system: System, formula: Formula, values: Mapping[str, float]) -> float:
    names, remedy = names_in(formula.tree), ""
    try:
        if math.isfinite(value := evaluate(formula.tree, values, _TELLING)):
            return value
        cause = "the result is not a number (NaN)" if math.isnan(value) else "the result overflows"
    except ZeroDivisionError:
        cause = "division by zero"
    except InputError as error:
        cause = str(error)
        if below := [name for name in _negative_states(system, values) if name in names]:
            remedy = f"; if {below[0]} cannot be negative, give it min = 0"
    where = ", ".join(f"{name} = {values[name]:g}" for name in _telling_first(system, names)[:SHOWN])
    raise InputError(f"{formula.key}: {cause}{f', where {where}' if where else ''}{remedy}")


def _negative_states(system: System, values: Mapping[str, float]) -> list[str]:
    return [name for name in system.states if values[name] < 0]


def _telling_first(system: System, names: Sequence[str]) -> list[str]:
    """What moves comes before the parameters."""
    return sorted((name for name in names if name not in system.constants), key=lambda name: name in system.parameters)


def _telling(name: str, call: Callable[..., float]) -> Callable[..., float]:
    def told(*arguments: float) -> float:
        try:
            return call(*arguments)
        except (OverflowError, ValueError) as error:
            numbers = [f"{each:g}" for each in arguments]
            shown = "({})^{}".format(*numbers) if name == "power" else f"{name}({', '.join(numbers)})"
            cause = "overflows" if isinstance(error, OverflowError) else "is not defined"
            raise InputError(f"{shown} {cause}") from None

    return told


_TELLING = {name: _telling(name, function.call) for name, function in CALLS.items()}
