"""One tank whose cross-section changes with height, drained through a valve."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.models.errors import InputError
from twin.models.plants.builtin import BuiltinPlant, BuiltinProcess
from twin.models.plants.integrator import State, integrate
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.plant import Rest
from twin.models.plants.process import Advance, Equilibrium, Pair, Values
from twin.models.plants.quantities import Quantity, Span
from twin.models.tables import Table
from twin.models.units import In, to_si

FASTEST_LAG = 1e-3
"""Seconds. The level never closes in on its balance faster, which bounds the stiffness of a nearly empty tank."""
AT_BALANCE = 1e-8
"""The share of the height within which the level has arrived."""

DIMENSIONS = {
    "cylinder": {"radius"},
    "cone": {"top_radius"},
    "frustum": {"bottom_radius", "top_radius"},
    "annulus": {"radius", "bottom_radius", "top_radius"},
    "sphere": {"radius"},
}

Radius = Annotated[float | None, Field(ge=0), In("{pv}")]


class TankParameters(Table):
    shape: Literal["cylinder", "cone", "frustum", "annulus", "sphere"]
    height: Annotated[float, Field(gt=0, description="The level at which the tank overflows"), In("{pv}")]
    radius: Radius = Field(default=None, description="Radius of the cylinder or sphere, or of an annulus's outer wall")
    bottom_radius: Radius = Field(default=None, description="Radius of the cone at level zero")
    top_radius: Radius = Field(default=None, description="Radius of the cone at the full height")
    valve_exponent: float = Field(default=0.5, ge=0.1, le=2, description="Outflow goes with the head to this power")
    valve_coefficient: Annotated[
        float, Field(gt=0, description="Outflow at a head of one unit"), In("({mv})/({pv})^{valve_exponent}")
    ]
    outlet_depth: Annotated[float, Field(ge=0, description="How far the valve is below level zero"), In("{pv}")] = 0.0

    @model_validator(mode="after")
    def _encloses_a_volume(self) -> Self:
        given = {name for name in DIMENSIONS["annulus"] if getattr(self, name) is not None}
        if given != DIMENSIONS[self.shape]:
            raise ValueError(f"the shape {self.shape!r} takes exactly {', '.join(sorted(DIMENSIONS[self.shape]))}")
        middle = self.area(self.height / 2)
        if middle <= 0 or min(self.area(0), self.area(self.height)) < -1e-9 * middle:
            raise ValueError(f"these dimensions leave the {self.shape} no room for liquid at some level")
        return self

    def area_polynomial(self) -> tuple[float, float, float]:
        """Every shape's cross-section is a + b h + c h^2."""
        radius, bottom = self.radius or 0.0, self.bottom_radius or 0.0
        slope = ((self.top_radius or 0.0) - bottom) / self.height
        if self.shape == "sphere":
            return 0.0, 2 * math.pi * radius, -math.pi
        a, b, c = math.pi * bottom**2, 2 * math.pi * bottom * slope, math.pi * slope**2
        return (a, b, c) if self.radius is None else (math.pi * radius**2 - a, -b, -c)

    def area(self, level: float) -> float:
        a, b, c = self.area_polynomial()
        return a + level * (b + level * c)

    def outflow(self, level: float) -> float:
        return self.valve_coefficient * math.pow(level + self.outlet_depth, self.valve_exponent)


class Tank(BuiltinPlant):
    """PV is the level, MV the inflow."""

    parameters: TankParameters

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if not 0 <= self.operating_point <= self.process.tank.height:
            raise ValueError("operating_point should be between 0 and the tank's height")
        return self

    @cached_property
    def process(self) -> "TankProcess":
        return TankProcess(self.parameters, self.pv, self.mv.unit, self.dead_time)

    @property
    def drifting_parameter(self) -> str:
        return "valve_coefficient"


class TankProcess(BuiltinProcess):
    """area(h) dh/dt = inflow - valve_coefficient (h + outlet_depth)^valve_exponent"""

    def __init__(self, tank: TankParameters, level: Span, flow_unit: str, dead_time: float) -> None:
        super().__init__(level, dead_time)
        self.tank = tank
        try:
            self._to_volume = to_si(flow_unit, "m^3/s")[0] / to_si(level.unit, "m")[0] ** 3
            """One unit of flow in cubed units of level per second."""
        except ValueError as error:
            raise ValueError(f"a tank's pv.unit is a length and its mv.unit a flow, but {error}") from None

    @property
    def states(self) -> tuple[Quantity, ...]:
        return (Quantity("level", self.output.unit, "The true level", (0.0, self.tank.height)),)

    def stepper(self) -> Advance:
        tank, to_volume = self.tank, self._to_volume
        height, depth, valve, exponent = tank.height, tank.outlet_depth, tank.valve_coefficient, tank.valve_exponent
        a, b, c = (coefficient / to_volume for coefficient in tank.area_polynomial())
        arrived, scales = AT_BALANCE * height, (height,)
        balance = 0.0

        def rates(state: State, inflow: float) -> State:
            level = state[0]
            gap = balance - level
            if -arrived < gap < arrived:
                return (0.0,)
            if 0 <= level <= height:
                surplus = inflow - valve * (level + depth) ** exponent
                area = a + level * (b + level * c)
                if abs(surplus) * FASTEST_LAG < abs(gap) * area:
                    return (surplus / area,)
            return (gap / FASTEST_LAG,)

        def advance(state: State, taps: Values, seconds: float) -> State:
            # The level heads for where outflow matches inflow, or for the floor or the rim if that lies beyond them.
            nonlocal balance
            inflow = taps[0]
            balance = (inflow / valve) ** (1 / exponent) - depth if inflow > 0 else 0.0
            balance = height if balance > height else balance if balance > 0 else 0.0
            level = integrate(rates, scales, state, inflow, seconds)[0]
            return (0.0 if level < arrived else height if level > height - arrived else level,)

        return advance

    def measure(self, state: State, taps: Values) -> Values:
        return state

    def rest_at(self, output: float) -> Rest:
        if not 0 <= output <= self.tank.height:
            raise InputError(f"the tank has no level of {output:g} {self.output.unit}")
        return Rest((output,), self.tank.outflow(output))

    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel:
        tank, ((level,), (flow,)) = self.tank, rest
        if flow == 0 or tank.area(level) <= 0:
            raise InputError(f"the tank has no linear model at {level:g} {self.output.unit}; choose a level inside it")
        gain = (level + tank.outlet_depth) / (tank.valve_exponent * flow)
        return LinearModel((gain,), (gain * tank.area(level) / self._to_volume, 1.0), self.dead_time)
