"""The warnings that a live run logs about its controller."""

import logging
from functools import lru_cache

from twin.models.design import Resolved
from twin.models.plants.description import LoopDescription
from twin.models.runs.cautions import cautions, crossed, unstable_stretches, unstable_text

log = logging.getLogger("twin.clients.live")

_cautions = lru_cache(maxsize=64)(cautions)
"""A fleet has many loops of each kind."""


class Cautioning:
    """What holds for the settings anywhere is logged at once."""

    def __init__(self, name: str, plant: LoopDescription, design: Resolved) -> None:
        self._name, self._plant = name, plant
        for caution in _cautions(plant, design):
            log.warning("%s: %s", name, caution)
        self.unstable = list(unstable_stretches(plant, design))
        """The stretches of the PV that the loop has not been warned of yet."""

    def on_the_way(self, pvs: list[float]) -> None:
        for stretch in crossed(self.unstable, pvs):
            self.unstable.remove(stretch)
            log.warning("%s: %s, which is on this run's way", self._name, unstable_text(self._plant, [stretch]))
