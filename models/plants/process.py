"""A process: named inputs, outputs and states, and how they move. It knows nothing of loops."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

from twin.models.errors import InputError
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.quantities import Quantity

Values = Sequence[float]
"""Of the inputs or the outputs, in the order in which the process names them."""

Advance = Callable[[State, Values, float], State]
"""From a state, the values at the taps and a number of seconds, to the state after them."""


Rates = Callable[[State, Values], State]
"""From a state and the values at the taps to the time derivatives of the states."""


class NoRestError(InputError):
    """A search for a steady state found none."""


class Tap(NamedTuple):
    """An input as the equations see it, after its dead time."""

    input: int
    dead_time: float


class Pair(NamedTuple):
    """An output and an input that moves it, by their places."""

    output: int
    input: int


class Equilibrium(NamedTuple):
    state: State
    inputs: Values


class Process(ABC):
    """Whatever a user can put right, such as a rate that is not a number, raises InputError."""

    is_external: ClassVar[bool] = False
    """Whether it runs in another program. Its state then cannot be copied or set, and a step may take long."""
    survey_points: ClassVar[int] = 160
    """The most linear models that are worth working out across a loop's range."""

    @property
    def fixed_parameters(self) -> frozenset[str]:
        """Those that can be chosen for a run, but cannot change during it."""
        return frozenset()

    @property
    @abstractmethod
    def states(self) -> tuple[Quantity, ...]:
        """What the entries of a state are."""

    @property
    @abstractmethod
    def taps(self) -> tuple[Tap, ...]:
        """One for each input, unless an input reaches the outputs after different dead times."""

    @abstractmethod
    def stepper(self) -> Advance:
        """The equations, bound to the parameters once so that each sample is quick."""

    @abstractmethod
    def measure(self, state: State, taps: Values) -> Values:
        """The outputs that perfect sensors give."""

    @abstractmethod
    def rest(self, held: Mapping[Pair, float], near: Equilibrium | None = None) -> Equilibrium:
        """A steady state. The input of each pair holds its output at that value, even from beyond its range.

        The other inputs stay as they are in `near`, where the search begins; by default, at their start.
        """

    @abstractmethod
    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel | None:
        """The response to small changes around a steady state; None if the input does not move the output."""

    def delay(self, pair: Pair) -> float:
        """The dead time from the input to the output."""
        return self.taps[pair.input].dead_time

    def sizes(self, state: State) -> Values | None:
        """What is usual for each state, around this one. None where the PV's span is as good a guide."""
        return None

    def begin(self, start: Equilibrium) -> State:
        """The state for a new simulation."""
        return start.state

    def end(self, state: State) -> None:  # noqa: B027
        """Give back whatever `begin` took."""

    def tapped(self, inputs: Values) -> list[float]:
        """The values at the taps once the inputs have stood for long."""
        return [inputs[tap.input] for tap in self.taps]
