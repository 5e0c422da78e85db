"""Stability with all loops closed, against the eigenvalues of the sampled loops."""

from dataclasses import replace

import numpy as np
import pytest

from tests.harness.random_plants import Linear, between, random_paths, random_states
from twin.models.control.pid import Settings
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.state_space import transfer_function
from twin.models.tuning.closed_loops import ClosedLoops
from twin.models.tuning.network import Network
from twin.models.tuning.robustness import maximum_sensitivity

CASES = 40


def models(paths):
    return [[path and LinearModel(*path) for path in row] for row in paths]


def models_of(plant):
    return [
        [transfer_function(plant.a, plant.b[:, column], row, 0.0, late) for column, late in plant.taps]
        for row in plant.c
    ]


def is_stable(paths, gains, drives=None):
    """The hold is half a sample of dead time, and the sum of past errors acts half a sample late."""
    held = [[path and replace(path, dead_time=path.dead_time + 0.5) for path in row] for row in paths]
    closed = {loop: Settings(kc * (1 - 0.5 / ti), ti - 0.5) for loop, (kc, ti) in enumerate(gains)}
    return ClosedLoops(Network(held, 1.0, drives or {}), closed).stable


def with_own_lags(rng):
    paths = random_paths(rng, rng.integers(2, 4))
    gains = [(between(rng, 0.2, 5) / row[own][0][0], between(rng, 15, 200)) for own, row in enumerate(paths)]
    return Linear.of(paths), models(paths), gains, {}


def with_shared(pole):
    def case(rng):
        plant = random_states(rng, size := rng.integers(2, 4), pole)
        return plant, models_of(plant), [(between(rng, 0.5, 12), between(rng, 15, 200)) for _ in range(size)], {}

    return case


def with_cascade(rng):
    """Loop 1 drives loop 0, and loop 2 has an input of its own."""
    plant = random_states(rng, 3, rng.choice([-0.1, 0.0, 0.01]))
    plant = plant._replace(c=np.array([plant.c[0], plant.c[0] * 0.3 + plant.c[1] * 0.2, plant.c[2]]))
    paths = [[row[0], row[0], row[2]] for row in models_of(plant)]
    plant = plant._replace(b=plant.b * [1, 0, 1])
    return plant, paths, [(between(rng, 0.5, 12), between(rng, 15, 200)) for _ in range(3)], {1: 0}


@pytest.mark.parametrize(
    "case",
    [with_own_lags, with_shared(-0.02), with_shared(0.0), with_shared(0.01), with_cascade],
    ids=["own lags", "stable", "integrating", "unstable", "cascade"],
)
def test_the_verdict_is_that_of_the_eigenvalues(case):
    verdicts = []
    for seed in range(CASES):
        plant, paths, gains, drives = case(np.random.default_rng(seed))
        verdicts.append(plant.growth(gains, drives) < 1)
        assert is_stable(paths, gains, drives) == verdicts[-1], seed
    assert CASES / 8 <= sum(verdicts) <= CASES * 7 / 8


def test_a_singular_plant_leaves_its_outputs_adrift():
    paths = models(
        [[((1.0,), (20.0, 1.0), 2), ((2.0,), (30.0, 1.0), 2)], [((1.0,), (50.0, 1.0), 2), ((2.0,), (9.0, 1.0), 2)]]
    )
    assert not is_stable(paths, [(0.3, 40), (0.3, 40)])


@pytest.mark.parametrize(("kc", "stable"), [(1e-9, True), (-1e-9, False), (1e9, False)])
def test_gains_far_from_the_usual(kc, stable):
    lag, weak = ((1.0,), (20.0, 1.0), 2), ((0.5,), (20.0, 1.0), 2)
    assert is_stable(models([[lag, weak], [weak, lag]]), [(1, 20), (kc, 20)]) == stable


def test_one_loop_is_judged_as_a_single_loop_is():
    stable = 0
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        den = [(30.0, 1.0), (30.0, 0.0), (30.0, -1.0), (400.0, 0.0, 1.0), (900.0, 0.0, 0.0), (1.0,)][seed % 6]
        model = LinearModel((1.0,), den, between(rng, 0.5, 5))
        settings = Settings(between(rng, 0.3, 6), between(rng, 20, 200), between(rng, 1, 15) * (len(den) > 1))
        loops, ms = ClosedLoops(Network([[model]], 0.0, {}), {0: settings}), maximum_sensitivity(model, settings)
        assert (loops.ms[0] if loops.stable else np.inf) == pytest.approx(ms, rel=0.02), seed
        stable += loops.stable
    assert CASES / 4 < stable < CASES
