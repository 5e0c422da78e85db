"""Alarms, users' actions and finished steps, read back from the history."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest
import tomli_w
from asyncua import ua

from tests.harness import security
from tests.harness.own_plants import CASCADE
from tests.harness.raw_session import RawSubscription, item
from twin.clients import history
from twin.clients.connection import connect
from twin.clients.history import stored_events
from twin.models.errors import RefusedError
from twin.output.event_tables import EVENTS
from twin.servers.overrides.events import Event
from twin.servers.overrides.stored_events import restored, stored

Ids, Op = ua.ObjectIds, ua.FilterOperator
HOUR = timedelta(hours=1)


def event_filter(*paths, where=()):
    names = ([ua.QualifiedName(name) for name in path.split(".") if name] for path in paths)
    select = [ua.SimpleAttributeOperand(ua.NodeId(Ids.BaseEventType), each, 13) for each in names]
    return ua.EventFilter(select, ua.ContentFilter(list(where)))


def of_type(kind):
    return [ua.ContentFilterElement(Op.OfType, [ua.LiteralOperand(ua.Variant(ua.NodeId(kind)))])]


async def read(client, node, wanted, backwards=False, most=0, point=None):
    times = [datetime.now(UTC) - HOUR, datetime.now(UTC) + HOUR][:: -1 if backwards else 1]
    return await client.get_node(node).history_read(ua.ReadEventDetails(most, *times, wanted), point)


def rows(result):
    return [[field.Value for field in event.EventFields] for event in result.HistoryData.Events]


async def alarm_comes_and_goes(tank, comment):
    await tank.write("Simulation.States.level", 216)
    for _ in range(6):
        await tank.call("Simulation.Step", 65)
    await tank.acknowledge("High", comment)
    await tank.write("Simulation.States.level", 120)
    await tank.call("Simulation.Step", 50)


async def test_the_history_has_the_alarms_that_a_subscriber_got(tank, client):
    wanted = event_filter("EventId", "Time", "ActiveState.Id", "AckedState.Id", "Comment", "HighLimit", "OldValue")
    raw = await RawSubscription.create(client)
    await raw.monitor(item(tank.id(""), attribute=ua.AttributeIds.EventNotifier, Filter=wanted))
    await alarm_comes_and_goes(tank, "on my way")
    live = []
    while data := (await raw.publish()).NotificationMessage.NotificationData:
        live += [[field.Value for field in event.EventFields] for event in data[0].Events]
    assert [row[2:4] for row in live] == [[True, False], [True, True], [False, True]]

    wanted.WhereClause.Elements = of_type(Ids.AlarmConditionType)
    assert rows(await read(client, tank.id(""), wanted)) == live
    first = await read(client, tank.id(""), wanted, backwards=True, most=2)
    rest = await read(client, tank.id(""), wanted, backwards=True, most=2, point=first.ContinuationPoint)
    assert (rows(first), rows(rest), rest.ContinuationPoint) == (live[:0:-1], live[:1], None)


async def test_shelving_is_stored_with_its_user_and_its_fields(tank, client):
    await client.get_node(tank.id("Alarms.High")).call_method(tank.id("Alarms.High.ShelvingState.TimedShelve"), 6e5)
    wanted = event_filter("ShelvingState.CurrentState", "InputArguments", "ClientUserId")
    found = rows(await read(client, tank.id(""), wanted))
    assert [None, [ua.Variant(6e5)], "anonymous"] in found
    assert ua.LocalizedText("TimedShelved") in [state for state, *_ in found]


@pytest.mark.slow
async def test_a_viewer_finds_who_shelved_an_alarm_with_a_checked_filter(serve, open_plant, tmp_path):
    as_user = security.prepare(data := tmp_path / "data", tmp_path / "client")
    served = await serve({"tank": {"model": "conical-tank"}}, lockstep=True, secure=True, data_dir=data)
    viewer, operator = [await open_plant(served, "tank", as_user(role)) for role in ("viewer", "operator")]
    await operator.call("Alarms.High.ShelvingState.OneShotShelve")
    await operator.call("Alarms.High.ShelvingState.Unshelve")

    async def where_equal(*operands):
        wanted = event_filter("Message", where=[ua.ContentFilterElement(Op.Equals, list(operands))])
        return await read(viewer.connection.client, viewer.id(""), wanted)

    (shelved,) = event_filter("SuppressedOrShelved").SelectClauses
    found = await where_equal(shelved, ua.LiteralOperand(ua.Variant("true")))
    assert [message.Text for (message,) in rows(found)] == ["tank: PV is high (cleared), shelved by operator"]
    assert (await where_equal(shelved)).StatusCode.name == "BadEventFilterInvalid"


async def test_a_stock_client_reads_writes_and_calls_but_no_routine(tank, client):
    await tank.write("SP", 120)
    await tank.call("Simulation.Step", 50)
    with pytest.raises(RefusedError, match="BadOutOfRange"):
        await tank.write("SP", 1e6)
    await tank.call("KeepAlive", 0)
    await tank.call("Attach", "PI")
    await tank.write("Tuning.Kc", 2.0)
    await tank.call("GoSafe")
    loop = client.get_node(tank.id(""))
    types = [Ids.AuditWriteUpdateEventType]
    (write,) = await loop.read_event_history(evtypes=types)
    assert (write.SourceNode, write.OldValue, write.NewValue, write.Status) == (tank.id("SP"), 116, 120, True)
    assert write.Message.Text == f"{write.ClientUserId} wrote {tank.name}.SP: 116.0 -> 120.0"
    wanted = event_filter("MethodId", "InputArguments", where=of_type(Ids.AuditUpdateMethodEventType))
    calls = rows(await read(client, tank.id(""), wanted))
    assert calls[-2:] == [[tank.id("Attach"), [ua.Variant("PI")]], [tank.id("GoSafe"), []]]
    assert tank.id("Simulation.Step") not in [method for method, _ in calls]


@pytest.mark.slow
async def test_each_notifier_has_the_events_below_it_after_a_restart(twin, open_plant, tmp_path):
    (tmp_path / "pair.toml").write_text(tomli_w.dumps(CASCADE))
    arguments = "pair=pair.toml", "tank=conical-tank", "--lockstep", "--data-dir", "data"
    server = await twin.serve(*arguments)
    async with connect(server.url) as connection:
        outer, inner = await connection.loops(["pair"])
        await outer.call("GoSafe")
        await inner.call("GoSafe")
        await inner.call("Simulation.Reset")
        await (await connection.plant("tank")).write("SP", 120)
    assert await server.stop() == 0

    connection = (await open_plant(await twin.serve(*arguments), "tank")).connection
    client, wanted = connection.client, event_filter("SourceNode", where=of_type(Ids.AuditEventType))
    everything = [outer.name, inner.name, "pair", "tank.SP"]
    expected = {"Plants": everything, "pair": everything[:3], inner.name: [inner.name], "tank": ["tank.SP"]}
    for node, sources in {
        ua.NodeId(Ids.Server): everything,
        **{connection.id(k): v for k, v in expected.items()},
    }.items():
        assert ua.EventNotifier.HistoryRead in await client.get_node(node).read_event_notifier()
        assert [source.Identifier for (source,) in rows(await read(client, node, wanted))] == sources
    assert await client.get_node(Ids.HistoryServerCapabilities_AccessHistoryEventsCapability).read_value()


async def test_a_read_without_events_or_without_a_filter_says_so(tank, client):
    assert (await read(client, tank.id(""), event_filter("Message"))).StatusCode.name == "GoodNoData"
    assert (await read(client, tank.id(""), event_filter())).StatusCode.name == "BadEventFilterInvalid"


async def test_many_events_come_in_pages_and_in_order(tank, monkeypatch):
    monkeypatch.setattr(history, "EVENT_PAGE", 70)
    for sp in range(230):
        await tank.write("SP", sp)
    pages = [page async for page in stored_events(tank.connection, tank.name, False, ["NewValue"], None, None)]
    assert [event["NewValue"] for page in pages for event in page] == list(range(230))
    assert len(pages) >= 4


async def test_a_point_goes_on_in_its_own_direction(tank, client):
    for sp in (1, 2, 3):
        await tank.write("SP", sp)
    first = await read(client, tank.id(""), event_filter("NewValue"), backwards=True, most=2)
    rest = await read(client, tank.id(""), event_filter("NewValue"), point=first.ContinuationPoint)
    assert rows(first) + rows(rest) == [[3], [2], [1]]


async def test_a_time_before_opc_uas_first_is_still_a_time(tank):
    for sp in (1, 2):
        await tank.write("SP", sp)
    long_ago = datetime(1500, 1, 1, tzinfo=UTC)
    for times, expected in (((long_ago, None), [1, 2]), ((None, long_ago), [])):
        pages = stored_events(tank.connection, tank.name, False, ["NewValue"], *times)
        assert [event["NewValue"] async for page in pages for event in page] == expected


async def test_a_comment_in_another_encoding_is_stored_as_utf_8(tank, client):
    """Or else a strict client could not read this stretch of the history for as long as it is kept."""
    await alarm_comes_and_goes(tank, "ferm\xe9".encode("latin-1").decode(errors="surrogateescape"))
    found = rows(await read(client, tank.id(""), event_filter("Comment", "InputArguments")))
    texts = {comment.Text for comment, _ in found if comment} | {inputs[1].Value.Text for _, inputs in found if inputs}
    assert texts == {"", "ferm\N{REPLACEMENT CHARACTER}"}


def test_a_field_of_any_name_and_type_is_kept():
    values = {
        "Time": datetime.now(UTC),
        "Message": ua.LocalizedText("é\0"),
        "New.Id": ua.NodeId(7),
        "": [1.5],
        "x": None,
    }
    event = Event({path: ua.Variant(value) for path, value in values.items()}, {ua.NodeId(1), ua.NodeId("a/b", 2)})
    back = restored(*stored(event, "alarm")[-2:])
    assert (dict(back.fields), back.types, back.encoded) == (event.fields, event.types, event.encoded)


@pytest.mark.slow
async def test_record_writes_the_events_and_a_comment_stays_text(tank, twin):
    await alarm_comes_and_goes(tank, '=1+1,"x"\n;@SUM(A1)\x1b[2J é')
    await tank.write("Simulation.Faults.bias", -3)
    await tank.call("GoSafe")
    text = (await twin.run("record", tank.connection.url, tank.name, "--events")).stdout
    found = list(csv.DictReader(io.StringIO(text)))
    assert [row["kind"] for row in found] == ["write", "alarm", "alarm", "call", "write", "alarm", "write", "call"]
    _, came, seen, acknowledged, _, went, write, call = found
    assert [(row["active"], row["acknowledged"]) for row in (came, seen, went)] == [
        *(("true", "false"), ("true", "true"), ("false", "true"))
    ]
    assert seen["comment"] == "'=1+1,\"x\"\\n;'@SUM(A1)\\x1b[2J é"
    assert (seen["node"], seen["user"]) == (f"{tank.name}.Alarms.High", write["user"])
    assert acknowledged["node"] == f"{tank.name}.Alarms.High.Acknowledge"
    assert (write["old"], write["new"], call["node"]) == ("0.0", "-3.0", f"{tank.name}.GoSafe")
    later = await twin.run("record", tank.connection.url, tank.name, "--events", "--from", call["timestamp"])
    assert later.stdout.splitlines() == [text.splitlines()[0], text.splitlines()[-1]]


@pytest.mark.parametrize("text", ["=A1", "+1", "-1", "@x", " =A1", '"=A1'])
def test_a_user_whose_name_is_a_formula_stays_text(text):
    cells = EVENTS.cells(dict.fromkeys(EVENTS.fields) | {"ClientUserId": text})
    assert cells[EVENTS.columns.index("user")] == f"'{text}"


@pytest.mark.slow
async def test_the_stored_steps_have_the_scores_that_the_controller_reported(tank, twin):
    url, run = tank.connection.url, ("--setpoints", "0:140,300:120", "--duration", 600)
    reported = (await twin.json("control", url, tank.name, *run))["steps"]
    found = list(csv.DictReader(io.StringIO((await twin.run("record", url, tank.name, "--steps")).stdout)))
    assert [[row[column] for column in ("loop", "mode", "start", "target")] for row in found] == [
        [tank.name, "Auto", "116.0", "140.0"],
        [tank.name, "Auto", "140.0", "120.0"],
    ]
    for row, step in zip(found, reported, strict=True):
        for score in ("overshoot", "undershoot", "rise_time", "settling_time"):
            assert float(row[score]) == pytest.approx(step[score], abs=0.01)
        assert float(row["iae"]) == pytest.approx(step["iae"], rel=0.02)
