import math
import random

import pytest

from tests.harness.benches import BRIDGES
from tests.harness.hookups import inspect_rig, parse_bridge
from tests.harness.outside_rigs import LIBMODBUS_TCP
from tests.harness.waiting import until
from twin import Faults, load_plant
from twin.models.plants.quantities import Span
from twin.servers.drivers.driver import BAD_CONFIGURATION, LinkError
from twin.servers.drivers.modbus.config import InputChannel
from twin.servers.drivers.modbus.word_order import FIRST_LOOKS, OrderWatch, other_orders

SPAN = Span(range=(0, 245))
SENT = InputChannel(address=0, type="float32")
WRONG = [SENT.model_copy(update=changes) for changes in other_orders(SENT)]


def shown(channel, messages):
    """The PV for each pair of words, or None where it is Bad."""
    watch, values = OrderWatch(channel, SPAN), []
    for words in messages:
        try:
            watch.check(words)
            values.append(channel.reading(channel.decode(words), SPAN).value)
        except LinkError:
            values.append(None)
    return values


@pytest.mark.parametrize("channel", WRONG, ids=["words", "bytes", "both"])
def test_a_misread_float_is_never_good_near_zero(channel):
    for rng in map(random.Random, range(200)):
        level = rng.uniform(5, 240)
        levels = [rng.gauss(level, 0.3) for _ in range(40)]
        levels += [math.nan] * 3 if channel.word_order == "little" else []  # swapped, that fault signal is a speck
        assert not [pv for pv in shown(channel, map(SENT.encode, levels)) if pv is not None and pv < 2]


def test_swapped_words_are_found_in_an_empty_tank():
    for rng in map(random.Random, range(200)):
        levels = [rng.gauss(0, 0.05) for _ in range(10)] + [5.0 * n + rng.random() for n in range(1, 9)]
        assert shown(WRONG[0], map(SENT.encode, levels))[9:] == [None] * 9


def test_an_order_that_changes_under_a_running_server_is_noticed_at_once():
    for rng in map(random.Random, range(200)):
        messages = [channel.encode(rng.gauss(116, 0.3)) for channel in (SENT, WRONG[0]) for _ in range(20)]
        assert shown(SENT, messages)[20:] == [None] * 20


SIGNALS = {
    "noise": lambda rng, n: rng.gauss(116, 2),
    "empty": lambda rng, n: 0.0,
    "empty with noise": lambda rng, n: rng.gauss(0, 0.05),
    "a filter that decays to nothing": lambda rng, n: rng.uniform(50, 60) * 0.6**n,
    "jumps": lambda rng, n: rng.gauss(200, 0.3) if n // 10 % 2 else abs(rng.gauss(0, 0.01)),
}


@pytest.mark.parametrize("signal", SIGNALS.values(), ids=SIGNALS)
def test_a_float_in_the_right_order_is_believed(signal):
    for rng in map(random.Random, range(50)):
        assert None not in shown(SENT, [SENT.encode(signal(rng, n)) for n in range(220)])[FIRST_LOOKS:]


@pytest.mark.slow
@pytest.mark.parametrize("bridge", BRIDGES[:2])
async def test_a_served_float_in_the_wrong_order(serve, bench, caplog):
    bench.emulator.simulator.faults = Faults(noise=0.5)
    table = bench.table_with(pv={"address": 1, "type": "float32", "word_order": "little"})
    loop, values = (await serve({"rig": table})).loops["rig"], set()
    loop.listeners.append(lambda _: values.add(loop.reading.value))
    await until(lambda: bench.output == 0 and loop.reading.status == BAD_CONFIGURATION)
    assert (values, loop.faceplate.safe_reason) == ({None}, "bad PV")
    assert 'try word_order = "big"' in caplog.text


@pytest.mark.parametrize("changes", [{}, *other_orders(SENT)], ids=str)
@pytest.mark.parametrize("widened", [False, True], ids=["double", "widened from a float32"])
def test_a_float64_is_believed_in_its_own_order_and_never_near_zero_in_another(changes, widened):
    sent = InputChannel(address=0, type="float64")
    for rng in map(random.Random, range(100)):
        level = rng.uniform(5, 240)
        levels = [rng.gauss(level, 0.3) for _ in range(40)]
        levels = [SENT.decode(SENT.encode(each)) for each in levels] if widened else levels
        values = shown(sent.model_copy(update=changes), map(sent.encode, levels))
        if changes:
            assert not [pv for pv in values if pv is not None and pv < 2]
        else:
            assert values[FIRST_LOOKS:] == levels[FIRST_LOOKS:]


@pytest.mark.parametrize(("mistake", "hint"), [({}, None), ({"word_order": "big"}, 'word_order = "little"')])
async def test_the_check_of_a_float64(outside_rig, mistake, hint):
    rig = await outside_rig(LIBMODBUS_TCP)
    pv = {"table": "holding", "address": 20, "type": "float64", "word_order": "little", **mistake}
    found = await inspect_rig(parse_bridge(rig.bridge(timeout=10, pv=pv)), load_plant("conical-tank"))
    if hint:
        assert len(found.problems) == 1
        assert any(f"with {hint} it would read 11" in line for line in found.hints), found.hints
    else:
        assert (found.problems, found.signals[0].value) == ([], pytest.approx(116, abs=0.5))
