"""Where data is kept when nobody says where."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from twin.models.errors import InputError
from twin.servers.storage.files import locked

log = logging.getLogger(__name__)


def home() -> Path:
    """This user's folder."""
    if chosen := os.environ.get("TWIN_HOME"):
        return Path(chosen)
    if sys.platform == "win32":
        base = os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    elif sys.platform == "darwin":
        base = "~/Library/Application Support"
    else:
        base = os.environ.get("XDG_DATA_HOME") or "~/.local/share"
    try:
        return Path(base).expanduser() / "process-twin"
    except RuntimeError:
        raise InputError("this user has no home folder; set TWIN_HOME to a folder for Process Twin's data") from None


def default_data_dir(port: int) -> Path:
    """The port tells apart the servers that run at once, and stays the same over a restart."""
    return home() / f"port-{port}"


@contextmanager
def claimed(folder: Path | None) -> Iterator[Path | None]:
    """Keep other servers out of a data directory. It gives None if the disk allows nothing to be kept there."""
    with ExitStack() as stack:
        try:
            if folder:
                stack.enter_context(locked(folder / "server.lock"))
        except BlockingIOError:
            raise InputError(f"another server is using {folder}; give this one its own --data-dir") from None
        except OSError as error:
            if error.errno in (errno.EEXIST, errno.ENOTDIR):
                raise InputError(f"{folder} is not a folder; choose another --data-dir") from None
            log.error("cannot use %s: %s; nothing of this run will be kept", folder, error.strerror)
            folder = None
        yield folder
