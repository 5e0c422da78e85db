from itertools import permutations

import numpy as np
import pytest
from scipy.linalg import eigvals

from tests.harness.random_plants import random_paths, random_states
from twin.models.plants.expression import parse_path
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.state_space import transfer_function
from twin.models.tuning.interaction import Interaction
from twin.models.tuning.transmission_zeros import transmission_zeros


def typed(*rows):
    return [[parse_path(text, 1.0) for text in row] for row in rows]


def lags(gains):
    return [[LinearModel((gain,), (10.0, 1.0)) if gain else None for gain in row] for row in gains]


def test_the_pairing_is_the_best_of_all_that_are_sound():
    passed_over = 0
    for seed in range(150):
        gains = np.random.default_rng(seed).normal(size=(size := 2 + seed % 4, size))
        rga, rows = gains * np.linalg.inv(gains).T, range(size)
        positive = [each for each in permutations(rows) if (rga[rows, each] > 0).all()]
        positive.sort(key=lambda each: np.abs(rga[rows, each] - 1).sum())
        sound = [each for each in positive if np.linalg.det(gains[:, each]) / gains[rows, each].prod() > 0]
        interaction = Interaction(lags(gains))
        assert interaction.relative_gains == pytest.approx(rga)
        assert interaction.pairing == next(iter(sound), None)
        passed_over += sound[:1] != positive[:1]
    assert passed_over


def test_twenty_loops_are_paired():
    rng = np.random.default_rng(1)
    order = rng.permutation(20)
    assert Interaction(lags(np.eye(20)[order] + rng.normal(0, 0.08, (20, 20)))).pairing == tuple(order)


@pytest.mark.parametrize(
    "rows",
    [
        [("2/s", "1/s"), ("1/(5s+1)", "3/(9s+1)")],
        [("2/s", "1/(5s+1)"), ("1/s", "3/(9s+1)")],
        [("2/s", "1/(5s+1)"), ("1/(s+1)", "3/(9s+1)")],
        [("2/(s+1)", "4s/(5s+1)"), ("1/(s+1)", "3/(9s+1)")],
    ],
)
def test_relative_gains_are_the_limit_at_rest(rows):
    paths = typed(*rows)
    slow = np.array([[path.response(1e-9) for path in row] for row in paths])
    assert Interaction(paths).relative_gains == pytest.approx((slow * np.linalg.inv(slow).T).real, abs=1e-6)


def test_a_singular_plant_has_no_figures():
    interaction = Interaction(lags([[1, 2], [3, 6]]))
    assert (interaction.relative_gains, interaction.niederlinski(), interaction.pairing) == (None, None, None)
    assert transmission_zeros(interaction.paths) is None


@pytest.mark.parametrize("pole", [-0.3, 0.0, 0.01])
def test_zeros_where_the_paths_share_their_poles(pole):
    for seed in range(20):
        a, b, c, *_ = random_states(np.random.default_rng(seed), size := 2 + seed % 3, pole)
        found = eigvals(np.block([[a, b], [c, np.zeros((size, size))]]), np.diag([1.0] * len(a) + [0.0] * size))
        paths = [[transfer_function(a, column, row, 0.0, 0.0) for column in b.T] for row in c]
        assert transmission_zeros(paths) == pytest.approx(found[np.abs(found) < 1e6], rel=1e-4), seed


def test_zeros_where_each_path_has_its_own_poles():
    for seed in range(30):
        paths = random_paths(np.random.default_rng(seed), 2, delays=False)
        (a, b), (c, d) = ([[np.poly1d(part) for part in (path or ((0,), (1,)))[:2]] for path in row] for row in paths)
        expected = (a[0] * d[0] * b[1] * c[1] - b[0] * c[0] * a[1] * d[1]).roots
        found = transmission_zeros([[path and LinearModel(*path) for path in row] for row in paths])
        assert np.poly(found) == pytest.approx(np.poly(expected), rel=1e-6), seed
