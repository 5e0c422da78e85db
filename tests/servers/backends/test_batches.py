"""200 watched loops on one PLC, whose own counts of requests and sessions are the evidence."""

import asyncio
import random
from itertools import pairwise

import pytest

from tests.harness.operating import serving
from tests.harness.outside_rigs import LIBMODBUS_RTU, LIBMODBUS_TCP, LIBMODBUS_TUNNEL, NODE_OPCUA
from tests.harness.waiting import until
from twin.models.signals import Mode, Status
from twin.servers.drivers.batching import BatchReader
from twin.servers.drivers.driver import LinkError
from twin.servers.drivers.modbus.batches import RETRIES, covering, groups
from twin.servers.drivers.modbus.config import Block
from twin.servers.drivers.modbus.word_order import FIRST_LOOKS

LOOPS = range(200)
NAMES = ("pv", "sp", "op", "mode")
HELD = [[10 + n / 4, 20 + n / 4, n / 2, Mode.AUTO if n % 2 else Mode.MANUAL] for n in LOOPS]
FEWEST = 13
"""Requests of 125 registers for the 1599 that the loops span."""


class Panel:
    def __init__(self, rig, gauges):
        self.rig, self.gauges = rig, gauges

    async def sample(self):
        """The requests that it took, and all that differs from what the PLC holds."""
        before = await self.rig.get("reads")
        found = await asyncio.gather(*(each.read_all(NAMES) for each in self.gauges))
        odd = {
            (n, name): str(outcomes[name]) if isinstance(outcomes[name], LinkError) else outcomes[name]
            for n, outcomes in enumerate(found)
            for name, held in zip(NAMES, HELD[n], strict=True)
            if outcomes[name] != (held, Status.GOOD)
        }
        return await self.rig.get("reads") - before, odd

    async def settled(self):
        for _ in range(FIRST_LOOKS + 2):
            await self.sample()
        return await self.sample()


@pytest.fixture
def panel(outside_rig, driver_for):
    async def new(kind, changes=lambda n: {}, **settings):
        rig = await outside_rig(kind)
        await rig.set(**settings)
        return Panel(rig, [driver_for(rig.watched(n, **changes(n)), watchdog_time=60) for n in LOOPS])

    return new


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "requests"), [(LIBMODBUS_TCP, FEWEST), (NODE_OPCUA, 1)])
async def test_served_loops_use_one_session_and_few_requests_and_never_write(outside_rig, kind, requests):
    rig = await outside_rig(kind)
    await rig.set(**{"loops": len(LOOPS)} if kind == NODE_OPCUA else {})
    plant = {"pv": {"range": [0, 100]}, "sample_time": 0.5, "timeout": 30}
    async with serving({f"loop{n}": {**plant, "bridge": rig.watched(n)} for n in LOOPS}) as served:
        loops = list(served.loops.values())
        await until(lambda: [loop.reading.value for loop in loops] == [held[0] for held in HELD])
        before, scans = await rig.get("reads"), set()
        loops[0].listeners.append(lambda loop: scans.add(loop.time))
        await until(lambda: len(scans) >= 6)
        # One sample may be under way at either end, and a session is kept alive by a read of its own.
        assert await rig.get("reads") - before <= requests * (len(scans) + 2) + 1
    assert await rig.get("logins" if kind == NODE_OPCUA else "connections") == 1
    assert await rig.get("writes") == 0


