"""Each loop of a plant as its controller is told of it. An offline run is told the same, so the two agree exactly."""

from collections.abc import Mapping
from functools import partial

from twin.models.design import Design
from twin.models.plants.charted import ChartedLoop
from twin.models.plants.description import LoopDescription
from twin.models.plants.own import MultiLoopPlant, OwnLoop
from twin.models.plants.plant import AnyPlant
from twin.models.tuning.build import build_pid
from twin.models.tuning.inner_loop import outer_model
from twin.models.tuning.tuner import resolve


def describe(plant: AnyPlant) -> Mapping[str, LoopDescription]:
    """By the names of `plant.loops`."""
    return {name: described(loop) for name, loop in plant.loops.items()}


def described(loop: LoopDescription) -> LoopDescription:
    """A built-in plant is its own description."""
    if not isinstance(loop, OwnLoop):
        return loop
    if not loop.whole.descriptions:
        loop.whole.descriptions = _describe(loop.whole)
    return loop.as_placed(loop.whole.descriptions[loop.key])


def _describe(plant: MultiLoopPlant) -> dict[str, ChartedLoop]:
    loops = {loop.key: loop for loop in plant.loops.values()}
    charts: dict[str, ChartedLoop] = {}
    # An outer loop's model has the controllers of the loops inside it, so those are tuned first.
    for name in sorted(loops, key=lambda name: len(plant.chain(name))):
        inside = [
            (loops[each], build_pid(charts[each], resolve(charts[each], Design()))) for each in plant.chain(name)[1:]
        ]
        charts[name] = loops[name].charted(partial(outer_model, loops[name], inside)) if inside else loops[name].chart
    return {name: charts[name] for name in loops}
