"""A loop that is taken out of Auto and given back, without a network."""

from twin import Design, Faults, Scenario
from twin.models.plants.simulator import Simulator
from twin.models.runs.run import Run
from twin.models.signals import Mode, Sample


class Interrupted:
    def __init__(self, plant, sp=None, faults=None, design=None):
        self.plant, self.sp, self.design = plant, sp or plant.operating_point, design or Design()
        self.simulator = Simulator(plant, faults or Faults())
        self.op, self.pv, self.count = self.simulator.resting_op, self.simulator.read().value, 0
        self.restart()

    def restart(self):
        """The controller forgets all that it knew."""
        self.run = Run(self.plant, self.design, Scenario(), lambda _: None)

    def hold(self, mode, seconds, op=None, blind=False, rate_limit=float("inf")):
        """The true PV less the set point, sample by sample."""
        forced = self.plant.safe_op if mode is Mode.SAFE else op
        errors, period = [], self.plant.sample_time
        for _ in range(round(seconds / period)):
            _, wanted = self.run.respond(
                Sample(self.count * period, self.sp, None if blind else self.pv, self.op, mode)
            )
            reach = rate_limit * period
            self.op = min(max(wanted, self.op - reach), self.op + reach) if forced is None else forced
            self.count, self.pv = self.count + 1, self.simulator.advance(self.op).value
            errors.append(self.plant.measure(self.simulator.state) - self.sp)
        return errors
