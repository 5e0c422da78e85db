"""`twin control`"""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, ExitStack
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from twin.cli.login import LoginOptions
from twin.cli.options import ControllerOptions, OutputOptions, ScenarioOptions, UrlArgument
from twin.models.errors import InputError, TwinError
from twin.models.signals import Sample

if TYPE_CHECKING:
    from asyncio import Event

    from twin.clients.live import LiveRun

MAX_PLOTTED = 1_000_000


def control(
    url: UrlArgument,
    names: Annotated[list[str], Argument(metavar="NAME...", help="One or more plants on the server.")],
    controller: ControllerOptions,
    scenario: ScenarioOptions,
    output: OutputOptions,
    login: LoginOptions,
    on_start: Annotated[
        Literal["auto", "keep"], Option(help="Select Auto, or keep a Manual or Safe that somebody has chosen.")
    ] = "auto",
    on_exit: Annotated[
        Literal["safe", "hold"], Option(help="Leave the loop Safe, or in Manual with its output held.")
    ] = "safe",
    metrics_port: Annotated[int | None, Option(min=0, max=65535, help="Serve the controller's own metrics.")] = None,
    metrics_host: Annotated[str, Option(help="The address for them.")] = "127.0.0.1",
) -> None:
    """Control served twins or rigs.

    It runs for --duration, or until Ctrl-C. It waits for a server that is not up, and resumes after a restart.
    """
    from twin.cli.process import favour_scans, run_until_stopped
    from twin.clients.controlling import control_loops
    from twin.clients.live import LiveRun
    from twin.models.control.controller import name_of
    from twin.models.runs.offline import Result
    from twin.output.run_report import report_run, report_runs
    from twin.output.sample_file import sample_file

    if len(set(names)) < len(names):
        raise InputError("a plant is named twice")
    if len(names) > 1 and (output.csv or output.plot):
        raise InputError("--csv and --plot take one plant; with several, use `twin record` for each")
    design, events, connector = controller.design(), scenario.scenario(), login.connector(url)
    samples: deque[Sample] = deque(maxlen=MAX_PLOTTED if output.plot else 1)
    sinks: list[Callable[[Sample], None]] = [samples.append]

    def record(sample: Sample) -> None:
        for sink in sinks:
            sink(sample)

    lives = [LiveRun(name, design, events, record, on_exit, on_start) for name in names]

    async def job(stop: "Event") -> None:
        async with AsyncExitStack() as stack:
            if metrics_port is not None:
                await _serve_metrics(stack, lives, metrics_host, metrics_port)
            favour_scans()
            await control_loops(lives, connector, stop)

    with ExitStack() as files:
        if output.csv:
            sinks.append(files.enter_context(sample_file(output.csv, live=True)))
        run_until_stopped(job)
    runs = {live.name: live.run for live in lives if live.run}
    results = {
        name: Result(run.plant, samples, run.scorer.scores(), name_of(run.controller)) for name, run in runs.items()
    }
    if not results:
        raise TwinError(f"stopped before {url} could be reached")
    if len(names) > 1:
        report_runs(results, output.json)
    else:
        report_run(results[names[0]], output.plot, output.json)


async def _serve_metrics(stack: AsyncExitStack, lives: Sequence["LiveRun"], host: str, port: int) -> None:
    import logging

    from twin.clients.metrics import CONTROLLER_METRICS
    from twin.servers.exposition import Source, expose
    from twin.servers.network import authority, listening

    def ready() -> bool:
        return all(live.attached or live.over for live in lives)

    source = Source(CONTROLLER_METRICS, [({"plant": live.name}, live) for live in lives])
    with listening(host, port, "--metrics-port"):
        port = await stack.enter_async_context(expose([source], ready, host, port))
    logging.getLogger(__name__).info("metrics at http://%s/metrics", authority(host, port))
