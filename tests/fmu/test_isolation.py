"""Each instance has a process and a folder of its own, and neither outlives it."""

import asyncio
import gc
import os
import signal
import subprocess
import sys
from contextlib import closing

import psutil
import pytest
import tomli_w

from tests.fmu.physics import Faulty
from tests.harness.waiting import until
from twin import TwinError
from twin.fmu.bench import close_scratch
from twin.models.plants.simulator import Simulator

CAUSES = {
    Faulty.CRASH: r"it crashed \(Segmentation fault\)",
    Faulty.HANG: r"it gave no answer in 2 s; .* `time_limit`",
    Faulty.NAN: "y is NaN",
    Faulty.ERROR: r"fmi\dDoStep failed with status",
    Faulty.EXIT: "with the status 7; it said: .*The licence has expired",
}
OWNER = """
import signal, sys, twin
from twin.models.plants.simulator import Simulator
signal.signal(signal.SIGINT, lambda *_: print("interrupted", flush=True))
simulator = Simulator(twin.load_plant(sys.argv[1]))
print(int(simulator.read() and simulator.outputs[-1]), flush=True)
for line in sys.stdin:
    simulator.set_parameter("fault", float(line))
    print(simulator.advance(50).value, flush=True)
print(sorted({"fmpy", "pythonfmu", "lxml"} & set(sys.modules)))
"""


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def started(plant):
    simulator = Simulator(plant)
    simulator.advance(50)
    return simulator


@pytest.fixture(scope="module")
def plant(fmus):
    return fmus.plant("Faulty2", time_limit=2)


@pytest.fixture
async def owner(fmus, tmp_path, folders):
    """A program with an instance, in a process group of its own as under a shell."""
    (tmp_path / "plant.toml").write_text(tomli_w.dumps(fmus.table("Faulty2", time_limit=600)))
    program = await asyncio.create_subprocess_exec(
        *(sys.executable, "-c", OWNER, tmp_path / "plant.toml"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )
    program.worker = int(await program.stdout.readline())
    yield program
    if program.returncode is None:
        program.kill()
    await program.communicate()


@pytest.mark.parametrize("fault", CAUSES)
def test_a_failure_names_its_cause_and_leaves_nothing_behind(plant, folders, fault):
    simulator = started(plant)
    simulator.set_parameter("fault", fault)
    with pytest.raises(TwinError, match=f"^Faulty2.fmu failed: .*{CAUSES[fault]}"):
        simulator.advance(50)
    assert is_gone(simulator.outputs[-1])
    assert not folders()
    simulator.set_parameter("fault", 0)
    with pytest.raises(TwinError, match=CAUSES[fault]):
        simulator.advance(50)


@pytest.mark.slow
def test_an_fmi_3_error_and_a_crash_at_the_start_are_named_too(fmus):
    simulator = started(fmus.plant("Faulty3"))
    simulator.set_parameter("fault", Faulty.ERROR)
    with pytest.raises(TwinError, match=CAUSES[Faulty.ERROR]):
        simulator.advance(50)
    with pytest.raises(TwinError, match=r"Faulty3\.fmu failed to initialise: it crashed"):
        fmus.plant("Faulty3", parameters={"at_start": Faulty.CRASH})


@pytest.mark.slow
def test_two_instances_of_one_file_share_nothing(plant, folders):
    with closing(started(plant)) as busy, closing(started(plant)) as idle:
        for _ in range(20):
            busy.advance(80)
        assert idle.advance(50).value == 50
        assert (busy.outputs[1], idle.outputs[1]) == (21, 2)  # the FMU counts its steps in a global variable
        assert len(folders()) == 2
    assert not folders()


async def test_what_an_fmu_starts_ends_when_its_instance_is_forgotten(plant, folders):
    simulator = started(plant)
    worker = simulator.outputs[-1]
    simulator.set_parameter("fault", Faulty.SPAWN)
    simulator.advance(50)
    helper = simulator.outputs[-1]
    assert helper != worker
    del simulator
    gc.collect()
    assert is_gone(worker)
    assert not folders()
    await until(lambda: is_gone(helper))


@pytest.mark.slow
async def test_one_scratch_instance_draws_a_chart_and_then_goes(fmus, folders):
    assert fmus.plant("Faulty2").is_linear
    assert len(folders()) <= 1
    await until(lambda: not folders())


@pytest.mark.slow
def test_an_fmu_that_dies_while_idle_is_replaced_on_the_bench(fmus):
    plant = fmus.plant("Faulty2")
    psutil.Process(int(plant.process.measure(*plant.start)[-1])).kill()
    assert plant.linearise(50).gain == pytest.approx(1, rel=1e-3)
    close_scratch()


@pytest.mark.slow
async def test_ctrl_c_does_not_reach_it_and_its_owner_stays_clean(owner, folders):
    os.killpg(owner.pid, signal.SIGINT)
    assert await owner.stdout.readline() == b"interrupted\n"
    output, _ = await owner.communicate(b"0\n")
    assert output.decode().split() == ["50.0", "[]"]  # with nothing that the FMU printed, and FMPy not imported
    assert is_gone(owner.worker)
    assert not folders()


async def test_one_that_hangs_in_native_code_goes_when_its_owner_is_killed(owner, folders):
    owner.stdin.write(f"{Faulty.HANG}\n".encode())
    await until(lambda: any((folder / "hanging").exists() for folder in folders()))
    owner.kill()
    await until(lambda: is_gone(owner.worker) and not folders())
