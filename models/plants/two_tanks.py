"""A pumped tank that drains into a second one."""

import math
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from twin.models.errors import InputError
from twin.models.plants.builtin import BuiltinPlant, BuiltinProcess
from twin.models.plants.integrator import State, integrate
from twin.models.plants.linear_model import LinearModel, multiply
from twin.models.plants.plant import Rest
from twin.models.plants.process import Advance, Equilibrium, Pair, Values
from twin.models.plants.quantities import Quantity, Span
from twin.models.tables import Table
from twin.models.units import In

PUDDLE = 1e-5
"""Below this share of the height, outflow goes with the level and not its root, whose slope at zero is infinite."""

Outlet = Annotated[float, Field(gt=0), In("({pv})^0.5/s")]
Height = Annotated[float, Field(gt=0), In("{pv}")]


class TwoTanksParameters(Table):
    measured: Literal["upper", "lower"] = "lower"
    pump_gain: Annotated[
        float, Field(gt=0, description="Rise of the upper level per unit of MV"), In("({pv})/s/({mv})")
    ]
    pump_dead_zone: Annotated[float, Field(description="The MV below which nothing is pumped"), In("{mv}")] = 0.0
    upper_outlet: Outlet = Field(description="Fall of the upper level at a head of one unit")
    lower_outlet: Outlet = Field(description="Fall of the lower level at a head of one unit")
    upper_height: Height = Field(description="The level at which the upper tank overflows")
    lower_height: Height = Field(description="The level at which the lower tank overflows")
    area_ratio: float = Field(default=1.0, gt=0, description="Cross-section of the upper tank over that of the lower")
    spill_share: float = Field(default=0.0, ge=0, le=1, description="The share of the spill that lands below")
    sensor_offset: Annotated[float, Field(description="What the sensor reads in an empty tank"), In("{pv}")] = 0.0
    sensor_low_slope: float = Field(default=1.0, gt=0, description="The sensor's slope below its knee; above, it is 1")
    sensor_knee: float = Field(default=0.5, ge=0, le=1, description="The reading at the knee, as a share of the range")


class TwoTanks(BuiltinPlant):
    """PV is what the sensor reads of either level, pinned at the ends of its range. MV drives the pump."""

    parameters: TwoTanksParameters

    @cached_property
    def process(self) -> "TwoTanksProcess":
        return TwoTanksProcess(self.parameters, self.pv, self.dead_time)

    @property
    def drifting_parameter(self) -> str:
        return f"{self.parameters.measured}_outlet"


