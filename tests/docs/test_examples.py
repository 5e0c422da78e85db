"""The examples of the README and the manual, page by page, in their order, from an empty folder.

Only addresses differ: every server gets a free port on loopback.
"""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from twin.models.plants.catalogue import plant_from_table
from twin.servers.config import parse_config

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
URL = "opc.tcp://127.0.0.1:4840"
FREE_PORTS = {
    "demo": ("--port", 0, "--metrics-port", 0, "--page-port", 0, "--duration", 2),
    "page": ("--port", 0),
    "emulate": ("--modbus-tcp", 0),
}
RUNS_ON = {"page": "http://", "emulate": "modbus-tcp://", "control": "in control"}
"""What a command says once it is up, if it runs until it is stopped."""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def twin_commands(page):
    """Other programs, such as make, docker and systemctl, are the business of other tests."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    commands = (shlex.split(line, comments=True) for line in lines)
    return [[word for word in words[1:] if word != "&"] for words in commands if words[:1] == ["twin"]]


def pages_with(find):
    return pytest.mark.parametrize("page", [page for page in PAGES if find(page)], ids=lambda page: page.stem)


@pages_with(lambda page: page.stem != "extending" and blocks(page, "toml"))  # tests/test_extending.py has that
def test_each_configuration_is_valid(page):
    for text in blocks(page, "toml"):
        table = tomllib.loads(text)
        assert parse_config(table).plants if "plants" in table else plant_from_table(table).name


@pytest.mark.slow
@pages_with(lambda page: blocks(page, "python"))
def test_each_program_runs(page, tmp_path):
    for number, text in enumerate(blocks(page, "python")):
        name = f"test_{number}.py"
        (tmp_path / name).write_text(text)
        command = [sys.executable, *(["-m", "pytest"] if "def test_" in text else []), name]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
@pages_with(lambda page: page.stem != "tutorial" and twin_commands(page))  # tests/test_tutorial.py has that
async def test_each_command_runs(page, twin, tmp_path):
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")
    server, running = None, []
    for words in twin_commands(page):
        name = words[0]
        if name == "serve":
            running.append(server := await twin.serve(*words[1:], "--host", "127.0.0.1"))
            continue
        if URL in words:
            server = server or await twin.serve("tank=conical-tank")
            words = [server.url if word == URL else word for word in words]
        words += FREE_PORTS.get(name, ())
        words += ["--metrics-port", 0] if "--metrics-port" in words else []
        if name in RUNS_ON and "--duration" not in words:
            running.append(await twin.start(*words))
            await running[-1].says(RUNS_ON[name])
        else:
            await twin.run(*words)
    for process in reversed(running):
        assert await process.stop() == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text("utf-8")] == []
