"""This user's folder, and small files that are replaced whole and are readable by their owner only."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

from twin.models.errors import InputError
from twin.models.tables import MAX_FILE_BYTES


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


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def write_file(path: Path, data: bytes) -> None:
    """After a crash or on a full disk, the file holds either the old content or the new."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".")  # mode 0600
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    with suppress(OSError):  # the new name must outlast a power cut too; Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def lock(path: Path, wait: bool = False) -> BaseFileLock:
    """It ends with its process. Unless it waits, taking it raises TimeoutError if another has it."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    return FileLock(path, timeout=-1 if wait else 0, thread_local=False)
