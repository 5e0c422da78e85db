"""A plant in motion, one sample at a time."""

import math
import random
from collections import deque

from twin.models.plants.faults import Actuator, Sensor
from twin.models.plants.faults import Faults as Faults
from twin.models.plants.integrator import State
from twin.models.plants.plant import Plant, Rest
from twin.models.signals import Reading


def split_dead_time(plant: Plant) -> tuple[int, float]:
    """The dead time as whole samples, and the seconds that are left over."""
    whole = math.floor(plant.dead_time / plant.sample_time + 1e-9)
    odd = plant.dead_time - whole * plant.sample_time
    return whole, odd if odd > 1e-9 * plant.sample_time else 0.0


class Simulator:
    """Starts with the output that holds the operating point. The dead time delays it, exactly, by any time."""

    def __init__(self, plant: Plant, faults: Faults | None = None, rest: Rest | None = None) -> None:
        """`rest` is another steady state to start from."""
        self.plant = plant
        self.state: State = rest.state if rest else plant.initial_state()
        self.resting_op = plant.mv.to_percent(rest.mv) if rest else plant.resting_op()
        self._advance = plant.stepper()
        self._mv_low, self._mv_per_percent = plant.mv.low, plant.mv.width / 100
        self._tripped = False
        # Rounding alone would tip an unstable plant off its operating point before anybody had connected.
        self._undisturbed = not (plant.initial or rest)

        # Within a sample the plant sees the older of two inputs first, for the odd part of the dead time.
        whole, self._odd_seconds = split_dead_time(plant)
        self._inputs = deque([plant.mv.from_percent(self.resting_op)] * (whole + 2), maxlen=whole + 2)

        # A sound sensor or actuator is None, and costs a sample nothing.
        self._sensor: Sensor | None = None
        self._actuator: Actuator | None = None
        self._faults = Faults()
        self._random = random.Random(faults.seed if faults else 0)
        if faults:
            self.faults = faults

    @property
    def faults(self) -> Faults:
        return self._faults

    @faults.setter
    def faults(self, faults: Faults) -> None:
        """They act from the next sample on."""
        new_parameters = faults.parameters != self._faults.parameters
        if new_parameters:
            self.plant = self.plant.changed({"parameters": faults.parameters})
        before, self._faults = self._faults, faults
        if new_parameters or faults.leak != before.leak:
            self._rebind()
        sensor = self._sensor or Sensor(self.plant.measure(self.state), self._random)
        position = self.resting_op if self._undisturbed else self.plant.mv.to_percent(self._inputs[-1])
        self._sensor = sensor if faults.in_sensor else None
        self._actuator = self._actuator or Actuator(position) if faults.in_actuator else None

    def advance(self, op: float) -> Reading:
        """Hold an output for one sample, and measure."""
        period = self.plant.sample_time
        if self._actuator:
            op = self._actuator.move(op, self._faults, period)
        if op != self.resting_op or not self._undisturbed:
            self._undisturbed = False
            inputs = self._inputs
            inputs.append(self._mv_low + op * self._mv_per_percent)
            if self._odd_seconds:
                self.state = self._advance(self.state, inputs[0], self._odd_seconds)
            self.state = self._advance(self.state, inputs[1], period - self._odd_seconds)
        pv = self.plant.measure(self.state)
        return self._sensor.read(pv, self._faults, period) if self._sensor else Reading(pv)

    def read(self) -> Reading:
        pv = self.plant.measure(self.state)
        return self._sensor.read(pv, self._faults, 0.0) if self._sensor else Reading(pv)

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
        advance, leak = (self.plant.tripped() if self._tripped else self.plant).stepper(), self._faults.leak
        self._advance = (lambda state, mv, seconds: advance(state, mv - leak, seconds)) if leak else advance
        self._undisturbed = False
