import math

import pytest

from tests.harness.page import open_page, visit
from tests.harness.stored import store_past
from twin.clients.page.trend import Column, Row, joined, outlined, thinned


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


def test_a_column_goes_from_the_nearer_extreme_to_the_other_and_a_short_silence_is_no_gap():
    def column(time, pv, sp):
        return Column(time, bool(pv), False, pv, [sp, (), (1, 1)])

    columns = [column(0, (8, 9), (9, 9)), column(3, (), ()), column(6, (5, 8), (4, 9))]
    columns += [column(time, (), ()) for time in (9, 12, 15)]
    assert [row[:3] for row in outlined(columns, 18, 4)] == [
        *((0, 8, 9), (1, 9, 9), (6, 8, 9), (7, 5, 4), (12, None, None))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 30])
async def test_a_long_trend_hides_no_spike_no_bad_sample_and_no_moment_in_safe(serve, stack, tmp_path, days):
    seconds = [*range(20_000), *range(40_000, 45_000)]
    odd = {3000: 190, 7000: 20, 12_000: None}
    tags = {"tank.PV": [(n, odd.get(n, 100)) for n in seconds], "tank.Time": [(n, n) for n in seconds]}
    for node, usual, brief in (("SP", 100, 130), ("OP", 50, 0), ("ActualMode", 1, 2)):
        tags[f"tank.{node}"] = [(0, usual), (17_000, brief), (17_001, usual), (40_000, usual)]
    start = store_past(tmp_path, 80_000, tags).timestamp()
    served = await serve({"tank": {"model": "conical-tank"}}, data_dir=tmp_path)
    visitor = await visit(stack, await open_page(stack, served.url))
    rows = [Row(*row) for row in (await visitor.get(f"loops/tank/trend?seconds={days * 86400}"))["rows"]]

    def when(found):
        return [row.time - start for row in rows if row.time < start + 70_000 and found(row)]

    def at(*seconds):
        return pytest.approx(list(seconds), abs=days * 180)

    assert [row.time for row in rows] == sorted(row.time for row in rows)
    assert len(rows) < 600
    assert (when(lambda row: row.pv == 190), when(lambda row: row.pv == 20)) == (at(3000), at(7000))
    assert when(lambda row: row.pv is None and row.mode is not None) == at(12_000)
    assert when(lambda row: row.sp == 130) == when(lambda row: row.op == 0) == when(lambda row: row.mode == 2)
    assert when(lambda row: row.mode == 2) == at(17_000)
    assert when(lambda row: row.mode is None) == at(20_000, 45_000)
