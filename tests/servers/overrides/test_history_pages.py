"""Long and processed reads of a stored past, as a client sees them."""

from datetime import timedelta

import pytest
from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_from_binary

from tests.harness.raw_session import ask
from tests.harness.stored import store_past
from tests.harness.threaded import served_in_thread
from tests.harness.waiting import PATIENCE
from twin.clients.history import processed
from twin.clients.recorder import record_history
from twin.servers.overrides.services import history

LOOPS, SAMPLES = [f"tank{n}" for n in range(4)], 10_000
AGGREGATES = {"Interpolative", "Average", "TimeAverage", "Minimum", "Maximum", "Count", "Start", "End"}


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    """In each loop, PV and Time count the seconds. Gives the server, and a function from seconds to times."""
    folder, ramp = tmp_path_factory.mktemp("data"), [(n, n) for n in range(SAMPLES)]
    tags = {f"{loop}.{node}": ramp for loop in LOOPS for node in ("PV", "Time")}
    tags |= {"tank0.SP": [(0, 100), (50, 150), (110, 150)], "tank0.Mode": [(0, 0), (50, 1), (100, 1)]}
    tags["tank1.OP"] = [(0, 10), (1, None), (2, None), (3, 30)]
    tags |= {"tank2.SP": [(2, 7)], "tank2.OP": [(2, 8)], "tank2.ActualMode": [(2, None)]}
    start = store_past(folder, 2 * SAMPLES, tags)
    with served_in_thread(
        {loop: {"model": "conical-tank"} for loop in LOOPS}, lockstep=True, data_dir=folder
    ) as served:
        yield served, lambda seconds: start + timedelta(seconds=seconds)


@pytest.fixture
async def tank(past, open_plant):
    return await open_plant(past[0], "tank0")


@pytest.fixture
def at(past):
    return past[1]


def function(name):
    return ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}"))


async def read_all(client, details, names):
    """Follows the continuation points. Gives each node's values, and the size of each response."""
    values, points, sizes = {name: [] for name in names}, dict.fromkeys(names), []
    while points:
        request = ua.HistoryReadRequest()
        nodes = [ua.HistoryReadValueId(ua.NodeId(name, 2), ContinuationPoint=each) for name, each in points.items()]
        request.Parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, nodes)
        data = await client.uaclient.protocol.send_request(request, PATIENCE)
        sizes.append(len(data))
        for name, result in zip(list(points), struct_from_binary(ua.HistoryReadResponse, data).Results, strict=True):
            result.StatusCode.check()
            values[name] += [each.Value.Value for each in result.HistoryData.DataValues]
            points[name] = result.ContinuationPoint
        points = {name: point for name, point in points.items() if point}
    return values, sizes


def limited_client(served, limit):
    client = Client(served.url, timeout=PATIENCE, watchdog_intervall=PATIENCE)
    client.max_messagesize = limit
    return client


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "seconds"), [(0, SAMPLES), (65_536, 1000)])
async def test_eight_long_tags_come_in_pages_that_fit(past, at, limit, seconds, monkeypatch):
    monkeypatch.setattr(history, "PATIENCE", PATIENCE)
    names = [f"{loop}.{node}" for loop in LOOPS for node in ("PV", "Time")]
    async with limited_client(past[0], limit) as client:
        values, sizes = await read_all(client, ua.ReadRawModifiedDetails(False, at(0), at(seconds), 0, False), names)
    assert values == {name: list(range(seconds)) for name in names}
    assert 0.99 < max(sizes) / (limit or 2 * 1024 * 1024) <= 1


async def test_a_limit_too_small_for_a_value_of_each_node_still_gets_them_all_or_a_refusal(past, at, monkeypatch):
    details, names = ua.ReadRawModifiedDetails(False, at(0), at(3), 0, False), [f"{loop}.PV" for loop in LOOPS]
    async with limited_client(past[0], 0) as client:
        monkeypatch.setattr("twin.servers.overrides.request.Request.room", 414)
        values, sizes = await read_all(client, details, names)
        assert (values, max(sizes) <= 414) == ({name: [0, 1, 2] for name in names}, True)
        for room in (394, 364):
            monkeypatch.setattr("twin.servers.overrides.request.Request.room", room)
            with pytest.raises(ua.uaerrors.BadResponseTooLarge):
                await read_all(client, details, names)


