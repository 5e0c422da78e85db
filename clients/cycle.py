"""A controller's side of `Exchange`: every client that drives a loop goes through this."""

import asyncio
import math
from collections.abc import Sequence

from twin.clients.connection import PlantHandle
from twin.models.nodes import Latest
from twin.models.signals import Gains, Mode, Sample

_MODES, _NO_GAINS = tuple(Mode), Gains(math.nan, math.nan, math.nan)


class Cycle:
    """An answer is repeated until the next sample, which tells the watchdog of a slow loop that all is well."""

    latest: Latest

    def __init__(self, plant: PlantHandle) -> None:
        self.plant = plant
        self.answered: Sequence[float] = ()
        """The numbers of the last `Answer`."""
        self._seen = math.nan

    async def exchange(self) -> Latest:
        self.latest = await self.plant.exchange(self.answered)
        return self.latest

    def new_sample(self) -> Sample | None:
        """The latest, once, as soon as there is something to answer. Its output is what the actuator has."""
        time, sp, pv, op, mode, _, _, delivered, _, _, _ = self.latest
        if time == self._seen or math.isnan(sp + op):
            return None
        self._seen = time
        return Sample(time, sp, None if math.isnan(pv) else pv, delivered, _MODES[int(mode)])

    def answer(self, op: float, gains: Gains | None = None) -> None:
        """To the latest sample. It goes out with the next exchange."""
        self.answered = self.latest.time, self.latest.op, op, *(gains or _NO_GAINS)

    async def pause(self) -> None:
        """Until it is worth asking again."""
        await asyncio.sleep(self.latest.wait)
