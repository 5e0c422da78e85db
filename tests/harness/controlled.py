"""A bench under `twin control`'s own client, in the test's process."""

import asyncio
from functools import partial

import pytest

from tests.harness.benches import QUICK
from tests.harness.waiting import until
from twin import Design, Scenario
from twin.clients.connection import connect
from twin.clients.controlling import control_loops
from twin.clients.live import LiveRun
from twin.models.signals import Mode
from twin.models.tuning.build import build_controller


async def start_controller(stack, url, **settings):
    """The samples that it answers, each with its new output."""
    samples, stop = [], asyncio.Event()
    live = LiveRun("rig", Design(), Scenario(), samples.append, **settings)
    task = asyncio.create_task(control_loops([live], partial(connect, url), stop))
    stack.push_async_callback(asyncio.wait_for, task, None)
    stack.callback(stop.set)
    return samples


async def assert_resumes_as_after_a_step(samples, bench):
    """From the output that holds the PV, plus what a step to the set point adds, and with nothing wound up."""
    first = await until(lambda: next((sample for sample in samples if sample.mode is Mode.AUTO), None))
    plant = bench.emulator.simulator.plant.changed({"sample_time": QUICK["sample_time"]})
    holding = plant.mv.to_percent(plant.steady_state(max(first.pv, 0)).mv)
    controller = build_controller(plant, Design())
    controller.take_over(first.pv, first.pv, holding)
    expected = min(controller.update(first.sp, first.pv, holding, plant.sample_time), 100)
    assert first.op == pytest.approx(expected, abs=3), (first, holding, expected)
    await until(lambda: bench.output > 0)
