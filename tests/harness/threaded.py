"""A server in a thread of its own, so that the tests of a module can share its start-up."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import contextmanager

from twin.servers import service
from twin.servers.config import parse_config


@contextmanager
def served_in_thread(plants, **server):
    config = parse_config({"server": {"port": 0, "metrics_port": 0, **server}, "plants": plants})
    started, stop, ended = Future(), Future(), Future()

    async def hold():
        async with service.serve(config) as served:
            started.set_result(served)
            await asyncio.wrap_future(stop)

    def run():
        try:
            ended.set_result(asyncio.run(hold()))
        except BaseException as error:
            (ended if started.done() else started).set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    served = started.result()
    try:
        yield served
    finally:
        stop.set_result(None)
        ended.result()
