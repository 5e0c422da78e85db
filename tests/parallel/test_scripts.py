"""Studies as users start and stop them."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.harness.waiting import PATIENCE, until

pytestmark = pytest.mark.slow

SCRIPT = """
import twin

print("once")

def mine(sp, pv):
    return sp - pv

study = twin.compare("1/(5s+1)", mine, samples=4, workers=2, scenario=twin.Scenario(duration=0.1))
print(study.spread.controllers["mine"].tripped.plants, *study.warnings)
"""


def output_of(*words, folder):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_script_needs_no_guard(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    assert output_of("study.py", folder=tmp_path) == "once\n4\n"


def test_a_module_that_runs_a_study_as_it_is_imported_does_not_breed_workers(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    assert output_of("-c", "import study", folder=tmp_path).startswith("once\n4 the study ran on one core")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
async def test_no_worker_outlives_the_command(number, status):
    words = ["-m", "twin", "compare", "conical-tank", "--rules", "default", "--samples", "100000", "--workers", "2"]
    # As from a terminal, which signals the whole group. A test that runs in the background inherits an ignored SIGINT.
    with subprocess.Popen(
        [sys.executable, *words],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            workers = await until(psutil.Process(command.pid).children, lambda found: len(found) == 2)
            await until(lambda: all(each.num_threads() > 1 for each in workers))
            os.killpg(command.pid, number)
            assert "Traceback" not in command.communicate(timeout=PATIENCE)[1]  # the workers hold this pipe too
        finally:
            command.kill()
    assert command.returncode == status
    await until(lambda: not any(map(is_alive, workers)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
