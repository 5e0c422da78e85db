import errno
from time import monotonic

import pytest

from tests.harness.waiting import until
from twin import TwinError, load_plant
from twin.models.control.causes import Cause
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


async def restarted(folder, act, left_safe=True, **changes):
    loop, state = start(folder)
    await state.begin()
    act(loop)
    await state.end([loop] if left_safe else [])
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
    assert faceplate.watch(monotonic() + faceplate.plant.watchdog_time)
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


@pytest.mark.parametrize(
    ("act", "left_safe", "reason"),
    [
        (lambda loop: loop.select(Mode.MANUAL), False, "server restarted"),
        (lambda loop: loop.select(Mode.AUTO), False, "controller lost"),
        (lambda loop: loop.faceplate.force_safe(Cause.BAD_PV), True, "server restarted"),
        (lambda loop: loop.faceplate.force_safe(Cause.MANUAL_TIMEOUT), True, "server restarted"),
    ],
)
async def test_a_run_that_did_not_end_well_is_followed_by_a_safe_start(tmp_path, act, left_safe, reason):
    faceplate = (await restarted(tmp_path, act, left_safe)).faceplate
    assert (faceplate.safe_reason, faceplate.op) == (reason, 0)


async def test_a_run_counts_as_broken_off_from_its_beginning(tmp_path):
    await restarted(tmp_path, lambda loop: None)
    await start(tmp_path)[1].begin()
    assert start(tmp_path)[0].faceplate.safe_reason == "server restarted"


FIRST_RELEASE = """format = 1

[rigs.rig]
model = "conical-tank"
unit = "mm"
sp = 150.0
lambda = 9.0
mode = "manual"
mode_chosen = true
safe_requested = false
tripped = false
"""


async def test_a_file_of_the_first_release_opens_whole_and_keeps_its_form(tmp_path):
    (tmp_path / "state.toml").write_text(FIRST_RELEASE)
    loop, state = start(tmp_path)
    await state.begin()
    assert (loop.faceplate.sp, loop.lambda_, loop.faceplate.mode_chosen) == (150, 9, True)
    assert loop.faceplate.safe_reason == "server restarted"
    assert (tmp_path / "state.toml").read_text() == FIRST_RELEASE


def assert_awaits_an_operator(loop):
    assert (loop.faceplate.actual_mode, loop.faceplate.mode_chosen, loop.faceplate.op) == (Mode.SAFE, True, 0)


@pytest.mark.parametrize("content", ["", "\0\0\0", "format = 1", "format = 2", "format = 1\nrigs.rig.sp = nan"])
async def test_an_unusable_file_is_kept_and_its_rigs_await_an_operator(tmp_path, caplog, content):
    for number in (1, 2):
        (tmp_path / "state.toml").write_text(content)
        assert start(tmp_path)[0].faceplate.safe_reason == "saved state lost"
        assert_awaits_an_operator(await restarted(tmp_path, lambda loop: None))
        assert (tmp_path / f"state.damaged-{number}.toml").read_text() == content
    assert "state.damaged-2.toml" in caplog.text
    loop = await restarted(tmp_path, lambda loop: (loop.select(Mode.MANUAL), loop.write_sp(150)))
    assert (loop.faceplate.actual_mode, loop.faceplate.sp) == (Mode.MANUAL, 150)


async def test_no_truncation_loses_a_trip(tmp_path):
    loops = [Loop(name, load_plant("conical-tank"), "rig") for name in ("first", "rig")]
    loops[1].faceplate.force_safe(Cause.TRIP)
    await RigState(loops, tmp_path).begin()
    whole = (tmp_path / "state.toml").read_text()
    for length in range(len(whole) - 1):
        (tmp_path / "state.toml").write_text(whole[:length])
        assert_awaits_an_operator(start(tmp_path)[0])
    (tmp_path / "state.toml").unlink()
    assert_awaits_an_operator(start(tmp_path)[0])
    (tmp_path / "state.toml").mkdir()
    assert_awaits_an_operator(await restarted(tmp_path, lambda loop: None))


async def test_a_damaged_record_of_the_runs_counts_as_a_broken_run(tmp_path):
    await restarted(tmp_path, lambda loop: loop.write_sp(150))
    (tmp_path / "runs.toml").write_text("format = 1\n[ended_well]\nrig = tr")
    faceplate = start(tmp_path)[0].faceplate
    assert (faceplate.safe_reason, faceplate.sp) == ("server restarted", 150)


async def test_a_rig_whose_run_cannot_be_noted_awaits_an_operator(tmp_path, monkeypatch):
    await restarted(tmp_path, lambda loop: None)
    monkeypatch.setattr("os.fsync", full)
    loop, state = start(tmp_path)
    await state.begin()
    assert_awaits_an_operator(loop)


def full(_):
    raise OSError(errno.ENOSPC, "No space left on device")


async def test_a_full_disk_keeps_the_old_state_and_is_tried_again(tmp_path, monkeypatch):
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
