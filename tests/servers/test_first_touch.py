"""Nodes are built when they are first touched. Neither the plant's table nor that moment may change what they show."""

import pytest

from twin.servers.config import parse_config

AWAY_FROM_REST = {"model": "conical-tank", "initial": {"level": 10}}


async def test_a_plant_that_starts_away_from_rest_has_its_nodes(serve, open_plant):
    tank = await open_plant(await serve({"tank": dict(AWAY_FROM_REST)}, lockstep=True), "tank")
    assert await tank.read("PV") == pytest.approx(10)


def test_a_plant_that_starts_away_from_rest_takes_aliases():
    config = parse_config({"plants": {"tank": {**AWAY_FROM_REST, "aliases": {"PV": "ns=3;s=Level"}}}})
    assert [alias.original for alias in config.aliases] == ["tank.PV"]


async def test_a_plc_that_takes_over_before_anybody_looks_is_stamped_with_that_moment(serve, open_plant):
    served = await serve({"tank": {"model": "conical-tank"}}, lockstep=True)
    tank, loop = await open_plant(served, "tank"), served.loops["tank"]
    await tank.read("PV")
    loop.attach("plc", object(), is_plc=True)
    (shown,) = await tank.read_many(["PlcInControl"])
    assert shown.value
    assert shown.time.timestamp() == pytest.approx(loop.changed_at, rel=0, abs=1e-4)
