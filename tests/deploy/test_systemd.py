"""The units, as far as they go without starting them."""

import re
import shutil
import sys

import pytest

from tests.harness.deployment import DEPLOY, passes, replaced
from tests.harness.outside import program
from tests.harness.processes import free_port
from tests.harness.scraping import fetch
from tests.harness.waiting import until, until_node
from twin.models.signals import Mode

PROGRAM = "/opt/process-twin/bin/twin"
UNITS = {name: DEPLOY / f"systemd/process-twin-{name}@.service" for name in ("server", "control")}


def settings(text):
    return dict(re.findall(r"^(\w+)=(.*)", text, re.MULTILINE))


def test_systemd_has_no_complaint(tmp_path):
    for unit in UNITS.values():  # it insists that the program exists
        (tmp_path / unit.name).write_text(replaced(unit.read_text("utf-8"), {PROGRAM: sys.executable}))
    instances = [tmp_path / unit.name.replace("@", "@lab") for unit in UNITS.values()]
    assert passes(program("systemd-analyze"), "verify", "--recursive-errors=no", *instances) == ""


@pytest.mark.parametrize("name", UNITS)
def test_a_unit_may_write_where_it_keeps_its_data(name):
    text = UNITS[name].read_text("utf-8")
    assert re.findall(r"/var/lib/(\S+)", text) == [settings(text)["StateDirectory"]]


@pytest.mark.slow
async def test_the_commands_run_as_local_processes(twin, open_plant, tmp_path):
    def command(name):
        program_, *arguments = settings(UNITS[name].read_text("utf-8"))["ExecStart"].replace("%i", "lab").split()
        assert program_ == PROGRAM
        return " ".join(arguments)

    shutil.copy(DEPLOY / "examples/twin.toml", tmp_path / "lab.toml")
    server = await twin.serve(*replaced(command("server"), {"/etc/process-twin/": "", "/var/lib/": ""}).split()[1:])
    port, example = free_port(), (DEPLOY / "systemd/control.env").read_text("utf-8")
    variables = settings(replaced(example, {"9841": port, "opc.tcp://127.0.0.1:4840": server.url}))
    controllers = await twin.start(*re.sub(r"\${?(\w+)}?", lambda m: variables[m[1]], command("control")).split())

    plants = [await open_plant(server, name) for name in variables["LOOPS"].split()]
    for plant in plants:
        await until_node(plant, "ActualMode", Mode.AUTO)
    await until(lambda: fetch(f"http://127.0.0.1:{port}/metrics"), lambda text: 'up{plant="reactor"} 1' in text)
    assert await controllers.stop() == 0
    assert [await plant.read("ActualMode") for plant in plants] == [Mode.SAFE, Mode.SAFE]
    assert await server.stop() == 0
    assert (tmp_path / "process-twin/server/lab/history.sqlite").exists()
