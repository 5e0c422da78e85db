"""The verdict on valves that are simulated without the product's code."""

from collections import Counter

import numpy as np
import pytest

from tests.harness.faulty_loops import pi_loop
from tests.harness.valve_loops import HEALTHY, PROCESSES, STICKY, record
from twin.models.performance.stiction import judge_stiction

SEEDS = (1000, 1001)


def judged(time, sp, pv, op):
    return judge_stiction(time, sp, pv, op, 100, None)


def hunting(bands, noise=0.1):
    """A flow that jumps between two values whenever the OP has crossed the next of these bands."""
    op, pv = [50.0], [100.0]
    for count, band in enumerate(bands):
        steps = round(band / 0.02)
        op += list(op[-1] + (-1) ** count * 0.02 * np.arange(1, steps + 1))
        pv += [100.0 + 2 * (count % 2)] * steps
    pv = np.array(pv) + np.random.default_rng(0).normal(0, noise, len(pv))
    return np.arange(float(len(op))), np.full(len(op), 101.0), pv, np.array(op)


def test_two_slips_are_enough_and_are_placed():
    verdict = judged(*hunting([2, 2, 2]))
    assert verdict.sticky
    assert verdict.band == pytest.approx(2, rel=0.05)
    assert verdict.slips == pytest.approx([100, 200], abs=2)
    assert np.array(verdict.sticks) == pytest.approx(np.array([[0, 100], [100, 200], [200, 300]]), abs=3)


def test_a_large_step_does_not_hide_an_uneven_band():
    time, sp, pv, op = hunting(np.repeat(np.random.default_rng(1).uniform(0.7, 1.4, 8), 2))
    later = time > 400
    verdict = judged(time, sp + 40 * later, pv + 40 * later, op + 20 * later)
    assert (verdict.sticky, verdict.band) == (True, pytest.approx(1, abs=0.3))


def test_neither_units_nor_direction_nor_gaps_matter():
    time, sp, pv, op = hunting([2, 2, 2, 2])
    pv[40:50] = np.nan
    verdict = judge_stiction(60 * time, 1e6 - sp, 1e6 - pv, op / 100, 1, None)
    assert (verdict.sticky, verdict.band) == (True, pytest.approx(0.02, rel=0.05))


def test_a_coarse_sensor_that_hunts_between_two_digits_is_no_stiction():
    time, rows, op = np.arange(1500.0), [], 50.0
    for _ in time:
        rows.append((pv := round(op / 2) * 2.0, op))
        op += 0.02 * (50.7 - pv)
    assert not judged(time, np.full(len(time), 50.7), *np.array(rows).T).sticky


def test_a_valve_that_nothing_has_tried_is_not_cleared():
    time, noise = np.arange(1000.0), np.random.default_rng(0).normal(0, 0.2, 1000)
    assert judged(time, np.full(1000, 50.0), 50 + noise, 40 - noise - 0.02 * np.cumsum(noise)).sticky is None


@pytest.mark.parametrize("stick", [2, 5])
def test_the_band_is_that_of_another_model_of_the_valve(stick):
    verdict = judged(*pi_loop(1, 10, stick=stick, jump=0.4 * stick, noise=0.05, samples=1000))
    assert verdict.band == pytest.approx(stick, rel=0.25)


@pytest.mark.slow
def test_sound_valves_are_seldom_blamed():
    logs = [record(process, case, seed) for case in HEALTHY for process in PROCESSES for seed in SEEDS]
    verdicts = Counter(judged(*log[:4]).sticky for log in logs)
    assert verdicts[True] <= 0.04 * len(logs)
    assert verdicts[False] >= 0.4 * len(logs)


@pytest.mark.slow
def test_sticky_valves_are_found_with_their_bands():
    logs = [record(process, case, seed) for case in STICKY for process in PROCESSES for seed in range(1000, 1005)]
    verdicts = [judged(*log[:4]) for log in logs]
    shares = [verdict.band / log.band for log, verdict in zip(logs, verdicts, strict=True) if verdict.sticky]
    assert len(shares) >= 0.4 * len(logs)
    assert np.median(shares) == pytest.approx(1, abs=0.1)
    assert sum(verdict.sticky is False for verdict in verdicts) <= 0.15 * len(logs)
