import math

from twin.clients.page.trend import Row, joined, thinned


def test_a_row_holds_what_was_in_force_until_the_next_sample():
    pv, sp, op = [(0, 10), (1, 11), (2, None)], [(-50, 10), (1.5, 20)], [(0.1, 40), (1.1, 45)]
    assert list(joined(pv, [sp, op, []], 3)) == [Row(0, 10, 10, 40), Row(1, 11, 20, 45), Row(2, None, 20, 45)]


def test_a_time_without_samples_is_a_gap_and_what_came_after_it_stays_there():
    rows = list(joined([(0, 10), (60, 12)], [[(0, 10), (59, 99)], [], []], 3))
    assert rows == [Row(0, 10, 10), Row(0.001), Row(60, 12, 99)]


def test_thinning_keeps_peaks_bad_samples_steps_and_modes():
    rows = [Row(index / 100, math.sin(index), 0 if index < 5555 else 1, 50, 1) for index in range(10_000)]
    odd = {1234: {"pv": 9}, 2345: {"pv": None}, 3456: {"op": 0}, 4567: {"mode": 2}, 5555: {}, 9999: {}}
    for index, change in odd.items():
        rows[index] = rows[index]._replace(**change)
    kept = thinned(rows, 1)
    assert {rows[index] for index in odd} <= set(kept)
    assert len(kept) < 600
    assert [row.time for row in kept] == sorted(row.time for row in kept)
