"""A jacketed, continuously stirred tank reactor with one first-order reaction."""

import math
from functools import cached_property
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from twin.models.errors import InputError
from twin.models.plants.builtin import BuiltinPlant, BuiltinProcess
from twin.models.plants.integrator import State, integrate
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.plant import Rest, Wiring
from twin.models.plants.process import Advance, Equilibrium, Pair, Values
from twin.models.plants.quantities import Quantity, Span
from twin.models.tables import Table
from twin.models.units import In, to_si


class ReactorParameters(Table):
    flow: Annotated[float, Field(gt=0, description="Flow through the reactor"), In("L/s")]
    volume: Annotated[float, Field(gt=0, description="Volume of the contents"), In("L")]
    feed_concentration: Annotated[float, Field(ge=0, description="Reactant in the feed"), In("mol/L")]
    feed_temperature: Annotated[float, Field(description="Temperature of the feed"), In("{pv}")]
    rate_constant: Annotated[float, Field(gt=0, description="The Arrhenius factor k0"), In("1/s")]
    activation_temperature: Annotated[float, Field(gt=0, description="Activation energy over R"), In("K")]
    heat_of_reaction: Annotated[float, Field(description="Heat released; positive if exothermic"), In("J/mol")]
    heat_capacity: Annotated[float, Field(gt=0, description="Density times specific heat"), In("J/(L*K)")]
    ua: Annotated[float, Field(gt=0, description="Heat transfer to the jacket"), In("W/K")]


class _Groups(NamedTuple):
    """The parameters as the equations use them, with temperatures in the PV's unit."""

    dilution: float
    heating: float
    cooling: float
    activation: float
    absolute_zero: float


class Reactor(BuiltinPlant):
    """PV is the temperature, MV that of the jacket."""

    parameters: ReactorParameters

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if self.mv.unit != self.pv.unit:
            raise ValueError("a reactor's mv.unit should be the same as its pv.unit")
        if min(self.mv.low, self.parameters.feed_temperature) <= self.process.groups.absolute_zero:
            raise ValueError("mv.range and feed_temperature should be above absolute zero")
        return self

    @cached_property
    def process(self) -> "ReactorProcess":
        return ReactorProcess(self.parameters, self.pv, self.dead_time)

    @property
    def wiring(self) -> Wiring:
        """Cooling alone cannot stop a runaway, so a trip also cuts the reactant from the feed."""
        return Wiring(Pair(0, 0), on_trip={"feed_concentration": 0.0})

    @property
    def drifting_parameter(self) -> str:
        return "ua"

    @property
    def step_size(self) -> float:
        """One that does not ignite it: the reaction quickens by 15 % at most, and asks a fifth of the spare cooling."""
        if self.typical_step:
            return self.typical_step
        _, heating, cooling, activation, zero = self.process.groups
        start, rest = self.operating_point, self.steady_state(self.operating_point)
        step = min(super().step_size, (start - zero) ** 2 / activation / 7)
        if self.linearise(start).unstable:
            released = heating * self.process.reaction_rate(start) * rest.state[0] * activation / (start - zero) ** 2
            step = min(
                step, max(min(rest.mv - self.mv.low, self.mv.high - rest.mv) / 5 * cooling / released, step / 100)
            )
        return float(f"{step:.2g}")


class ReactorProcess(BuiltinProcess):
    """With the jacket at Tj:

    dC/dt = D (Cf - C) - k C                     k = k0 exp(-Ea / R T),  D = F / V
    dT/dt = D (Tf - T) + J k C + B (Tj - T)      J = dH / rho Cp,  B = UA / V rho Cp
    """

    def __init__(self, reactor: ReactorParameters, temperature: Span, dead_time: float) -> None:
        super().__init__(temperature, dead_time)
        try:
            kelvin, offset = to_si(temperature.unit, "K")
        except ValueError as error:
            raise ValueError(f"a reactor's pv.unit is a temperature, but {error}") from None
        self.reactor = reactor
        self.groups = _Groups(
            dilution=reactor.flow / reactor.volume,
            heating=reactor.heat_of_reaction / reactor.heat_capacity / kelvin,
            cooling=reactor.ua / (reactor.volume * reactor.heat_capacity),
            activation=reactor.activation_temperature / kelvin,
            absolute_zero=-offset / kelvin,
        )

    @property
    def states(self) -> tuple[Quantity, ...]:
        return (
            Quantity("concentration", "mol/L", "Reactant left in the reactor", (0.0, 100.0)),
            Quantity("temperature", self.output.unit, "The true temperature", self.output.range),
        )

    def stepper(self) -> Advance:
        dilution, heating, cooling, activation, zero = self.groups
        reactor, exp = self.reactor, math.exp
        k0, feed, feed_temperature = reactor.rate_constant, reactor.feed_concentration, reactor.feed_temperature
        # A concentration matters by the heat that it can release.
        scales = (self.output.width / max(abs(heating), 1.0), self.output.width)

        def rates(state: State, jacket: float) -> State:
            concentration, temperature = state
            reacting = k0 * exp(activation / (zero - temperature)) * concentration
            return (
                dilution * (feed - concentration) - reacting,
                dilution * (feed_temperature - temperature) + heating * reacting + cooling * (jacket - temperature),
            )

        def advance(state: State, taps: Values, seconds: float) -> State:
            concentration, temperature = integrate(rates, scales, state, taps[0], seconds)
            return concentration if concentration > 0 else 0.0, temperature

        return advance

    def measure(self, state: State, taps: Values) -> Values:
        return state[1:]

    def rest_at(self, output: float) -> Rest:
        dilution, heating, cooling, *_ = self.groups
        k = self.reaction_rate(output)
        concentration = dilution * self.reactor.feed_concentration / (dilution + k)
        surplus = dilution * (self.reactor.feed_temperature - output) + heating * k * concentration
        return Rest((concentration, output), output - surplus / cooling)

    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel:
        (dilution, heating, cooling, activation, zero), (concentration, temperature) = self.groups, rest.state
        k = self.reaction_rate(temperature)
        g = k * concentration * activation / (temperature - zero) ** 2
        (a, b), (c, d) = (-dilution - k, -g), (heating * k, heating * g - dilution - cooling)
        return LinearModel((cooling, -cooling * a), (1.0, -a - d, a * d - b * c), self.dead_time)

    def reaction_rate(self, temperature: float) -> float:
        *_, activation, zero = self.groups
        if temperature <= zero:
            raise InputError(f"{temperature:g} {self.output.unit} is not above absolute zero")
        return self.reactor.rate_constant * math.exp(activation / (zero - temperature))
