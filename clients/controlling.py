"""Any number of live runs on one connection, which is restored whenever it is lost."""

import asyncio
import logging
from collections import Counter
from collections.abc import Sequence

from twin.clients.assignment import Assignment
from twin.clients.connection import Connection, Connector, PlantHandle
from twin.clients.errors import UnreachableError
from twin.clients.live import RETRY_PAUSE, LiveRun
from twin.clients.meeting import Meeting
from twin.clients.switchboard import Switchboard

log = logging.getLogger(__name__)


async def control_loops(work: Sequence[LiveRun] | Assignment, connect: Connector, stop: asyncio.Event) -> None:
    """Until every scenario has ended or `stop` is set. A server that is not there is waited for."""
    complaint, runs = "", work.runs if isinstance(work, Assignment) else work
    while not stop.is_set():
        try:
            async with connect() as connection:
                complaint = ""
                runs = await work.settle(connection) if isinstance(work, Assignment) else work
                await _share(connection, [run for run in runs if not run.over], stop)
                return
        except UnreachableError as error:
            if str(error) != complaint:
                complaint = str(error)
                log.warning("%s (trying again)", complaint)
        finally:
            for run in runs:
                run.attached = False
        await asyncio.sleep(RETRY_PAUSE)


async def _share(connection: Connection, runs: Sequence[LiveRun], stop: asyncio.Event) -> None:
    pairs = list(zip(runs, await connection.loops([run.name for run in runs]), strict=True))
    for name, size in Counter(plant.plant for _, plant in pairs if plant.loop).items():
        start, end = Meeting(size), Meeting(size)
        for run in (run for run, plant in pairs if plant.plant == name):
            run.start, run.end = start, end
    # Whatever can be wrong with any of the requests is found before any plant is touched.
    for run, plant in pairs:
        await run.prepare(plant)
    for run, plant in pairs:
        await run.attach(plant)
    losses, board = list[UnreachableError](), Switchboard(connection)

    async def attend(run: LiveRun, plant: PlantHandle) -> None:
        try:
            await run.attend(plant, board, stop)
        except UnreachableError as loss:
            losses.append(loss)
            connection.abort()  # the others then end the same way; cancelling them would make their loops Safe

    calling = asyncio.create_task(board.run())
    try:
        async with asyncio.TaskGroup() as group:
            for pair in pairs:
                group.create_task(attend(*pair))
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    finally:
        calling.cancel()
        await asyncio.wait([calling])
    if losses:
        raise losses[0]
