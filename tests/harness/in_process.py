"""`twin` commands in the test's own process, where the claim is not about processes."""

import json

from typer.testing import CliRunner

from twin.cli import app


def run(*arguments):
    """A user's mistake is raised as the TwinError that it is."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def run_json(*arguments):
    return json.loads(run(*arguments, "--json").stdout)
