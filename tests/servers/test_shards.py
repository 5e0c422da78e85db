"""`twin serve --shard`"""

import random
from contextlib import AsyncExitStack

import pytest
import tomli_w

import twin
from tests.harness.benches import open_bench
from tests.harness.contexts import enter_in_own_task
from tests.harness.operating import run_pump, until_good
from tests.harness.scraping import fetch
from tests.harness.waiting import until
from tests.servers.test_config import BRIDGE, RIG
from tests.servers.test_copies import IO, TANK, WATCH, plants_of
from twin.clients.connection import connect
from twin.servers import service
from twin.servers.config import load_equipment, parse_config
from twin.servers.shards import jump_hash

FLEET = {"tank": {**TANK, "count": 900}, "reactor": {"model": "cstr"}}


def places(plants, total):
    """The shard of each plant, as the shards themselves see it."""
    pairs = [(name, number) for number in range(total) for name in plants_of(plants, shard=f"{number}/{total}")]
    assert len(dict(pairs)) == len(pairs), "a plant is served twice"
    return dict(pairs)


def rig_on(port, **keys):
    return {**RIG, "bridge": {**BRIDGE, "url": f"modbus-tcp://127.0.0.1:{port}", **keys}}


@pytest.mark.parametrize(
    ("key", "buckets", "bucket"), [(1, 1, 0), (42, 57, 43), (0xDEAD10CC, 666, 361), (256, 1024, 520)]
)
def test_the_hash_agrees_with_other_implementations(key, buckets, bucket):
    assert jump_hash(key, buckets) == bucket


def test_the_rule_is_that_of_every_release():
    """Servers of two releases run side by side during an update, and a twin's history stays with its shard."""
    assert list(map(places({"tank": {**TANK, "count": 12}}, 3).get, (f"tank-{n}" for n in range(1, 13)))) == [
        2,
        1,
        0,
        0,
        0,
        2,
        1,
        1,
        0,
        1,
        2,
        2,
    ]


def test_the_shards_have_every_plant_once_and_about_equal_parts():
    found = places(FLEET, 3)
    assert found.keys() == plants_of(FLEET).keys()
    assert [list(found.values()).count(number) for number in range(3)] == pytest.approx([300] * 3, abs=45)  # 3 sigma


def test_other_plants_and_their_order_move_no_plant():
    more = {"rig": RIG, "reactor": {"model": "cstr", "dead_time": 1}, "tank": {**TANK, "count": 950}, "new": TANK}
    assert places(FLEET, 4).items() <= places(more, 4).items()


def test_one_more_shard_takes_its_part_and_nothing_else_moves():
    before, after = places(FLEET, 4), places(FLEET, 5)
    moved = [after[name] for name in before if before[name] != after[name]]
    assert set(moved) == {4}
    assert len(moved) == pytest.approx(180, abs=36)


def test_no_file_and_no_number_of_shards_gives_equipment_to_any_shard_but_the_first():
    """So pods that differ in both, as they do during an update, never meet on a device."""
    generator = random.Random(1)
    for total in (1, 2, 3, 7):
        port, line = generator.randrange(1024, 60000), {**BRIDGE, "url": "modbus-rtu:///dev/ttyUSB9"}
        equipment = [
            *(rig_on(port, device=device) for device in (1, 2)),
            *({**RIG, "bridge": {**line, "device": device}} for device in (1, 2)),
            rig_on(port + 1),
            {**TANK, "bridge": WATCH},
            {**TANK, "io": IO},
        ]
        named = {f"p{generator.getrandbits(32)}": table for table in equipment}
        found = places({**named, "tank": {**TANK, "count": 20}}, total)
        assert [found[name] for name in named] == [0] * 7


@pytest.mark.parametrize(
    ("plants", "message"),
    [
        ({"a": RIG, "b": RIG}, "writes to the same output as plants.a"),
        ({"a": {"model": "conical"}}, "did you mean 'conical-tank'"),
        (dict.fromkeys("abcdef", TANK | {"aliases": {"PV": "Level"}}), "already has the id 'Level'"),
        ({"tank": {**TANK, "count": 2990}}, "3 shards of 2990 give one more; use more shards"),
        ({f"t{number}": TANK for number in range(3001)}, "use more shards"),
    ],
)
@pytest.mark.parametrize("shard", ["0/3", "1/3", "2/3"])
def test_every_shard_finds_the_faults_of_the_whole_file(plants, message, shard):
    with pytest.raises(twin.TwinError, match=message):
        plants_of(plants, shard=shard)


