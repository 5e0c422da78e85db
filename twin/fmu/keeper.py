"""The program that stands between us and an FMU. It owns the folder, and outlives both sides to clear up.

It runs no native code, so it can always act. Its standard input is a lifeline that carries nothing: when that closes,
we have finished with the FMU or have died. Its standard output is the line for requests and answers.
"""

import json
import os
import resource
import select
import signal
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from typing import NoReturn

GRACE = 0.5
"""Seconds that an FMU has to end by itself, and to give back a licence."""
LAST_WORDS = 2000
"""Bytes of its output that are kept."""
LIFELINE, LINE = 0, 1


def main() -> None:
    # A service manager signals all our processes at once. Unlike SIG_IGN, a handler is not passed on to other programs.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    try:
        ending = _keep()
    except OSError as error:
        ending = {"error": f"it cannot have a folder and a process: {error.strerror}"}
    with suppress(OSError):
        os.write(LINE, b"\n" + json.dumps(ending).encode() + b"\n")


def _keep() -> dict[str, object]:
    with tempfile.TemporaryDirectory(prefix="twin-fmu-", ignore_cleanup_errors=True) as folder:
        output, sink = os.pipe()
        if not (worker := os.fork()):
            _work(folder, sink)
        os.close(sink)
        return _watch(worker, output)


def _work(folder: str, sink: int) -> NoReturn:
    try:
        os.setpgid(0, 0)  # so that whatever the FMU starts ends with it
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        line = os.dup(LINE)
        for source, target in ((os.open(os.devnull, os.O_RDONLY), 0), (sink, 1), (sink, 2)):
            os.dup2(source, target)
        os.chdir(folder)
        os.environ["TMPDIR"] = tempfile.tempdir = folder

        from twin.fmu.worker import answer

        answer(line)
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(1)
    os._exit(0)


def _watch(worker: int, output: int) -> dict[str, object]:
    """Until the worker has ended, by itself or by force."""
    watched, words, deadline, ended, status = [LIFELINE, output], b"", float("inf"), 0, 0
    while not ended and time.monotonic() < deadline:
        ended, status = os.waitpid(worker, os.WNOHANG)
        for ready in select.select(watched, [], [], 0 if ended else 0.5 if len(watched) == 2 else 0.005)[0]:
            if ready == output and (more := os.read(output, 1 << 16)):
                words = (words + more)[-LAST_WORDS:]
                continue
            watched.remove(ready)
            if ready == LIFELINE:
                deadline = time.monotonic() + GRACE
    with suppress(OSError):
        os.killpg(worker, signal.SIGKILL)
    if not ended:
        os.kill(worker, signal.SIGKILL)
        status = os.waitpid(worker, 0)[1]
    return {"exit": os.waitstatus_to_exitcode(status), "words": words.decode(errors="replace")}


if __name__ == "__main__":
    main()