async def read_page(client, details, points):
    """`points` pairs nodes with their continuation points. Gives each one's values, and its next point."""
    nodes = [ua.HistoryReadValueId(node, ContinuationPoint=point) for node, point in points]
    results = await ask(
        client, "HistoryRead", HistoryReadDetails=details, NodesToRead=nodes, ReleaseContinuationPoints=False
    )
    assert [result.StatusCode.name for result in results] == ["Good"] * len(nodes)
    return [([data.Value.Value for data in each.HistoryData.DataValues], each.ContinuationPoint) for each in results]


async def test_a_point_goes_on_with_its_own_aggregate_and_its_own_intervals(tank, at, monkeypatch):
    monkeypatch.setattr("twin.servers.overrides.limits.HISTORY_VALUES_PER_NODE", 2)
    client, pv, functions = tank.connection.client, tank.id("PV"), [function("Minimum"), function("Maximum")]
    details = ua.ReadProcessedDetails(at(0), at(40), 10_000, functions, ua.AggregateConfiguration(True))
    (lows, of_lows), (highs, of_highs) = await read_page(client, details, [(pv, None)] * 2)
    assert (lows, highs) == ([0, 10], [9, 19])
    assert await read_page(client, details, [(pv, of_highs), (pv, of_lows)]) == [([29, 39], None), ([20, 30], None)]
    for again in (details, ua.ReadProcessedDetails()):
        assert await read_page(client, again, [(pv, of_highs)]) == [([29, 39], None)]


async def test_a_point_goes_on_in_its_own_direction_to_its_own_end(tank, at):
    client, pv = tank.connection.client, tank.id("PV")
    ((first, point),) = await read_page(client, ua.ReadRawModifiedDetails(False, at(9), at(5), 3, False), [(pv, None)])
    assert first == [9, 8, 7]
    assert await read_page(client, ua.ReadRawModifiedDetails(False), [(pv, point)]) == [([6], None)]


async def test_a_read_that_takes_long_goes_on_where_it_stopped(tank, at, monkeypatch):
    monkeypatch.setattr(history, "TURN", 0)
    monkeypatch.setattr(history, "PATIENCE", 0.02)
    averages = await processed(tank, "PV", "Average", at(0), at(3000), 10)
    assert [(each.time, each.value) for each in averages] == [(at(n), n + 4.5) for n in range(0, 3000, 10)]
    details = ua.ReadRawModifiedDetails(False, at(0.5), at(299.5), 0, True)
    assert (await read_all(tank.connection.client, details, ["tank0.PV"]))[0] == {"tank0.PV": list(range(301))}


async def test_a_recording_begins_where_all_is_known_and_a_bad_mode_is_none(past, at, open_plant):
    rows = []
    await record_history(await open_plant(past[0], "tank2"), at(-5), at(4), rows.append)
    assert [(row.pv, row.sp, row.op, row.mode) for row in rows] == [(2, 7, 8, None), (3, 7, 8, None)]


