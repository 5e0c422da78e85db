"""`twin control`"""

import logging
from asyncio import Event
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import AsyncExitStack, ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from twin.cli.login import LoginOptions
from twin.cli.options import ControllerOptions, OutputOptions, ScenarioOptions, UrlArgument
from twin.cli.process import favour_scans, run_until_stopped
from twin.clients.assignment import Assignment
from twin.clients.controlling import control_loops
from twin.clients.live import LiveRun
from twin.clients.metrics import CONTROLLER_METRICS
from twin.clients.whole_server import WholeServer
from twin.models.control.controller import name_of
from twin.models.errors import InputError, TwinError
from twin.models.plants.plant import ONLY
from twin.models.runs.result import MultiLoopResult, Result
from twin.models.runs.scenario import Scenario
from twin.models.signals import Sample
from twin.output.run_report import report_run, report_runs
from twin.output.sample_file import WriteSample, sample_file
from twin.servers.exposition import expose
from twin.servers.network import authority, listening
from twin.servers.scrape import Source

MAX_PLOTTED = 1_000_000


def control(
    url: UrlArgument,
    controller: ControllerOptions,
    scenario: ScenarioOptions,
    output: OutputOptions,
    login: LoginOptions,
    names: Annotated[
        list[str] | None, Argument(metavar="NAME...", help="Plants on the server, or loops such as quad.left.")
    ] = None,
    all_: Annotated[
        bool, Option("--all", help="Every loop that no PLC controls. Rigs go to Auto only with --on-start auto.")
    ] = False,
    on_start: Annotated[
        Literal["auto", "keep"] | None,
        Option(help="Select Auto, as by default, or keep a Manual or Safe that somebody has chosen."),
    ] = None,
    on_exit: Annotated[
        Literal["safe", "hold"], Option(help="Leave the loop Safe, or in Manual with its output held.")
    ] = "safe",
    metrics_port: Annotated[int | None, Option(min=0, max=65535, help="Serve the controller's own metrics.")] = None,
    metrics_host: Annotated[str, Option(help="The address for them.")] = "127.0.0.1",
) -> None:
    """Control served twins or rigs.

    It runs for --duration, or until Ctrl-C. It waits for a server that is not up, and resumes after a restart.
    """
    names = names or []
    if bool(names) == all_:
        raise InputError("name the plants to control, or give --all" + ", but not both" * all_)
    if len(set(names)) < len(names):
        raise InputError("a plant is named twice")
    is_one_plant = len({name.partition(".")[0] for name in names}) == 1
    if not is_one_plant and (output.csv or output.plot):
        raise InputError("--csv and --plot take one plant; with several, use `twin record` for each")
    design, steps, connector = controller.design(), scenario.scenarios(), login.connector(url)
    samples: dict[str, deque[Sample]] = defaultdict(lambda: deque(maxlen=MAX_PLOTTED if output.plot else 1))
    files = ExitStack()

    @cache
    def csv_file(path: Path) -> WriteSample:
        """The loops are known by the time of their first sample."""
        return files.enter_context(sample_file(path, [loop_of(live.name) for live in work.runs], live=True))

    def record(name: str, sample: Sample) -> None:
        samples[name].append(sample)
        if output.csv:
            csv_file(output.csv)(sample, loop_of(name))

    def loop_of(name: str) -> str:
        return name.partition(".")[2] if len(work.runs) > 1 else ONLY

    def make(name: str, own: Scenario, waits: bool = False) -> LiveRun:
        return LiveRun(name, design, own, partial(record, name), on_exit, "wait" if waits else on_start or "auto")

    work = WholeServer(steps, make, rigs_wait=on_start != "auto") if all_ else Assignment(names, steps, make)

    async def job(stop: Event) -> None:
        async with AsyncExitStack() as stack:
            if metrics_port is not None:
                await _serve_metrics(stack, work, metrics_host, metrics_port)
            favour_scans()
            await (
                work.control(connector, stop) if isinstance(work, WholeServer) else control_loops(work, connector, stop)
            )

    with files:
        run_until_stopped(job)
    results = {
        live.name: Result(run.plant, samples[live.name], run.scorer.scores(), name_of(run.controller))
        for live in work.runs
        if (run := live.run)
    }
    if not results and not (isinstance(work, WholeServer) and work.found_nothing):
        raise TwinError(f"stopped before {url} could be reached")
    if not is_one_plant:
        report_runs(results, output.json)
    elif len(work.runs) == 1:
        report_run(results[work.runs[0].name], output.plot, output.json)
    else:
        loops = {loop_of(name): result for name, result in results.items()}
        report_run(MultiLoopResult(names[0].partition(".")[0], loops), output.plot, output.json)


class _Labelled:
    """The runs as they are at each scrape."""

    def __init__(self, work: Assignment) -> None:
        self._work = work

    def __iter__(self) -> Iterator[tuple[dict[str, str], LiveRun]]:
        return (({"plant": live.name}, live) for live in self._work.runs)


async def _serve_metrics(stack: AsyncExitStack, work: Assignment, host: str, port: int) -> None:
    sources = [Source(CONTROLLER_METRICS, _Labelled(work))]
    with listening(host, port, "--metrics-port"):
        port = await stack.enter_async_context(expose(sources, lambda: work.is_ready, host, port))
    logging.getLogger(__name__).info("metrics at http://%s/metrics", authority(host, port))