@pytest.mark.slow
def test_more_shards_are_not_advised_for_too_much_equipment():
    with pytest.raises(twin.TwinError, match=r"1001 plants have a bridge .* another file"):
        plants_of({f"r{port}": rig_on(port) for port in range(2000, 3001)}, shard="1/5")


def test_a_file_may_hold_more_than_one_server_can_and_its_rigs_can_be_checked(tmp_path):
    plants = {"tank": {**TANK, "count": 2500}, "rig": RIG}
    assert len(places(plants, 3)) == 2501
    (tmp_path / "fleet.toml").write_text(tomli_w.dumps({"server": {"shard": "1/3"}, "plants": plants}))
    assert [plant.name for plant in load_equipment(tmp_path / "fleet.toml")] == ["rig"]


def test_an_alias_goes_with_its_plant():
    for shard in ("0/2", "1/2"):
        plants = {name: {**TANK, "aliases": {"PV": f"Level {name}"}} for name in "abcdefgh"}
        config = parse_config({"server": {"shard": shard}, "plants": plants})
        assert (
            [alias.identifier for alias in config.aliases] == [f"Level {plant.name}" for plant in config.plants] != []
        )


@pytest.mark.parametrize(
    ("server", "message"),
    [
        ({"shard": "2/2"}, "count from 0, so the last of 2 is 1/2"),
        ({"shard": "0/0"}, "from 1 to 1000 shards"),
        ({"shard": "0/1001"}, "from 1 to 1000 shards"),
        *(
            ({"shard": bad}, "should be I/N")
            for bad in ("", "1", "/2", "-1/2", "1/2/3", "$(SHARD)/2", "9" * 5000 + "/2")
        ),
        ({"shard": "0/2", "modbus_port": 0}, "either --modbus-port or --shard"),
    ],
)
def test_mistakes_are_explained(server, message):
    with pytest.raises(twin.TwinError, match=message):
        plants_of({"tank": TANK}, **server)


async def test_an_empty_shard_runs_and_is_healthy(tmp_path):
    (path := tmp_path / "site.toml").write_text(tomli_w.dumps({"server": {"shard": "1/2"}, "plants": {"rig": RIG}}))
    async with twin.serve(path, data_dir=tmp_path / "data") as server, connect(server.url) as connection:
        assert await connection.plant_names() == []
        assert await fetch(server.metrics_url.replace("metrics", "readyz")) == "200 OK\n"
        assert "twin_storage_up 1" in await fetch(server.metrics_url)


@pytest.mark.slow
async def test_the_command_names_its_shard_and_shortens_a_long_list(twin):
    (twin.folder / "fleet.toml").write_text(tomli_w.dumps({"plants": FLEET}))
    server, own = await twin.serve("fleet.toml", "--shard", "1/20"), list(plants_of(FLEET, shard="1/20"))
    listed = ", ".join(f"{name} (twin)" for name in own[:20])
    assert f"Shard    1/20\nPlants   {listed}, and {len(own) - 20} more\n" in server.stdout


@pytest.mark.slow
async def test_a_rig_has_one_server_and_keeps_its_state_through_rolling_updates(stack, tmp_path):
    """As a StatefulSet does, it first adds or removes pods, and then replaces the others from the last down."""
    bench, pods = await open_bench(stack, "modbus-tcp", tmp_path), {}

    def owners():
        return [loop for served, _ in pods.values() for loop in served.loops.values() if loop.kind == "rig"]

    async def start(number, total, plants):
        server = {"port": 0, "metrics_port": 0, "shard": f"{number}/{total}", "data_dir": tmp_path / str(number)}
        life = await stack.enter_async_context(AsyncExitStack())
        served = await enter_in_own_task(life, service.serve(parse_config({"server": server, "plants": plants})))
        pods[number] = served, life
        assert len(owners()) == 1

    async def update(total, plants):
        old = sorted(pods, reverse=True)
        for number in range(len(old), total):
            await start(number, total, plants)
        for number in old:
            await pods.pop(number)[1].aclose()
            if number < total:
                await start(number, total, plants)
        await until_good(*owners())

    await update(2, {"rig": bench.table, "tank": {**TANK, "count": 4}})
    await run_pump(*owners(), 40)
    await until(lambda: bench.output == 40)
    owners()[0].go_safe()
    for total, count in ((4, 9), (1, 2)):
        await update(total, {"tank": {**TANK, "count": count}, "rig": bench.table})
        assert (owners()[0].faceplate.safe_reason, bench.output) == ("GoSafe requested", 0)
    await update(3, {"renamed": bench.table_with(url=bench.bridge["url"].replace("127.0.0.1", "localhost"))})
