"""A plant in motion, one sample at a time."""

import math
import random
from collections import deque
from typing import Annotated

from pydantic import Field

from twin.models.plants.integrator import State
from twin.models.plants.plant import Plant
from twin.models.signals import Reading, Status
from twin.models.tables import Table
from twin.models.units import In


class Faults(Table):
    """What is wrong with a simulated plant. The same seed gives the same run."""

    seed: int = 0
    noise: Annotated[float, Field(ge=0, description="Standard deviation of the sensor's noise"), In("{pv}")] = 0.0
    wire_break: bool = Field(default=False, description="The sensor gives no signal")


class Simulator:
    """Starts at rest at the operating point. The dead time delays the input, exactly, by any number of seconds."""

    def __init__(self, plant: Plant, faults: Faults | None = None) -> None:
        self.plant = plant
        self.faults = faults or Faults()
        self.state: State = plant.steady_state(plant.operating_point).state
        self.resting_op = plant.resting_op()
        self._advance = plant.stepper()
        self._random = random.Random(self.faults.seed)
        self._mv_low, self._mv_per_percent = plant.mv.low, plant.mv.width / 100
        self._tripped = False
        # Rounding alone would tip an unstable plant off its operating point before anybody had connected.
        self._undisturbed = True

        # Within a sample the plant sees the older of two inputs first, for the odd part of the dead time.
        whole = math.floor(plant.dead_time / plant.sample_time + 1e-9)
        odd = plant.dead_time - whole * plant.sample_time
        self._odd_seconds = odd if odd > 1e-9 * plant.sample_time else 0.0
        self._inputs = deque([plant.mv.from_percent(self.resting_op)] * (whole + 2), maxlen=whole + 2)

    def advance(self, op: float) -> Reading:
        """Hold an output for one sample, and measure."""
        if op != self.resting_op or not self._undisturbed:
            self._undisturbed = False
            inputs = self._inputs
            inputs.append(self._mv_low + op * self._mv_per_percent)
            if self._odd_seconds:
                self.state = self._advance(self.state, inputs[0], self._odd_seconds)
            self.state = self._advance(self.state, inputs[1], self.plant.sample_time - self._odd_seconds)
        return self.read()

    def read(self) -> Reading:
        faults = self.faults
        if faults.wire_break:
            return Reading(None, Status.BAD_SENSOR_FAILURE)
        pv = self.plant.measure(self.state)
        return Reading(pv + self._random.gauss(0, faults.noise) if faults.noise else pv)

    def set_parameter(self, name: str, value: float) -> None:
        """Change the physics from now on; the state carries over."""
        self.plant = self.plant.changed({"parameters": {name: value}})
        self._rebind()

    def set_state(self, index: int, value: float) -> None:
        self.state = [value if place == index else old for place, old in enumerate(self.state)]
        self._undisturbed = False

    def set_tripped(self, tripped: bool) -> None:
        if tripped != self._tripped:
            self._tripped = tripped
            self._rebind()

    def _rebind(self) -> None:
        self._advance = (self.plant.tripped() if self._tripped else self.plant).stepper()
        self._undisturbed = False
