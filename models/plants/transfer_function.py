"""A plant that is given as a transfer function with dead time."""

import math
from collections.abc import Mapping
from functools import cache, cached_property
from operator import mul
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from twin.models.plants.builtin import BuiltinPlant, BuiltinProcess
from twin.models.plants.expression import parse_transfer_function
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import MAX_ORDER, LinearModel, Polynomial
from twin.models.plants.plant import Rest
from twin.models.plants.process import Advance, Equilibrium, Pair, Values
from twin.models.plants.quantities import NoSpan, Quantity, Span
from twin.models.tables import Table
from twin.models.units import In

RUNAWAY = 1e30
"""An unstable plant stops here, short of where floats overflow."""

Coefficients = Annotated[Polynomial, Field(min_length=1, max_length=MAX_ORDER + 1)]


class TransferFunctionParameters(Table):
    gain_factor: float = Field(default=1.0, gt=0, le=1e6, description="Multiplies the gain")


class TransferFunction(BuiltinPlant):
    """PV - operating_point = gain_factor num(s) / den(s) exp(-dead_time s) (MV - operating_mv)

    The key `transfer_function` gives num, den and dead_time as typed text.
    """

    pv: Span = Field(default_factory=NoSpan)
    mv: Span = Field(default_factory=NoSpan)
    parameters: TransferFunctionParameters = Field(default_factory=TransferFunctionParameters)
    operating_point: Annotated[float, In("{pv}")] = 0.0
    operating_mv: Annotated[float, In("{mv}")] = 0.0
    sample_time: Annotated[float, Field(gt=0), In("s")] = math.nan
    num: Coefficients
    den: Coefficients

    @model_validator(mode="before")
    @classmethod
    def _read_typed_form(cls, table: Any) -> Any:
        if not isinstance(table, Mapping) or "transfer_function" not in table:
            return table
        rest = dict(table)
        text = rest.pop("transfer_function")
        if not isinstance(text, str):
            raise ValueError('transfer_function should be text, such as "2*exp(-s)/(10s+1)"')
        if "num" in rest or "den" in rest:
            raise ValueError("give either transfer_function, or num and den")
        model = parse_transfer_function(text)
        if model.dead_time and "dead_time" in rest:
            raise ValueError("the dead time is given twice: in transfer_function and as dead_time")
        return {"dead_time": model.dead_time, **rest, "num": model.num, "den": model.den}

    def model_post_init(self, context: Any, /) -> None:
        model = self.linearise(self.operating_point)
        if math.isnan(self.sample_time):
            self.__dict__["sample_time"] = _scan_period(model) if self.has_spans else _fine_period(model)

    @model_validator(mode="after")
    def _has_both_spans_or_none(self) -> Self:
        if isinstance(self.pv, NoSpan) != isinstance(self.mv, NoSpan):
            raise ValueError("give both of pv and mv, or neither")
        self.resting_op()
        return self

    @property
    def continuous(self) -> bool:
        return not self.has_spans and self.sample_time <= _fine_period(self.linearise(self.operating_point))

    @property
    def is_linear(self) -> bool:
        return True

    @cached_property
    def process(self) -> "LinearProcess":
        num = tuple(self.parameters.gain_factor * coefficient for coefficient in self.num)
        model = LinearModel(num, self.den, self.dead_time).checked()
        return LinearProcess(model, self.pv, self.operating_point, self.operating_mv)

    def linearise(self, pv: float) -> LinearModel:
        return self.process.model


class LinearProcess(BuiltinProcess):
    """It is stepped exactly. The last state is what the input adds to the output without a lag."""

    def __init__(self, model: LinearModel, output: Span, resting_output: float, resting_input: float) -> None:
        super().__init__(output, model.dead_time)
        self.model, self._resting_output, self._resting_input = model, resting_output, resting_input

    @property
    def states(self) -> tuple[Quantity, ...]:
        order = len(self.model.den) - 1
        inner = (Quantity(f"x{index + 1}", "", "A state of the observable form") for index in range(order))
        return (*inner, Quantity("direct", self.output.unit, "What the input adds to the PV without a lag"))

    def stepper(self) -> Advance:
        a, b, direct = self._observable_form()
        resting = self._resting_input

        @cache
        def transition(seconds: float) -> list[list[float]]:
            return _hold_equivalent(a, b, seconds)

        def advance(state: State, taps: Values, seconds: float) -> State:
            if not abs(state[0]) < RUNAWAY:
                return state
            change = max(-RUNAWAY, min(taps[0] - resting, RUNAWAY))
            before = [*state[:-1], change]
            return [*[sum(map(mul, row, before)) for row in transition(seconds)], direct * change]

        return advance

    def measure(self, state: State, taps: Values) -> Values:
        return (self._resting_output + (state[0] + state[-1] if len(state) > 1 else state[0]),)

    def rest_at(self, output: float) -> Rest:
        change = (output - self._resting_output) * self.model.den[-1] / self.model.num[-1]
        return Rest(self.state_at(output - self._resting_output, change), self._resting_input + change)

    def state_at(self, rise: float, change: float) -> tuple[float, ...]:
        """The steady state in which the output has risen so far, and the input has changed so much."""
        a, b, direct = self._observable_form()
        first = rise - direct * change
        inner = [first, *(ai * first - bi * change for ai, bi in zip(a, b, strict=True))][: len(a)]
        return (*inner, direct * change)

    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel:
        return self.model

    def _observable_form(self) -> tuple[list[float], list[float], float]:
        """dx[i]/dt = x[i + 1] - a[i] x[0] + b[i] u, and y = x[0] + direct u."""
        model = self.model
        padded = (0.0,) * (len(model.den) - len(model.num)) + model.num
        direct, *num = (coefficient / model.den[0] for coefficient in padded)
        a = [coefficient / model.den[0] for coefficient in model.den[1:]]
        return a, [n - direct * ai for n, ai in zip(num, a, strict=True)], direct


def _hold_equivalent(a: list[float], b: list[float], seconds: float) -> list[list[float]]:
    """The exact step for a held input: a row for each state, over the states and then the input."""
    import numpy as np
    from scipy.linalg import expm

    order = len(a)
    if not order:
        return []
    # In units of its own typical rate the matrix is well scaled, whether the lags are microseconds or days.
    rate = max(abs(ai) ** (1 / (index + 1)) for index, ai in enumerate(a)) or 1 / seconds
    scale = rate ** np.arange(order)
    size = np.abs(b / scale).max() or 1.0
    matrix = np.zeros((order + 1, order + 1))
    matrix[:order, :order] = rate * np.eye(order, k=1)
    matrix[:order, 0] -= a / scale
    matrix[:order, order] = rate * (b / scale) / size
    with np.errstate(all="ignore"):
        step = expm(matrix * seconds)[:order] * scale[:, None] / np.append(scale, rate / size)
    rows: list[list[float]] = np.clip(np.nan_to_num(step, nan=1e100), -1e100, 1e100).tolist()
    return rows


def _fine_period(model: LinearModel) -> float:
    """Short enough to pass for continuous, yet long enough that the slowest lag can be run through."""
    times = model.time_scales
    return _round_down(max(min(times) / (200 if model.dead_time else 1000), max(times) / 200_000))


def _scan_period(model: LinearModel) -> float:
    """What a PLC would be given."""
    times = model.time_scales
    return _round_down(max(min(times) / 10, max(times) / 1000))


def _round_down(seconds: float) -> float:
    digit, exponent = f"{seconds:.6e}".split("e")
    return float(f"{max(step for step in (1, 2, 5) if step <= float(digit))}e{exponent}")