@pytest.mark.parametrize("kind", [LIBMODBUS_TCP, LIBMODBUS_RTU, LIBMODBUS_TUNNEL])
async def test_each_loop_gets_its_own_registers(panel, kind):
    assert await (await panel(kind)).settled() == (FEWEST, {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quirk", "max_gap", "most"), [({"hole": 507}, 16, FEWEST + 1), ({"most": 32}, 16, 2 * 1600 // 32), ({}, 0, 200)]
)
async def test_an_unmapped_gap_or_a_small_buffer_spoils_nothing(panel, quirk, max_gap, most):
    loops = await panel(LIBMODBUS_TCP, lambda n: {"max_gap": max_gap}, **quirk)
    _, odd = await loops.sample()
    assert all("word order" in fault for fault in odd.values())
    requests, odd = await loops.settled()
    assert (FEWEST <= requests <= most, odd) == (True, {}), requests
    assert max_gap or requests == most


@pytest.mark.slow
async def test_a_wrong_address_spoils_only_its_own_signal_and_only_while_it_is_wrong(panel):
    loops = await panel(LIBMODBUS_TCP, hole=503)
    requests, odd = await loops.settled()
    assert odd == {(50, "sp"): "Modbus exception 2 (illegal address) for holding register 502"}
    assert requests <= FEWEST + 2
    await loops.rig.set(hole=0)
    assert await loops.settled() == (FEWEST, {})


async def test_many_wrong_addresses_do_not_fill_the_line(panel):
    loops = await panel(LIBMODBUS_TCP, lambda n: {"mode": {"address": 40001 + n}})
    requests, odd = await loops.settled()
    assert (requests, set(odd)) == (FEWEST + RETRIES, {(n, "mode") for n in LOOPS})


async def test_a_silent_device_is_asked_once(panel):
    loops = await panel(LIBMODBUS_TCP, lambda n: {"timeout": 1}, off=2)
    requests, odd = await loops.sample()
    assert (requests, len(odd)) == (1, 4 * len(LOOPS))
    assert all("no answer from device 1" in fault for fault in odd.values())
    await loops.rig.set(off=0)
    await until(loops.sample, lambda found: found == (FEWEST, {}))


@pytest.mark.slow
async def test_a_plcs_limit_a_wrong_node_and_silence(panel):
    wrong = {7: {"sp": {"node": "ns=1;s=Absent"}}, 8: {"op": {"node": "nsu=urn:absent;i=1"}}}
    loops = await panel(NODE_OPCUA, lambda n: {"timeout": 3, **wrong.get(n, {})}, loops=len(LOOPS), most_nodes=100)
    rig, faults = loops.rig, {(7, "sp"), (8, "op")}
    await until(loops.sample, lambda found: (found[0], set(found[1])) == (9, faults))
    assert await rig.get("refusals") == 0

    await rig.set(tells_most=0, most_nodes=60)
    assert set((await loops.sample())[1]) == faults
    await until(loops.sample, lambda found: (found[0], set(found[1])) == (17, faults))
    assert await rig.get("refusals") == 1

    await rig.set(delay_ms=3500)
    requests, odd = await loops.sample()
    assert (requests <= 2, len(odd)) == (True, 4 * len(LOOPS))  # the second would keep the session alive
    assert await rig.get("logins") == 1


def test_no_request_splits_a_number_or_breaks_a_limit():
    for rng in map(random.Random, range(200)):
        starts = [(rng.choice(["input", "holding"]), rng.randrange(600)) for _ in range(80)]
        blocks = [Block(table, start, start + rng.choice([1, 2, 4])) for table, start in starts]
        signals, barriers, max_gap = blocks[5:], blocks[:5], rng.choice([0, 16, 123])
        planned = list(groups(signals, barriers, max_gap))
        assert [signal for group in planned for signal in group] == sorted(signals)
        for group in planned:
            table, start, stop = covering(group)
            used = sorted({address for signal in group for address in range(signal.start, signal.stop)})
            assert {signal.table for signal in group} == {table}
            assert stop - start <= 125
            assert all(after - before - 1 <= max_gap for before, after in pairwise(used))
            assert len(group) == 1 or not any(b.table == table and start <= b.start < b.stop <= stop for b in barriers)


def test_a_request_holds_2000_bits():
    coils = [Block("coil", address, address + 1) for address in range(2001)]
    assert [len(group) for group in groups(coils, [], 0)] == [2000, 1]


class Squares:
    """Each takes `clock` a second further."""

    def __init__(self):
        self.clock, self.batches, self.gate = 0, [], asyncio.Event()

    async def fetch(self, places):
        self.batches.append(places)
        await self.gate.wait()
        for place in places:
            self.clock += 1
            yield {place: place**2}

    async def close(self):
        self.batches.append("closed")


async def test_a_loop_that_leaves_or_comes_late_disturbs_no_other():
    source = Squares()
    readers = [BatchReader("plc", lambda: source, 60) for _ in range(3)]
    leaving, staying = (asyncio.create_task(readers[n].read([n + 1, 9])) for n in (0, 1))
    await until(lambda: source.batches)
    late = asyncio.create_task(readers[2].read([9]))
    leaving.cancel()
    await readers[0].close()
    source.gate.set()
    assert (await staying, await late) == ([4, 81], [81])
    for reader in readers:
        await reader.close()
    assert source.batches == [[1, 9, 2], [9], "closed"]


async def test_a_batch_ends_before_its_first_values_are_old(monkeypatch):
    source = Squares()
    source.gate.set()
    monkeypatch.setattr("twin.servers.drivers.batching.monotonic", lambda: source.clock)
    reader = BatchReader("plc", lambda: source, 1.5)
    *found, unread = await reader.read([1, 2, 3, 4])
    await reader.close()
    assert (found, "take over 1.5 s to read" in str(unread)) == ([1, 4, 9], True)
