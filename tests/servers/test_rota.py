"""Many plants in one task, on a clock that jumps."""

import asyncio

import pytest

from tests.harness.virtual_time import VirtualLoop
from twin.models.signals import Mode
from twin.servers.assembly import assemble
from twin.servers.config import parse_config
from twin.servers.rota import rotas
from twin.servers.tasks import in_background


@pytest.fixture
def play(monkeypatch):
    """Runs a script while tanks with these sample times are scanned."""
    events = VirtualLoop(monkeypatch)

    def play_(sample_times, script):
        plants = {f"tank{n}": {"model": "conical-tank", "sample_time": each} for n, each in enumerate(sample_times)}
        config = parse_config({"plants": plants})

        async def main():
            scans = [assemble(plant, config.server) for plant in config.plants]
            (rota,) = rotas(scans)
            async with in_background(rota.run()):
                await script(*scans)

        events.run_until_complete(main())

    yield play_
    events.close()


def test_plants_of_any_period_keep_their_own_time(play):
    async def script(*scans):
        await asyncio.sleep(20.001)
        for (loop,) in (scan.loops for scan in scans):
            assert 20 - loop.plant.sample_time < loop.time < 20 + loop.plant.sample_time
            assert loop.timing.lateness.counts[0] == loop.scans - 1

    play([0.3, 0.5, 1, 7] * 30, script)


@pytest.mark.slow
def test_a_twin_that_runs_flat_out_starves_no_other(play):
    async def script(fast, ordinary):
        fast.set_speed(1e6)
        await asyncio.sleep(0.035)
        assert fast.loops[0].scans > 1000
        assert ordinary.loops[0].timing.lateness.counts[0] == 3

    play([0.01, 0.01], script)


def test_a_watchdog_fires_between_samples_and_beside_a_paused_plant(play):
    async def script(slow, paused):
        await asyncio.sleep(1)
        slow.set_speed(0.001)
        paused.set_paused(True)
        for scan in (slow, paused):
            scan.loops[0].select(Mode.AUTO)
        await asyncio.sleep(2.99)
        assert not slow.loops[0].faceplate.causes
        await asyncio.sleep(0.02)
        assert slow.loops[0].faceplate.safe_reason == "controller lost"
        await asyncio.sleep(60)
        assert not paused.loops[0].faceplate.causes

    play([0.5, 0.5], script)
