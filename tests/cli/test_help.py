import pytest

from tests.docs.surface import commands
from tests.harness.in_process import run

COMMANDS = dict(commands())


@pytest.mark.parametrize("words", COMMANDS)
def test_each_command_has_help_that_lists_its_flags(words):
    text = run(*words.split()[1:], "--help").stdout
    shown = [each for each in COMMANDS[words].params if not each.hidden]
    flags = {flag for each in shown for flag in each.opts if flag.startswith("--")}
    assert text.startswith("Usage:")
    assert [flag for flag in flags if flag not in text] == []
