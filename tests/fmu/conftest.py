import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.fmu.plants import Fmus
from twin.fmu.bench import close_scratch


@pytest.fixture(scope="session")
def fmus(tmp_path_factory):
    """The builders import what they pack, so they run in a process of their own."""
    folder = tmp_path_factory.mktemp("fmus")
    subprocess.run([sys.executable, "-m", "tests.fmu.building", folder], cwd=Path(__file__).parents[2], check=True)
    yield Fmus(folder)
    close_scratch()


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """Lists the folders of the instances that start from now on."""
    close_scratch()
    (tmp_path / "unpacked").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "unpacked"))
    monkeypatch.setattr(tempfile, "tempdir", tempfile.gettempdir())
    yield lambda: list((tmp_path / "unpacked").glob("twin-fmu-*"))
    close_scratch()
