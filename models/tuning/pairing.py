"""A plant's interaction by the names of its signals, and what is to be said of how its loops are paired."""

import numpy as np

from twin.models.plants.own import MultiLoopPlant
from twin.models.tuning.interaction import Interaction
from twin.models.tuning.network import Network
from twin.models.tuning.paths import select

HIGH_RELATIVE_GAIN = 10.0
"""From here on, a small error in one input's gain undoes any tuning."""
CLEARLY_NEARER = 0.1
"""For each loop, in the distance of its relative gain from 1."""


class Pairings:
    """A cascade counts as one loop, from its outer PV to its inner loop's input."""

    def __init__(self, plant: MultiLoopPlant, network: Network) -> None:
        places, names = network.outermost, list(plant.tables)
        self.loops = [names[place] for place in places]
        self.outputs = [plant.tables[name].pv for name in self.loops]
        self.inputs = [plant.tables[plant.chain(name)[-1]].mv or "" for name in self.loops]
        self.interaction = Interaction(select(network.paths, places, places))
        self.output_spans = np.array([plant.loops[name].pv.width for name in self.loops])
        self.input_spans = np.array([plant.loops[plant.chain(name)[-1]].mv.width for name in self.loops])

    @property
    def recommended(self) -> dict[str, str] | None:
        """The input for each output."""
        pairing = self.interaction.pairing
        return (
            pairing and {output: self.inputs[column] for output, column in zip(self.outputs, pairing, strict=True)}
        ) or None

    @property
    def advice(self) -> str:
        """The end of a message about a pairing that does not work."""
        if self.interaction.unstable or self.interaction.relative_gains is None:
            return ""
        if not self.recommended:
            return "; no pairing has positive relative gains and a positive index"
        present = dict(zip(self.outputs, self.inputs, strict=True))
        changes = [f"{output} with {mv}" for output, mv in self.recommended.items() if mv != present[output]]
        return f"; pair {' and '.join(changes)}" if changes else ""

    def cautions(self) -> list[str]:
        interaction, rga = self.interaction, self.interaction.relative_gains
        if len(self.loops) < 2:
            return []
        if rga is None:
            return ["the gain matrix is singular, so the inputs cannot hold each PV at a set point of its own"]
        if interaction.unstable:
            return []
        own, best, index = np.diag(rga), interaction.pairing, interaction.niederlinski()
        if (index or 0) < 0:
            cause = "the Niederlinski index is negative, so PI loops that are stable alone are unstable together"
        elif own.min() <= 0:
            name = self.loops[own.argmin()]
            cause = f"the relative gain of {name} is {own.min():.3g}, so the other loops reverse or undo its action"
        elif best and np.mean(np.abs(own - 1) - np.abs(rga[range(len(best)), best] - 1)) > CLEARLY_NEARER:
            cause = "another has relative gains that are nearer to 1"
        elif own.max() > HIGH_RELATIVE_GAIN:
            name = self.loops[own.argmax()]
            return [f"the relative gain of {name} is {own.max():.3g}, so the loops work against each other"]
        else:
            return []
        return [f"the pairing is poor: {cause}{self.advice}"]
