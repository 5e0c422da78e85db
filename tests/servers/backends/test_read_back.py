"""What a bridge makes of the output that it reads back, in virtual time."""

import pytest

from tests.harness.paper_rig import PaperSite
from twin.models.control.read_back import ReadBack
from twin.models.signals import Mode


@pytest.fixture
def new_site(monkeypatch, tmp_path_factory):
    sites = []

    def new(**settings):
        sites.append(site := PaperSite(monkeypatch, tmp_path_factory.mktemp("data"), **settings))
        site.rig.register = 52.7
        return site

    yield new
    for site in sites:
        site.close()


def control(site, sp):
    site.start_server()
    site.wait(1)
    site.start_controller()
    site.wait(2)
    site.loop.write_sp(sp)


@pytest.mark.parametrize("lag", [0.1, 0.6, 0.9])
def test_a_tag_that_follows_late_disturbs_neither_the_controller_nor_the_alarm(new_site, lag):
    site, told = new_site(noise=0.3), []
    site.rig.lag = lag
    control(site, 150)
    site.loop.listeners.append(lambda loop: told.append(loop.delivered_op))
    site.wait(120)
    assert set(told) <= set(site.rig.quirks.written("op"))
    assert site.rig.levels[-1] == pytest.approx(150, abs=1)
    assert not site.loop.alarms["OutputMismatch"].activations


@pytest.mark.parametrize("sp", [117, 125, 60])
def test_an_ignored_output_is_alarmed_though_the_controller_keeps_starting_from_it(new_site, sp):
    site = new_site()
    site.rig.quirks.ignoring = True
    control(site, sp)
    site.wait(90)
    alarm = site.loop.alarms["OutputMismatch"]
    assert (alarm.active, alarm.activations) == (True, 1)


def test_a_rig_that_restarts_between_two_scans_gets_its_output_back_without_a_bump(new_site):
    site = new_site()
    control(site, 116)
    site.rig.register = 0.0
    site.wait(1.1)
    assert site.rig.register == pytest.approx(52.7, abs=1)
    site.wait(30)
    assert not site.loop.alarms["OutputMismatch"].activations


def test_a_foreign_value_that_passes_through_the_span_is_not_written(new_site):
    site = new_site()
    site.rig.register = 9600
    site.start_server()
    for value in (9600, 50, 9600, 20, 9600):
        site.rig.register = value
        site.wait(2)
    site.rig.quirks.write_only = True
    site.wait(10)
    assert not site.stop_server()
    assert not site.rig.quirks.writes


def test_a_rig_that_is_busy_at_the_start_is_not_taken_for_write_only(new_site):
    site = new_site()
    site.rig.register, site.rig.busy = 9600, True
    site.start_server()
    site.wait(10)
    site.rig.busy = False
    site.wait(10)
    assert not site.rig.quirks.writes


def test_a_write_only_rig_is_left_safe_by_a_server_that_has_only_just_started(new_site):
    site = new_site()
    site.rig.quirks.write_only = True
    site.start_server()
    assert site.stop_server()
    site.wait(0.1)
    assert site.rig.register == 0


@pytest.mark.parametrize(("busy_for", "left_safe"), [(0.3, True), (4, True), (30, False)])
def test_the_last_output_is_tried_for_some_seconds(new_site, busy_for, left_safe):
    site = new_site()
    control(site, 116)
    site.rig.busy, began = True, site.events.time()
    site.events.call_later(busy_for, setattr, site.rig, "busy", False)
    assert (site.stop_server(), site.rig.register == 0) == (left_safe, left_safe)
    assert site.events.time() - began < 6


def test_an_output_that_rests_is_written_once(new_site):
    site = new_site(write_on_change=True, heartbeat=True)
    site.start_server()
    site.wait(1)
    site.loop.select(Mode.MANUAL)
    site.write_op(40)
    site.wait(100)
    assert site.rig.quirks.written("op") == [0, 40]
    assert len(site.rig.quirks.written("beat")) >= 200


def test_the_freeze_watch_can_be_turned_off(new_site):
    for detect, reason in ((True, "bad PV"), (False, "")):
        site = new_site(detect_freeze=detect)
        site.rig.inject(freeze=True)
        control(site, 200)
        site.wait(60)
        assert site.loop.faceplate.safe_reason == reason


@pytest.mark.parametrize(("rounding", "seen", "position"), [(0, 41.6, 42), (0, 40, 40), (5, 40, 42), (5, 30, 30)])
def test_the_written_value_is_reported_within_the_registers_steps(rounding, seen, position):
    read_back = ReadBack(watchdog_time=3)
    read_back.wrote(42, now=0)
    read_back.saw(seen, rounding, now=2)
    assert read_back.position == position
