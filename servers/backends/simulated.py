"""A twin: the simulator as a backend."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from twin.models.control.faceplate import within
from twin.models.errors import InputError, RefusedError
from twin.models.plants.plant import AnyPlant
from twin.models.plants.quantities import Quantity
from twin.models.plants.simulator import Faults, Simulator
from twin.models.signals import Reading, Status
from twin.models.tables import validate
from twin.servers.backends.aside import Aside
from twin.servers.backends.backend import Scanned

log = logging.getLogger(__name__)

FAILED = Reading(None, Status.BAD_DEVICE_FAILURE)


class SimulatedBackend:
    """A process that fails stays Bad until it is reset or changed. One in another program is awaited in a thread."""

    def __init__(self, name: str, plant: AnyPlant, faults: Mapping[str, Faults], timeout: float | None) -> None:
        """`timeout` is the seconds after which a sample that has not come counts as Bad."""
        self._name, self._plant, self._faults = name, plant, faults
        self.may_block = plant.process.is_external
        self._aside = Aside[list[Reading]](f"plant {name}", timeout) if self.may_block else None
        self._free = list(plant.free_places.values())
        self.differs_from_model = self.has_failed = self._is_stuck = False
        try:
            self.simulator = Simulator(plant, faults)
        except InputError as error:
            key = ".faults" if any(each.parameters for each in faults.values()) else ""
            raise InputError(f"plants.{name}{key}: {error}") from None
        self._note_change()

    async def restart(self) -> Sequence[Scanned]:
        """Back to rest, as configured."""

        def replace() -> None:
            self.simulator = Simulator(self._plant, self._faults)

        try:
            if self._aside:
                await asyncio.to_thread(self.simulator.close)  # which also ends a step that hangs
                await self._aside.instead(replace)
            else:
                replace()
        except InputError as error:
            log.error("%s: cannot reset: %s", self._name, error)
            raise RefusedError(Status.BAD_DEVICE_FAILURE, str(error)) from None
        self._note_change()
        return await self.start()

    def set_parameter(self, name: str, value: float) -> None:
        with self._changing():
            self.simulator.set_parameter(name, value)

    def set_fault(self, loop: str, name: str, value: float | bool) -> None:
        with self._changing():
            self.simulator.set_faults(loop, validate(Faults, {**dict(self.simulator.faults_of(loop)), name: value}))

    def set_state(self, name: str, value: float) -> None:
        state = next(each for each in self.simulator.plant.process.states if each.name == name)
        with self._changing():
            self.simulator.set_state(name, within(name, value, *(state.range or (-1e100, 1e100))))

    def set_input(self, signal: Quantity, value: float) -> None:
        with self._changing():
            self.simulator.set_input(signal.name, within(signal.name, value, *signal.limits))

    async def start(self) -> Sequence[Scanned]:
        return await self._sample(self.simulator.readings, self.simulator.resting_ops)

    async def scan(self, ops: Sequence[float]) -> Sequence[Scanned]:
        return await self._sample(partial(self.simulator.step, ops), ops)

    async def drive(self, place: int, op: float) -> float | None:
        return op  # it acts with the next scan, which holds it for the whole sample

    async def close(self, ops: Sequence[float]) -> bool:
        """A twin stops with its server."""
        self.simulator.close()
        if self._aside:
            self._aside.close()
        return True

    async def _sample(self, take: Callable[[], list[Reading]], ops: Sequence[float]) -> Sequence[Scanned]:
        readings = [FAILED] * len(ops)
        if not self._is_stuck:
            try:
                taken = await self._aside.result(take) if self._aside else take()
                if taken is None and not self.has_failed:
                    log.warning("%s: its process is late, so its PV is Bad until it answers", self._name)
                readings, self.has_failed = taken or readings, taken is None
            except Exception as error:  # a kind of plant from another package can raise anything
                log.error("%s: %s", self._name, error, exc_info=not isinstance(error, InputError))
                self.has_failed = self._is_stuck = True
        if len(self.simulator.inputs) == len(ops) == 1:
            return [Scanned(readings[0], ops[0], obeys=True)]
        if len(self.simulator.inputs) == 1:
            return [Scanned(reading, op, obeys=True) for reading, op in zip(readings, ops, strict=True)]
        inputs = list(self.simulator.inputs)
        for loop, op in zip(self._plant.loops.values(), ops, strict=True):
            if not loop.inner_loop:  # nobody is told what a faulty actuator made of it
                inputs[loop.wiring.pair.input] = loop.mv.from_percent(op)
        known = partial(Scanned, obeys=True, inputs=inputs, free_inputs=tuple(inputs[place] for place in self._free))
        return list(map(known, readings, ops))

    @contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise RefusedError(Status.BAD_OUT_OF_RANGE, str(error)) from None
        self._note_change()

    def _note_change(self) -> None:
        self.differs_from_model, self._is_stuck = self.simulator.plant is not self._plant, False
        for faults in map(self.simulator.faults_of, self._plant.loops):
            only_noisy = Faults(seed=faults.seed, noise=faults.noise, quantisation=faults.quantisation)
            self.differs_from_model |= dict(faults) != dict(only_noisy)
