import errno
import math
from time import monotonic

import pytest

from tests.harness.waiting import until
from twin import TwinError, load_plant
from twin.models.signals import Mode, Reading
from twin.servers.backends.backend import Scanned
from twin.servers.loop import Loop
from twin.servers.storage import rig_state
from twin.servers.storage.folders import claimed
from twin.servers.storage.rig_state import RigState
from twin.servers.tasks import in_background


def start(folder, model="conical-tank", kind="rig", name="rig"):
    loop = Loop(name, load_plant(model), kind)
    state = RigState([loop], folder)
    loop.record(Scanned(Reading(loop.plant.operating_point), 40.0), 0)
    return loop, state


async def restarted(folder, act, **changes):
    loop, state = start(folder)
    act(loop)
    await state.save()
    return start(folder, **changes)[0]


@pytest.mark.parametrize(
    ("act", "expected"),
    [
        (lambda loop: None, (Mode.MANUAL, False, "", 40)),
        (lambda loop: loop.select(Mode.MANUAL), (Mode.MANUAL, True, "", 40)),
        (lambda loop: loop.select(Mode.AUTO), (Mode.AUTO, False, "", 40)),
        (lambda loop: (loop.select(Mode.AUTO), loop.go_safe()), (Mode.AUTO, True, "GoSafe requested", 0)),
        (lambda loop: loop.record(Scanned(Reading(240), 40.0), 1), (Mode.MANUAL, False, "trip", 0)),
    ],
    ids=["untouched", "manual", "auto", "safe", "tripped"],
)
async def test_a_rig_comes_back_as_it_was_left(tmp_path, act, expected):
    faceplate = (await restarted(tmp_path, act)).faceplate
    assert (faceplate.mode, faceplate.mode_chosen, faceplate.safe_reason, faceplate.op) == expected


async def test_the_watchdog_covers_a_rig_that_comes_back_in_auto(tmp_path):
    faceplate = (await restarted(tmp_path, lambda loop: loop.select(Mode.AUTO))).faceplate
    assert faceplate.watch(monotonic() + faceplate.plant.patience)
    assert faceplate.op == 0


def retune(loop):
    loop.write_sp(150)
    loop.write_lambda(9, "engineer")
    loop.go_safe()


async def test_set_point_and_tuning_come_back_only_to_the_same_model_on_a_rig(tmp_path):
    for changes, expected in [
        ({}, (150, 9, True)),
        ({"kind": "twin"}, (116, 4, False)),
        ({"model": "cstr"}, (350, 6, True)),
    ]:
        loop = await restarted(tmp_path, retune, **changes)
        assert (loop.faceplate.sp, loop.lambda_, bool(loop.faceplate.causes)) == expected


async def test_a_rig_that_is_left_out_of_one_run_is_not_forgotten(tmp_path):
    await restarted(tmp_path, retune)
    await start(tmp_path, name="other")[1].save()
    assert start(tmp_path)[0].faceplate.sp == 150


@pytest.mark.parametrize("content", ["", "\0\0\0", "format = 2", "format = 1\nrigs.rig.sp = nan"])
async def test_an_unusable_file_is_reported_and_left_as_it_is(tmp_path, caplog, content):
    (tmp_path / "state.toml").write_text(content)
    assert math.isfinite((await restarted(tmp_path, retune)).faceplate.sp)
    assert (tmp_path / "state.toml").read_text() == content
    assert "state.toml" in caplog.text


async def test_a_full_disk_keeps_the_old_state_and_is_tried_again(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(rig_state, "RETRY_TIME", 0.01)
    loop, state = start(tmp_path)
    await state.save()
    async with in_background(state.run()):
        with monkeypatch.context() as disk:
            disk.setattr("os.fsync", full)
            loop.write_sp(150)
            await until(lambda: state.fault)
            assert start(tmp_path)[0].faceplate.sp == 116
        await until(lambda: not state.fault)
    assert start(tmp_path)[0].faceplate.sp == 150
    assert [path.name for path in tmp_path.iterdir()] == ["state.toml"]


def test_a_data_directory_serves_one_server(tmp_path):
    with claimed(tmp_path), pytest.raises(TwinError, match="another server is using"), claimed(tmp_path):
        pass
    with pytest.raises(TwinError, match="is not a folder"), claimed(tmp_path / "server.lock"):
        pass
