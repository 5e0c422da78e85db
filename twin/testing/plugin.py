"""The hooks and the `plant` fixture. Every pytest run loads this file, so all else is imported when a test needs it."""

import inspect
import warnings
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from twin.testing.handle import PlantUnderTest

_PLANT = pytest.StashKey["PlantUnderTest"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("process-twin", "Process Twin")
    group.addoption("--plant-url", metavar="URL", help="Run plant tests on this server, not on twins of their own.")
    group.addoption("--plant-name", metavar="NAME", help="The plant's name on that server.")
    group.addoption("--plant-user", metavar="NAME", help="Log in to a secure server as this user.")
    group.addoption("--plant-password-file", metavar="FILE", help="Holds the password. Else $TWIN_PASSWORD.")
    group.addoption("--plant-certificate", metavar="FILE", help="This client's; by default one is made.")
    group.addoption("--plant-private-key", metavar="FILE", help="The key of --plant-certificate.")
    group.addoption("--plant-server-certificate", metavar="FILE", help="By default the first one seen is believed.")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    # pytest-asyncio demands this setting of every project, fatally under `-W error`. Our fixture does not depend on it.
    warnings.filterwarnings("ignore", 'The configuration option "asyncio_default_fixture_loop_scope" is unset')
    config.addinivalue_line(
        "markers",
        "plant(model, *, faults=None, speed=None, twin_only=False, **overrides): what the `plant` fixture should be",
    )
    if bool(config.getoption("plant_url")) != bool(config.getoption("plant_name")):
        raise pytest.UsageError("give --plant-url and --plant-name together")


@pytest.hookimpl(wrapper=True, trylast=True)  # innermost, so that pytest-asyncio's own wrapper sees the marker
def pytest_pycollect_makeitem(collector: pytest.Collector) -> Generator[None, Any, Any]:
    made = yield
    if collector.config.pluginmanager.has_plugin("asyncio"):
        for item in made if isinstance(made, list) else [made]:
            if _lacks_a_runner(item):
                item.add_marker("asyncio")
    return made


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and report.when == "call" and _PLANT in item.stash:
        from twin.testing.trend import trend_table

        plant = item.stash[_PLANT]
        report.sections.append((f"Trend of {plant.name} ({plant.kind})", trend_table(plant.trend, plant.model)))
    return report


@pytest.fixture
def plant(request: pytest.FixtureRequest) -> Iterator["PlantUnderTest"]:
    """A fresh lock-step twin of the model in the test's `plant` marker, or the plant at --plant-url."""
    from twin.testing.lifecycle import plant_for

    if _lacks_a_runner(request.node):
        pytest.fail('an async test needs pytest-asyncio: pip install "process-twin[test]"', pytrace=False)
    with plant_for(request) as handle:
        request.node.stash[_PLANT] = handle
        yield handle
        del request.node.stash[_PLANT]


def _lacks_a_runner(item: object) -> bool:
    """Whether it is an async plant test that no plugin has claimed."""
    if not isinstance(item, pytest.Function) or not item.get_closest_marker("plant"):
        return False
    return inspect.iscoroutinefunction(item.obj) and not any(map(item.get_closest_marker, ("asyncio", "anyio")))
