"""`type = "fmu"`"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from twin.fmu.bench import Bench, Rest, Signal, Stateless
from twin.fmu.description import MAX_ELEMENTS, Description, Variable, plain, read_description
from twin.fmu.holding import hold
from twin.fmu.instance import Binding, Instance
from twin.fmu.settling import EXACT, ROUGH, settle
from twin.fmu.step_test import linear_model
from twin.models.errors import InputError
from twin.models.plants.delay import split_dead_time
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.process import Advance, Equilibrium, Pair, Values
from twin.models.plants.quantities import Quantity
from twin.models.plants.stated import MAX_PARAMETERS, MAX_SIGNALS, Input, Name, Output, Parameter, StatedProcess
from twin.models.tables import suggest
from twin.models.units import In

MAX_SETTLING_SAMPLES = 10_000_000


class FmuInput(Input):
    variable: str | None = None


class FmuOutput(Output):
    variable: str | None = None


class FmuParameter(Parameter):
    variable: str | None = None


@dataclass(eq=False)
class Running(Stateless):
    instance: Instance
    rest: Rest
    outputs: Values = ()
    has_stepped: bool = False


class Fmu(StatedProcess):
    is_external: ClassVar[bool] = True
    survey_points: ClassVar[int] = 10

    file: str
    inputs: Mapping[Name, FmuInput] = Field(min_length=1, max_length=MAX_SIGNALS)
    outputs: Mapping[Name, FmuOutput] = Field(min_length=1, max_length=MAX_SIGNALS)
    parameters: Mapping[Name, FmuParameter] = Field(default_factory=dict, max_length=MAX_PARAMETERS)
    settle: Annotated[float | None, Field(ge=0), In("s")] = None
    """The plant time that it runs for before the start. By default, until it is at rest."""
    time_limit: Annotated[float, Field(gt=0, le=86_400), In("s")] = 10.0
    """Of each call, by the clock."""

    @model_validator(mode="after")
    def _suits_its_file(self) -> Self:
        try:
            described = self._described
        except InputError as error:
            raise ValueError(f"file: {error}") from None
        if faults := [*self._variable_faults(described.variables), *self._timing_faults(described)]:
            raise ValueError("\n".join(faults))
        return self

    @property
    def states(self) -> tuple[Quantity, ...]:
        return ()

    @cached_property
    def fixed_parameters(self) -> frozenset[str]:
        variables = self._binding.settable[len(self.inputs) :]
        return frozenset(name for name, each in zip(self.parameters, variables, strict=True) if not each.is_tunable)

    def rest(self, held: Mapping[Pair, float], near: Equilibrium | None = None) -> Equilibrium:
        bench, tolerance = self._bench, ROUGH if near else EXACT
        inputs = list(near.inputs) if near else [each.start for each in self.inputs.values()]
        found = near.state if near else None
        if not isinstance(found, Rest) or (list(found.inputs), found.parameters) != (inputs, bench.parameters):
            found = settle(bench, inputs, tolerance, may_balance=True)
        found = hold(bench, held, found, tolerance) if held else found
        return Equilibrium(found, tuple(found.inputs))

    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel | None:
        found = self.rest({}, rest).state
        assert isinstance(found, Rest)
        model = linear_model(self._bench, found, pair)
        return model and replace(model, dead_time=model.dead_time + self.delay(pair))

    def begin(self, start: Equilibrium) -> State:
        assert isinstance(start.state, Rest)
        running = Running(Instance(self._binding), start.state)
        self._bring_to_rest(running)
        return running

    def stepper(self) -> Advance:
        parameters, first = list(self.values.values()), len(self.inputs)
        fixed = [(place, name) for place, name in enumerate(self.parameters) if name in self.fixed_parameters]

        def advance(state: State, taps: Values, seconds: float) -> State:
            assert isinstance(state, Running)
            for place, name in fixed:
                if state.instance.values[first + place] != parameters[place]:
                    if state.has_stepped:
                        raise InputError(f"parameters.{name}: the FMU does not let it change while it runs")
                    self._bring_to_rest(state)
            state.has_stepped = True
            (state.outputs,) = state.instance.run([*taps, *parameters], seconds)
            return state

        return advance

    def measure(self, state: State, taps: Values) -> Values:
        assert isinstance(state, Rest | Running)
        return state.outputs

    def end(self, state: State) -> None:
        if isinstance(state, Running):
            state.instance.close()

    def _bring_to_rest(self, running: Running) -> None:
        """A tunable parameter that has changed since the rest was found acts from the first step, as in any plant."""
        rest, named = running.rest, zip(self.values.items(), running.rest.parameters, strict=True)
        values = [*rest.inputs, *(new if name in self.fixed_parameters else old for (name, new), old in named)]
        outputs = running.instance.start(values)
        running.outputs = [outputs, *running.instance.run(values, self.sample_time, rest.samples)][-1]

    @cached_property
    def _described(self) -> Description:
        return read_description(Path(self.file))

    @cached_property
    def _binding(self) -> Binding:
        inputs, parameters, outputs = (
            tuple(self._described.variables[each.variable or name] for name, each in table.items())
            for table in (self.inputs, self.parameters, self.outputs)
        )
        return Binding(self.file, self._described.token, inputs + parameters, outputs, self.time_limit)

    @cached_property
    def _bench(self) -> Bench:
        def signal(name: str, stated: Output, variable: Variable) -> Signal:
            size = stated.range[1] - stated.range[0] if stated.range else abs(getattr(stated, "start", 0.0)) or 1.0
            return Signal(name, stated.range, size, not variable.is_real)

        binding = self._binding
        inputs = list(map(signal, self.inputs, self.inputs.values(), binding.settable))
        outputs = list(map(signal, self.outputs, self.outputs.values(), binding.read))
        samples = None if self.settle is None else math.ceil(self.settle / self.sample_time - 1e-9)
        return Bench(binding, self.sample_time, inputs, outputs, list(self.values.values()), samples)

    def _variable_faults(self, variables: Mapping[str, Variable]) -> Iterator[str]:
        taken: dict[tuple[str, int, int], str] = {}
        for kind in ("inputs", "parameters", "outputs"):
            for name, stated in getattr(self, kind).items():
                key, wanted = f"{kind}.{name}", stated.variable or name
                if fault := _unfit(kind, wanted, variables):
                    yield f"{key}: {fault}"
                elif kind != "outputs":
                    variable = variables[wanted]
                    if (other := taken.setdefault((variable.type, variable.reference, variable.place), key)) != key:
                        yield f"{key}: {other} sets the same variable of the FMU"

    def _timing_faults(self, described: Description) -> Iterator[str]:
        inner = described.inner_step
        if inner and inner > 0 and split_dead_time(self.sample_time, inner)[1]:
            yield f"sample_time: it should be a multiple of the FMU's own step, {inner:g} s"
        if (self.settle or 0) > MAX_SETTLING_SAMPLES * self.sample_time:
            yield f"settle: it is longer than the limit of {MAX_SETTLING_SAMPLES:,} samples"
        for name, stated in self.inputs.items():
            odd = split_dead_time(stated.dead_time, self.sample_time)[1]
            if odd and described.even_steps:
                yield f"inputs.{name}.dead_time: the FMU takes steps of one size only, so make it whole samples"
            elif odd and inner and inner > 0 and split_dead_time(odd, inner)[1]:
                yield f"inputs.{name}.dead_time: it should be a multiple of the FMU's own step, {inner:g} s"


def _unfit(kind: str, name: str, variables: Mapping[str, Variable]) -> str | None:
    shown, variable = f"{name!r:.80}", variables.get(name)
    if variable is None:
        if element := next((other for other in variables if other.startswith(f"{name}[")), None):
            return f'{shown} is an array; name one element, as variable = "{plain(element)}"'
        hint = suggest(name[:80], variables)
        hint = plain(hint) if len(hint) < 200 else "`twin plants FILE.fmu` lists them"
        return f"the FMU has no variable {shown}; {hint}"
    if not variable.size:
        return f"{shown} is an array that is empty or has more than the limit of {MAX_ELEMENTS:,} elements"
    if not variable.is_number:
        return f"{shown} is of the type {variable.type}; only numbers and Booleans can be used"
    if kind == "inputs" and not variable.is_tunable:
        return f"{shown} is neither an input of the FMU nor a tunable parameter"
    if kind == "parameters" and not variable.is_settable:
        return f"the FMU does not let {shown} be set"
    return None
