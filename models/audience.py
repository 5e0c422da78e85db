"""Who the messages are for. They are written with the commands' flags, and a caller in Python gets keywords instead."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from twin.models.errors import InputError

_TERMINAL: ContextVar[Callable[[str], object] | None] = ContextVar("terminal", default=None)

_FLAGS = (
    "time|sp|pv|op|mv|sample-time|time-unit|date-order|decimal|sheet|model|two-point|zones|fit|op-limits|dead-time|out"
    "|op-before|step"
    "|inputs|outputs"
    "|samples|ranges|uncertainty|workers"
    "|user|password-file|certificate|private-key|server-certificate"
    "|host|port|metrics-port|modbus-port|speed|lockstep|secure|insecure|data-dir"
)
_VALUE = r"\d+:\d+|\d|s|min|dmy|mdy|comma|point|integrating|second-order"
# The user's own text in quotes, and a command for the user to run, are matched only to be passed over.
_MENTION = re.compile(
    rf"""(?<!\w)(?:'[^']*'|"[^"]*")|: twin (?:users|trust) .*|`twin (?P<command>identify|calibrate)`"""
    rf"|(?<!\S)--(?P<flag>{_FLAGS})(?![\w-]|\.\w)(?: (?P<values>(?:{_VALUE})\b(?: or (?:{_VALUE})\b)?)| NAME| DIR"
    r"| (?:TIME:)?VALUE| (?='))?"
)


@contextmanager
def for_a_command(show: Callable[[str], object]) -> Iterator[None]:
    """Messages keep their flags, and each note is shown at once, so that it comes before a long fit or an error."""
    token = _TERMINAL.set(show)
    try:
        yield
    finally:
        _TERMINAL.reset(token)


def worded(message: str) -> str:
    return message if _TERMINAL.get() else _MENTION.sub(_in_python, message)


def told(note: str, about: str = "") -> str:
    """A note as it is kept with a result."""
    if show := _TERMINAL.get():
        show(f"{about}: {note}" if about else note)
    return worded(note)


@contextmanager
def wording_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (worded(str(error)),)
        raise


def _in_python(found: re.Match[str]) -> str:
    if not found["flag"]:
        return f"twin.{found['command']}" if found["command"] else found[0]
    values = [value if value.isdigit() else f'"{value}"' for value in (found["values"] or "").split(" or ") if value]
    return f"{found['flag'].removesuffix('-file').replace('-', '_')}={' or '.join(values)}"