class TwoTanksProcess(BuiltinProcess):
    """With the pump at u:

    dh1/dt = pump_gain (u - pump_dead_zone) - upper_outlet sqrt(h1) - spill
    dh2/dt = area_ratio (upper_outlet sqrt(h1) + spill_share spill) - lower_outlet sqrt(h2)

    The reading starts at sensor_offset, and rises by sensor_low_slope per unit of level up to the knee, and then by 1.
    """

    def __init__(self, rig: TwoTanksParameters, sensor: Span, dead_time: float) -> None:
        super().__init__(sensor, dead_time)
        self.rig = rig
        knee = sensor.low + rig.sensor_knee * sensor.width
        self._knee_level = max(knee - rig.sensor_offset, 0.0) / rig.sensor_low_slope
        self._upper_offset = rig.sensor_offset + (rig.sensor_low_slope - 1) * self._knee_level
        """Where the line above the knee would meet level zero."""

    @property
    def states(self) -> tuple[Quantity, ...]:
        return (
            Quantity("upper_level", self.output.unit, "The true upper level", (0.0, self.rig.upper_height)),
            Quantity("lower_level", self.output.unit, "The true lower level", (0.0, self.rig.lower_height)),
        )

    def stepper(self) -> Advance:
        rig, sqrt = self.rig, math.sqrt
        pump, dead_zone, ratio, share = rig.pump_gain, rig.pump_dead_zone, rig.area_ratio, rig.spill_share
        outlet1, outlet2, rim1, rim2 = rig.upper_outlet, rig.lower_outlet, rig.upper_height, rig.lower_height
        puddle1, puddle2 = PUDDLE * rim1, PUDDLE * rim2
        seep1, seep2 = outlet1 / sqrt(puddle1), outlet2 / sqrt(puddle2)
        scales = (1000 * rim1, 1000 * rim2)  # a millionth of the height in each step

        def rates(state: State, inflow: float) -> State:
            upper, lower = state
            passed = outlet1 * sqrt(upper) if upper > puddle1 else seep1 * upper
            rise1 = inflow - passed
            if upper >= rim1 and rise1 > 0:
                passed, rise1 = passed + share * rise1, 0.0
            rise2 = ratio * passed - (outlet2 * sqrt(lower) if lower > puddle2 else seep2 * lower)
            return rise1, 0.0 if lower >= rim2 and rise2 > 0 else rise2

        def advance(state: State, taps: Values, seconds: float) -> State:
            inflow = pump * (taps[0] - dead_zone) if taps[0] > dead_zone else 0.0
            upper, lower = integrate(rates, scales, state, inflow, seconds)
            return (
                rim1 if upper > rim1 else upper if inflow or upper > puddle1 else 0.0,
                rim2 if lower > rim2 else lower if upper > puddle1 or lower > puddle2 else 0.0,
            )

        return advance

    def measure(self, state: State, taps: Values) -> Values:
        rig, (low, high) = self.rig, self.output.range
        level = state[rig.measured == "lower"]
        is_low = level < self._knee_level
        reading = rig.sensor_low_slope * level + rig.sensor_offset if is_low else level + self._upper_offset
        return (low if reading < low else high if reading > high else reading,)

    def rest_at(self, output: float) -> Rest:
        rig = self.rig
        level, brimful = output - self._upper_offset, rig.upper_outlet * math.sqrt(rig.upper_height)
        if level < self._knee_level:
            level = (output - rig.sensor_offset) / rig.sensor_low_slope
        if not 0 <= level <= (rig.upper_height if rig.measured == "upper" else rig.lower_height):
            raise InputError(f"the {rig.measured} tank has no level that reads {output:g} {self.output.unit}")
        if rig.measured == "upper":
            inflow = rig.upper_outlet * math.sqrt(level)
            state = level, min((rig.area_ratio * inflow / rig.lower_outlet) ** 2, rig.lower_height)
        else:
            inflow = rig.lower_outlet * math.sqrt(level) / rig.area_ratio
            state = min((inflow / rig.upper_outlet) ** 2, rig.upper_height), level
            if inflow > brimful:
                if not rig.spill_share:
                    raise InputError(f"the upper tank overflows before the lower reads {output:g} {self.output.unit}")
                inflow = brimful + (inflow - brimful) / rig.spill_share
        return Rest(state, rig.pump_dead_zone + inflow / rig.pump_gain)

    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel:
        rig, (upper, lower) = self.rig, rest.state
        if not upper:
            empty = f"{rig.sensor_offset:g} {self.output.unit}"
            raise InputError(f"the tanks have no linear model at {empty}; choose a level inside them")
        lag1, lag2 = 2 * math.sqrt(upper) / rig.upper_outlet, 2 * math.sqrt(lower) / rig.lower_outlet
        slope = rig.sensor_low_slope if rest.state[rig.measured == "lower"] < self._knee_level else 1.0
        if rig.measured == "upper":
            return LinearModel((slope * rig.pump_gain * lag1,), (lag1, 1.0), self.dead_time)
        gain = slope * rig.pump_gain * rig.area_ratio * lag2
        if upper == rig.upper_height and rig.spill_share:
            return LinearModel((gain * rig.spill_share,), (lag2, 1.0), self.dead_time)
        return LinearModel((gain,), multiply((lag1, 1.0), (lag2, 1.0)), self.dead_time)
