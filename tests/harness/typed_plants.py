"""Plants of `type = "equations"`."""

from pathlib import Path

import numpy as np

from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.simulator import Simulator

ROOT = Path(__file__).parents[2]
TANK, REACTOR = ROOT / "tests/models/plants/equations/tank.toml", ROOT / "benchmarks/reactor.toml"


def table(states, value="x", start=0.5, span=(0, 1), loop=None, **keys):
    """With the input u from 0 to 1 and the output y. A state is its table, or its rate if it starts at 0."""
    return {
        "type": "equations",
        "sample_time": 1,
        "inputs": {"u": {"range": [0, 1], "start": start}},
        "states": {
            name: each if isinstance(each, dict) else {"start": 0, "rate": each} for name, each in states.items()
        },
        "outputs": {"y": {"range": list(span), "value": value}},
        "loops": {"main": {"pv": "y", "mv": "u", **(loop or {})}},
        **keys,
    }


def typed(*arguments, **keys):
    return plant_from_table(table(*arguments, **keys))


def open_loop(plant, outputs):
    simulator = Simulator(plant)
    return np.array([simulator.advance(op).value for op in outputs])
