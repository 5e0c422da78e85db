"""`twin control`"""

from collections import deque
from contextlib import ExitStack
from typing import Annotated, Literal

from typer import Option

from twin.cli.login import LoginOptions
from twin.cli.options import ControllerOptions, NameArgument, OutputOptions, ScenarioOptions, UrlArgument
from twin.models.errors import TwinError
from twin.models.signals import Sample

MAX_PLOTTED = 1_000_000


def control(
    url: UrlArgument,
    name: NameArgument,
    controller: ControllerOptions,
    scenario: ScenarioOptions,
    output: OutputOptions,
    login: LoginOptions,
    on_exit: Annotated[
        Literal["safe", "hold"], Option(help="Leave the loop Safe, or in Manual with its output held.")
    ] = "safe",
) -> None:
    """Control a served twin or rig.

    It runs for --duration, or until Ctrl-C. It waits for a server that is not up, and resumes after a restart.
    """
    from twin.cli.process import run_until_stopped
    from twin.clients.live import LiveRun
    from twin.models.offline import Result
    from twin.output.run_report import report_run
    from twin.output.sample_file import sample_file

    design, events, connector = controller.design(), scenario.scenario(), login.connector(url)
    samples: deque[Sample] = deque(maxlen=MAX_PLOTTED if output.plot else 1)
    with ExitStack() as files:
        write = files.enter_context(sample_file(output.csv, live=True)) if output.csv else None

        def record(sample: Sample) -> None:
            samples.append(sample)
            if write:
                write(sample)

        live = LiveRun(name, design, events, record, on_exit)
        run_until_stopped(lambda stop: live.control(connector, stop))
    if live.run is None:
        raise TwinError(f"stopped before {url} could be reached")
    report_run(Result(live.run.plant, samples, live.run.scorer.scores()), output.plot, output.json)