async def test_each_advertised_aggregate_answers_in_its_own_type(tank, at):
    client = tank.connection.client
    for owner in ("Server_ServerCapabilities", "HistoryServerCapabilities"):
        folder = client.get_node(getattr(ua.ObjectIds, f"{owner}_AggregateFunctions"))
        assert {each.BrowseName.Name for each in await folder.get_children_descriptions()} == AGGREGATES
    expected = {
        "Interpolative": (0, "Int32"),
        "Average": (0.5, "Double"),
        "TimeAverage": (0.75, "Double"),
        "Minimum": (0, "Int32"),
        "Maximum": (1, "Int32"),
        "Count": (2, "Int32"),
        "Start": (0, "Int32"),
        "End": (1, "Int32"),
    }
    details = ua.ReadProcessedDetails(at(0), at(100), 0, list(map(function, expected)), ua.AggregateConfiguration(True))
    nodes = [ua.HistoryReadValueId(tank.id("Mode"))] * len(expected)
    results = await ask(
        client, "HistoryRead", HistoryReadDetails=details, NodesToRead=nodes, ReleaseContinuationPoints=False
    )
    found = [data.Value for result in results for data in result.HistoryData.DataValues]
    assert [(each.Value, each.VariantType.name) for each in found] == list(expected.values())


@pytest.mark.parametrize("intervals", [3, 7, 1000])
async def test_an_even_division_leaves_no_sliver(tank, at, intervals):
    counts = await processed(tank, "PV", "Count", at(0), at(1000), 1000 / intervals)
    assert (len(counts), sum(each.value for each in counts)) == (intervals, 1000)


async def test_values_at_given_times_slope_for_the_pv_and_are_held_for_the_set_point(tank, at):
    details = ua.ReadAtTimeDetails([at(49.5), at(-1), at(50), at(500.25), at(SAMPLES + 100)], False)
    for node, expected in {"PV": [49.5, None, 50, 500.25], "SP": [100, None, 150, 150]}.items():
        *found, while_down = (
            await tank.connection.client.get_node(tank.id(node)).history_read(details)
        ).HistoryData.DataValues
        assert [each.Value.Value for each in found] == expected
        assert [each.StatusCode.value for each in found] == [0x402, ua.StatusCodes.BadNoData, 0, 0x402]
        assert while_down.StatusCode.value == ua.StatusCodes.UncertainDataSubNormal | 0x402
        assert [each.SourceTimestamp for each in found] == details.ReqTimes[:-1]


@pytest.mark.parametrize(
    ("percent_bad", "percent_good", "status"),
    [(100, 100, "UncertainDataSubNormal"), (50, 100, "Bad"), (100, 50, "Good")],
)
async def test_a_client_chooses_how_much_bad_data_spoils_an_average(tank, at, percent_bad, percent_good, status):
    rules = ua.AggregateConfiguration(False, True, percent_bad, percent_good, False)
    details = ua.ReadProcessedDetails(at(0), at(4), 0, [function("Average")], rules)
    (data,) = (await tank.connection.client.get_node("ns=2;s=tank1.OP").history_read(details)).HistoryData.DataValues
    assert (data.Value.Value, data.StatusCode.value) == (
        None if status == "Bad" else 20,
        getattr(ua.StatusCodes, status) | 0x401,
    )


async def test_a_processed_read_that_makes_no_sense_is_refused_by_name(tank, at):
    sound = {"StartTime": at(0), "EndTime": at(9), "AggregateType": [function("Average")]}
    sound["AggregateConfiguration"] = ua.AggregateConfiguration(True)
    for change, status in [
        ({"ProcessingInterval": 1e300}, "Good"),
        ({"EndTime": at(0)}, "BadInvalidArgument"),
        ({"StartTime": ua.get_win_epoch()}, "BadInvalidArgument"),
        *(({"ProcessingInterval": each}, "BadInvalidArgument") for each in (-1, float("nan"), float("inf"))),
        ({"AggregateType": []}, "BadAggregateListMismatch"),
        ({"AggregateType": [function("Total")]}, "BadAggregateNotSupported"),
        ({"AggregateConfiguration": ua.AggregateConfiguration(False, True, 80, 0)}, "BadAggregateInvalidInputs"),
        ({"AggregateConfiguration": ua.AggregateConfiguration(False, True, 101, 100)}, "BadAggregateInvalidInputs"),
    ]:
        result = await tank.connection.client.get_node(tank.id("PV")).history_read(
            ua.ReadProcessedDetails(**sound | change)
        )
        assert result.StatusCode.name == status
