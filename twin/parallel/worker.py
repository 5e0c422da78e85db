"""The program of a worker. It takes calls on standard input, and answers them on standard output."""

import os
import pickle
import queue
import threading
import traceback
from contextlib import suppress
from typing import BinaryIO

import cloudpickle


def main() -> None:
    # A user's controller may print, and must not do so into an answer.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            pickle.dump(_answer(calls.get()), answers)
            answers.flush()
    os._exit(0)


def _listen(requests: BinaryIO, calls: "queue.SimpleQueue[bytes]") -> None:
    """The input closes when our parent has gone, however it died. That ends the worker, even in the midst of a call."""
    try:
        while True:
            calls.put(pickle.load(requests))
    finally:
        os._exit(0)


def _answer(call: bytes) -> bytes:
    """The pickle of an error and a result, of which one is None."""
    try:
        return pickle.dumps((None, pickle.loads(call)()))
    except BaseException as error:
        story = "".join(traceback.format_exception(error))
        try:
            error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
            pickle.loads(answer := bytes(cloudpickle.dumps((error, None))))
        except Exception:  # not every exception can be made again from its pickle
            return pickle.dumps((RuntimeError(f"in a worker:\n{story}"), None))
        return answer


if __name__ == "__main__":
    main()
