"""A study on plants that are drawn round an FMU."""

import pytest

from tests.fmu.test_dynamics import linear
from tests.harness.waiting import until
from twin import Design, Scenario, compare
from twin.fmu.bench import close_scratch


@pytest.mark.slow
async def test_workers_run_an_fmu_as_this_process_does_and_leave_no_folder(fmus, folders):
    plant = linear(fmus, (1,), (5, 1), 0)
    keys = {"samples": 2, "ranges": "dead_time=0:4", "scenario": Scenario([(0, 55)], duration=20)}
    here, there = (compare(plant, Design(kc=1, ti=20), workers=count, **keys) for count in (1, 2))
    assert (there.spread, there.warnings) == (here.spread, [])
    assert there.to_frame().ms.nunique() == there.to_frame().iae.nunique() == 2
    close_scratch()
    await until(lambda: not folders())
