"""`count` in a plant's table."""

import hashlib

import pytest

import twin
from tests.harness.own_plants import CASCADE
from tests.harness.user_project import run_pytest
from tests.servers.test_config import BRIDGE, CHANNEL, RIG
from twin.models.plants import catalogue
from twin.models.plants.simulator import Simulator
from twin.models.plants.transfer_matrix import TransferMatrix
from twin.servers.config import parse_config

TANK = {"model": "conical-tank"}
WATCH = {"url": BRIDGE["url"], "watch": True, "pv": CHANNEL, "sp": {**CHANNEL, "address": 1}}
IO = {"url": BRIDGE["url"], "pv": {**CHANNEL, "table": "holding", "address": 1}, "op": CHANNEL}


def plants_of(plants, **server):
    return {plant.name: plant for plant in parse_config({"server": server, "plants": plants}).plants}


def test_copies_are_numbered_from_one_and_stand_in_the_place_of_their_table():
    plants = {"a": TANK, "tank": {**TANK, "count": 3}, "one": {**TANK, "count": 1}, "z": TANK}
    assert list(plants_of(plants)) == ["a", "tank-1", "tank-2", "tank-3", "one-1", "z"]


def test_a_copy_has_all_the_keys_of_its_table():
    table = {**TANK, "dead_time": 3, "manual_timeout": 9, "alarms": {"high": 200}, "faults": {"bias": "1 cm"}}
    single, copy = plants_of({"tank": table})["tank"], plants_of({"tank": {**table, "count": 2}})["tank-2"]
    assert (copy.plant, copy.alarms, copy.manual_timeout, copy.faults[""].bias) == (single.plant, single.alarms, 9, 10)


@pytest.mark.parametrize("model", [TANK, CASCADE, {"model": twin.load_plant("cstr")}], ids=["preset", "own", "made"])
def test_a_thousand_copies_share_one_model(model):
    plants = plants_of({"p": {**model, "count": 1000}}).values()
    assert len(plants) == 1000
    assert len({(id(plant.plant), id(plant.loops)) for plant in plants}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [{}, {"seed": 1}, {"left": {"seed": 2}, "right": {"seed": 1}}])
def test_no_two_loops_of_any_copies_have_the_same_noise(seeds):
    table = {"model": "quadruple-tank", "count": 20, "faults": {"noise": 0.1, **seeds}}
    noises = []
    for plant in plants_of({"a": table, "b": table}).values():
        simulator, sound = Simulator(plant.plant, plant.faults), Simulator(plant.plant)
        pairs = zip(simulator.step(sound.resting_ops), sound.step(sound.resting_ops), strict=True)
        noises += [round(noisy.value - true.value, 10) for noisy, true in pairs]
    assert len(set(noises)) == len(noises) == 80


def test_a_seed_depends_on_nothing_but_the_copys_name_and_the_tables_seed():
    table = {**TANK, "faults": {"seed": 7}}
    documented = int(hashlib.sha256(b"7:tank-3").hexdigest()[:12], 16)
    for count, total in ((3, 1), (50, 1), (50, 4)):
        plants = {"other": TANK, "tank": {**table, "count": count}}
        shards = [plants_of(plants, shard=f"{number}/{total}") for number in range(total)]
        assert [each["tank-3"].faults[""].seed for each in shards if "tank-3" in each] == [documented]
    assert plants_of({"tank-3": table})["tank-3"].faults[""].seed == 7


def test_served_copies_move_apart_and_noise_that_is_injected_later_is_their_own():
    with (
        twin.serve(tank={**TANK, "count": 3}, lockstep=True) as server,
        twin.connect(server.url, "tank-1", "tank-2", "tank-3") as tanks,
    ):
        tanks["tank-3"].write_op(90)
        tanks.advance(30)
        assert tanks["tank-1"].read_pv() == tanks["tank-2"].read_pv() < tanks["tank-3"].read_pv() - 10
        tanks.inject(noise=1)
        tanks.advance(1)
        assert tanks["tank-1"].read_pv() != tanks["tank-2"].read_pv()


@pytest.mark.parametrize(
    ("plants", "message"),
    [
        *(({"t": {**TANK, "count": bad}}, r"^plants\.t\.count: should be") for bad in (0, -1, 2.5, True, "3", 10**9)),
        ({"t": {**TANK, "count": 1001}}, "from 1 to 1000 plants, and there are 1001; split them with --shard"),
        (dict.fromkeys("ab", TANK | {"count": 60_000}), r"^plants\.b: a file holds up to 100,000 plants"),
        ({"t": {**TANK, "count": 3}, "t-2": TANK}, r"^plants\.t-2: a copy of plants\.t has that name too"),
        ({"t-2": TANK, "t": {**TANK, "count": 3}}, r"^plants\.t-2: a copy of plants\.t has that name too"),
        ({"t" * 62: {**TANK, "count": 10}}, "longer than 64"),
        ({"t": {**RIG, "count": 1}}, r"^plants\.t\.count: its copies would all be wired to the same"),
        ({"t": {**TANK, "io": IO, "count": 2}}, r"^plants\.t\.count: its copies would all be wired"),
        ({"t": {"pv": {"range": [0, 1]}, "bridge": WATCH, "count": 2}}, r"^plants\.t\.count: a watched loop"),
        ({"t": {**TANK, "aliases": {"PV": "Level"}, "count": 2}}, "copies cannot share aliases"),
        ({"t": {**TANK, "count": 2}, "u": {**TANK, "aliases": {"PV": "t-2.PV"}}}, "keeps the id 't-2.PV'"),
        ({"t": {**TANK, "count": 2, "dead_tim": 1}}, r"^plants\.t\.dead_tim: unknown key; [^\n]*$"),
    ],
)
def test_mistakes_are_explained(plants, message):
    with pytest.raises(twin.TwinError, match=message):
        plants_of(plants)


def test_each_copy_is_a_modbus_device():
    with pytest.raises(twin.TwinError, match="247 loops of twins, and there are 248"):
        plants_of({"t": {**TANK, "count": 248}}, modbus_port=0)


def test_another_packages_kind_keeps_its_own_count_and_keys_that_look_like_it(monkeypatch):
    class Stages(TransferMatrix):
        count: int = 1
        coolant: str = "water"

    monkeypatch.setattr(catalogue, "TYPES", {"stages": Stages})
    table = {"model": "wood-berry", "type": "stages", "coolant": "oil"}
    ((name, plant),) = plants_of({"column": {**table, "count": 8}}).items()
    assert (name, plant.plant.process.count, plant.plant.process.coolant) == ("column", 8, "oil")
    with pytest.raises(twin.TwinError, match="count: should be a valid integer"):
        plants_of({"column": {**table, "count": "many"}})


@pytest.mark.slow
async def test_a_marker_takes_no_count(tmp_path):
    source = """
    @pytest.mark.plant("conical-tank", count=2)
    def test_it(plant): ...
    """
    assert "a marker is one plant" in str(await run_pytest(tmp_path, source=source))
