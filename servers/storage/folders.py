"""Where data is kept when nobody says where."""

import errno
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from twin.local.files import home, lock
from twin.models.errors import InputError

log = logging.getLogger(__name__)


def default_data_dir(port: int) -> Path:
    """The port tells apart the servers that run at once, and stays the same over a restart."""
    return home() / f"port-{port}"


@contextmanager
def claimed(folder: Path | None) -> Iterator[Path | None]:
    """Keep other servers out of a data directory. It gives None if the disk allows nothing to be kept there."""
    with ExitStack() as stack:
        try:
            if folder:
                stack.enter_context(lock(folder / "server.lock"))
        except TimeoutError:
            raise InputError(f"another server is using {folder}; give this one its own --data-dir") from None
        except OSError as error:
            if error.errno in (errno.EEXIST, errno.ENOTDIR):
                raise InputError(f"{folder} is not a folder; choose another --data-dir") from None
            log.error("cannot use %s: %s; nothing of this run will be kept", folder, error.strerror)
            folder = None
        yield folder
