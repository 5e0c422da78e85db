import pytest

from twin.logs import reader
from twin.logs.log import Hints


@pytest.fixture
def read(tmp_path):
    def read_(content, needs_op=False, **hints):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        read_.notes = ""

        def note(sentence):
            read_.notes += f"{sentence}\n"

        return reader.read_log(path, Hints(**hints), note, needs_op)

    return read_
