"""A plant that is given as a transfer function from each input to each output."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, combinations, pairwise, product
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from twin.models.errors import InputError
from twin.models.plants.expression import parse_path
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.process import Advance, Equilibrium, NoRestError, Pair, Tap, Values
from twin.models.plants.quantities import NoSpan, Quantity
from twin.models.plants.stated import MAX_SIGNALS, Name, Number, Output, StatedProcess
from twin.models.plants.transfer_function import LinearProcess
from twin.models.tables import suggest
from twin.models.units import SECONDS

MAX_PATHS = 500


class Response(Output):
    start: Number = 0.0
    """Its value while every input is at its own start."""
    paths: Mapping[Name, str] = Field(alias="from", min_length=1, max_length=MAX_SIGNALS)


class _Path(NamedTuple):
    pair: Pair
    process: LinearProcess
    states: slice


class TransferMatrix(StatedProcess):
    """An output's change from its start is the sum of what its paths make of the inputs' changes from theirs."""

    time_unit: Literal["s", "min", "h"] = "s"
    outputs: Mapping[Name, Response] = Field(min_length=1, max_length=MAX_SIGNALS)

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        if self.parameters:
            raise ValueError("parameters: a transfer matrix has none; its numbers stand in its paths")
        if sum(len(output.paths) for output in self.outputs.values()) > MAX_PATHS:
            raise ValueError(f"outputs: they have more paths than the limit of {MAX_PATHS}")
        runaways = {pair: [p for p in model.poles if p.real > 1e-9 * abs(p)] for pair, model in self._models.items()}
        for one, other in combinations(filter(runaways.get, runaways), 2):
            if any(abs(a - b) < 1e-3 * abs(a) for a, b in product(runaways[one], runaways[other])):
                raise ValueError(
                    f"{self._key(one)} and {self._key(other)} have the same unstable pole. Each path runs by itself, "
                    'so no controller could hold both; write the plant with type = "equations"'
                )
        return self

    @cached_property
    def states(self) -> tuple[Quantity, ...]:
        outputs, inputs = list(self.outputs), list(self.inputs)
        return tuple(
            state._replace(name=f"{outputs[path.pair.output]}_{inputs[path.pair.input]}_{state.name}")
            for path in self._paths
            for state in path.process.states
        )

    @cached_property
    def taps(self) -> tuple[Tap, ...]:
        return tuple(Tap(pair.input, model.dead_time) for pair, model in self._models.items())

    def delay(self, pair: Pair) -> float:
        return self._models[pair].dead_time if pair in self._models else 0.0

    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel | None:
        return self._models.get(pair)

    def stepper(self) -> Advance:
        paths = [(path.process.stepper(), path.states) for path in self._paths]

        def advance(state: State, taps: Values, seconds: float) -> State:
            after: list[float] = []
            for (step, own), value in zip(paths, taps, strict=True):
                after += step(state[own], (value,), seconds)
            return after

        return advance

    def measure(self, state: State, taps: Values) -> Values:
        outputs = [output.start for output in self.outputs.values()]
        for pair, process, own in self._paths:
            outputs[pair.output] += process.measure(state[own], ())[0]
        return outputs

    def rest(self, held: Mapping[Pair, float], near: Equilibrium | None = None) -> Equilibrium:
        starts = [each.start for each in self.inputs.values()]
        moves = [value - start for value, start in zip(near.inputs if near else starts, starts, strict=True)]
        origins = [output.start for output in self.outputs.values()]
        wanted = {pair.output: value - origins[pair.output] for pair, value in held.items()}
        if held:
            moves = self._moves_that_hold(wanted, [pair.input for pair in held], moves)
        shares = {pair: self._gain(pair) * moves[pair.input] for pair in self._models}
        before = self.measure(near.state, ()) if near else origins
        for output, name in enumerate(self.outputs):
            if ramps := self._ramps(output):
                slopes = [shares.pop(pair) for pair in ramps]
                if abs(sum(slopes)) > self._rounding(ramps):
                    raise NoRestError(f"outputs.{name} integrates, and does not rest at these inputs")
                level = wanted.get(output, before[output] - origins[output])
                shares[ramps[0]] = level - sum(share for pair, share in shares.items() if pair.output == output)
        states = [path.process.state_at(shares.get(path.pair, 0.0), moves[path.pair.input]) for path in self._paths]
        return Equilibrium(sum(states, ()), tuple(map(sum, zip(starts, moves, strict=True))))

    def _moves_that_hold(self, wanted: Mapping[int, float], free: list[int], moves: list[float]) -> list[float]:
        """An integrating output rests at any value, once the slopes of its paths cancel."""
        import numpy as np

        gains, targets = np.zeros((len(wanted), len(moves))), np.zeros(len(wanted))
        roundings = []
        for row, (output, value) in enumerate(wanted.items()):
            ramps = self._ramps(output)
            targets[row] = 0.0 if ramps else value
            pairs = ramps or [pair for pair in self._models if pair.output == output]
            gains[row, [pair.input for pair in pairs]] = [self._gain(pair) for pair in pairs]
            roundings.append(self._rounding(pairs))
        found = np.array(moves)
        found[free] += np.linalg.lstsq(gains[:, free], targets - gains @ found, rcond=1e-12)[0]
        if (np.abs(gains @ found - targets) > roundings + 1e-9 * np.abs(targets)).any():
            raise NoRestError("no steady state has this value; check that the loop's input can hold it")
        return list(found.tolist())

    def _gain(self, pair: Pair) -> float:
        model = self._models[pair]
        return model.gain if model.num[-1] else 0.0

    def _rounding(self, pairs: list[Pair]) -> float:
        """What may be left of a sum over these paths that should be zero."""
        inputs = list(self.inputs.values())
        ranges = (inputs[pair.input].range or (0.0, 1.0) for pair in pairs)
        return 1e-9 * sum(abs(self._gain(pair)) * (high - low) for pair, (low, high) in zip(pairs, ranges, strict=True))

    def _ramps(self, output: int) -> list[Pair]:
        return [pair for pair, model in self._models.items() if pair.output == output and model.integrators]

    def _key(self, pair: Pair) -> str:
        return f"outputs.{list(self.outputs)[pair.output]}.from.{list(self.inputs)[pair.input]}"

    @cached_property
    def _models(self) -> dict[Pair, LinearModel]:
        """In seconds, each with its input's own dead time added."""
        models, faults, inputs = {}, [], list(self.inputs)
        for place, (output, response) in enumerate(self.outputs.items()):
            for name, text in response.paths.items():
                try:
                    if name not in inputs:
                        raise InputError(f"the plant has no input {name!r}; {suggest(name, inputs)}")
                    if model := parse_path(text, SECONDS[self.time_unit]):
                        dead_time = model.dead_time + self.inputs[name].dead_time
                        models[Pair(place, inputs.index(name))] = replace(model, dead_time=dead_time)
                except InputError as error:
                    faults.append(f"outputs.{output}.from.{name}: {error}")
        if faults:
            raise ValueError("\n".join(faults))
        return models

    @cached_property
    def _paths(self) -> list[_Path]:
        inputs, outputs = list(self.inputs.values()), list(self.outputs.values())
        ends = pairwise(accumulate((len(model.den) for model in self._models.values()), initial=0))
        return [
            _Path(
                pair, LinearProcess(model, NoSpan(unit=outputs[pair.output].unit), 0.0, inputs[pair.input].start), own
            )
            for (pair, model), own in zip(self._models.items(), (slice(*each) for each in ends), strict=True)
        ]
