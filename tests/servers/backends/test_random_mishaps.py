"""Random sequences of faults, operators' acts and restarts, against the two rules that a rig is promised.

1. A Good PV is recent and true.
2. The actuator leaves its safe value only after an operator's or a live controller's act.
"""

import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from tests.harness.paper_rig import TANK, TICK, PaperSite
from twin.models.signals import Mode

RECENT = 1.6
"""Seconds: a sample, and the time-outs of one scan."""
TRIP = TANK.trip.high

FAULTS = {
    "silent": lambda rig, on: setattr(rig, "silent", on),
    "busy": lambda rig, on: setattr(rig, "busy", on),
    "wire break": lambda rig, on: rig.inject(wire_break=on),
    "freeze": lambda rig, on: rig.inject(freeze=on),
    "refuses the output": lambda rig, on: (rig.quirks.refused.add if on else rig.quirks.refused.discard)("op"),
    "refuses the heartbeat": lambda rig, on: (rig.quirks.refused.add if on else rig.quirks.refused.discard)("beat"),
    "ignores": lambda rig, on: setattr(rig.quirks, "ignoring", on),
    "clamps": lambda rig, on: setattr(rig.quirks, "highest", 30 if on else 100),
}
KEEP_WRITES_OUT = {"silent", "busy", "refuses the output", "ignores"}

serving = precondition(lambda self: self.site.loop is not None)
# Hypothesis favours the first of a list, so that is the one that lets the most happen.
pauses = st.sampled_from([5, 20, 1, 0.3, 0])
mostly = st.sampled_from([True, True, False])


class Mishaps(RuleBasedStateMachine):
    """`licensed` is whether anybody has asked for an output since the loop was last Safe or its server ended."""

    site = None

    @initialize(heartbeat=st.booleans(), on_change=st.booleans(), rate=st.sampled_from([None, 20]), noisy=st.booleans())
    def build(self, heartbeat, on_change, rate, noisy):
        self.patch, self.folder = pytest.MonkeyPatch(), Path(tempfile.mkdtemp())
        self.patch.setattr("os.fsync", lambda _: None)
        self.site = PaperSite(
            self.patch, self.folder, heartbeat, 0.1 * noisy, write_on_change=on_change, rate_limit=rate
        )
        self.faults, self.licensed, self.needs_operator = set(), False, False
        self.pump = self.unlicensed_for = self.obedient_for = 0.0
        self.frozen_at, self.mended_for = None, 99.0
        self._start()
        self.pass_time(1)
        self.drive_by_hand(53, choose=True, pause=1)

    def teardown(self):
        if self.site:
            self.site.close()
            self.patch.undo()
            shutil.rmtree(self.folder)

    @rule(fault=st.sampled_from(sorted(FAULTS)), pause=pauses)
    def toggle(self, fault, pause):
        self.faults ^= {fault}
        FAULTS[fault](self.site.rig, fault in self.faults)
        self.pass_time(pause)

    @rule(fault=st.sampled_from(sorted(FAULTS)), duration=pauses, pause=pauses)
    def fail_for_a_while(self, fault, duration, pause):
        self.toggle(fault, duration)
        self.toggle(fault, pause)

    @serving
    @rule(by_hand=st.booleans())
    def fill_blindly(self, by_hand):
        self.mend_everything(6)
        self.toggle("freeze", 1)
        (self.drive_by_hand if by_hand else self.control)(100 if by_hand else 220, choose=True, pause=60)

    @rule(pause=pauses)
    def mend_everything(self, pause):
        for fault in sorted(self.faults):
            self.toggle(fault, 0)
        self.pass_time(pause)

    @rule(pause=pauses)
    def restart_the_rig(self, pause):
        self.site.rig.register = 0.0
        self.pass_time(pause)

    @serving
    @rule(op=st.sampled_from([60, 20, 100]), choose=mostly, pause=pauses)
    def drive_by_hand(self, op, choose, pause):
        if choose:
            self._choose(Mode.MANUAL)
        if self.site.write_op(op):
            assert not self.needs_operator
            self.licensed = True
        self.pass_time(pause)

    @serving
    @rule(sp=st.sampled_from([150, 60, 220]), choose=mostly, pause=pauses)
    def control(self, sp, choose, pause):
        self.site.loop.write_sp(sp)
        if not self.site.has_controller:
            self.site.start_controller()
        if choose:
            self._choose(Mode.AUTO)
        self.pass_time(pause)

    @serving
    @rule(pause=pauses)
    def kill_the_controller(self, pause):
        self.site.kill_controller()
        self.pass_time(pause)

    @serving
    @rule(act=st.sampled_from(["go_safe", "reset_trip"]), pause=pauses)
    def press(self, act, pause):
        self.site.operate(lambda loop: getattr(loop, act)())
        self.pass_time(pause)

    @serving
    @rule(clean=st.booleans(), damage=st.sampled_from([None, None, 0, 0.5]), down=pauses, pause=pauses)
    def restart_the_server(self, clean, damage, down, pause):
        if not clean:
            self.site.kill_server()
        elif self.site.stop_server():
            assert self.site.rig.register == 0
        self.licensed, self.pump = False, self.site.rig.pump
        if damage is not None:
            text = (self.folder / "state.toml").read_text()
            (self.folder / "state.toml").write_text(text[: int(damage * len(text))])
            self.needs_operator = True
        self.pass_time(down)
        self._start()
        self.pass_time(pause)

    def pass_time(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.site.wait(TICK)
            self._check_the_pv()
            self._check_the_actuator()

    def _start(self):
        self.site.start_server()
        self.site.loop.listeners.append(self._note)
        self.scanned_at, self.scans, self.obedient_for = self.site.events.time(), 0, 0.0
        self.saw_it_freeze = False

    def _choose(self, mode):
        self.needs_operator = False
        self.site.loop.select(mode)

    def _note(self, loop):
        if loop.scans != self.scans:
            self.scans, self.scanned_at = loop.scans, self.site.events.time()
        if loop.faceplate.causes:
            self.licensed = False
        elif loop.faceplate.mode is Mode.AUTO and self.site.has_controller:
            assert not self.needs_operator
            self.licensed = True

    def _check_the_pv(self):
        """No watch can know of a frozen PV at once. It must know before a sound pump has filled the tank."""
        loop, rig = self.site.loop, self.site.rig
        frozen = "freeze" in self.faults
        self.mended_for = 0.0 if frozen else self.mended_for + TICK
        sound_pump = loop is not None and self.faults <= {"freeze"} and loop.reading.value is not None
        self.saw_it_freeze = sound_pump and (self.saw_it_freeze if frozen else loop.time > 5 and rig.levels[-1] < 200)
        if loop is None or loop.reading.value is None:
            return
        assert self.site.events.time() - self.scanned_at < RECENT
        if self.mended_for > RECENT:
            assert min(rig.levels) - 1 < loop.reading.value < max(rig.levels) + 1
        elif frozen and self.saw_it_freeze:
            assert rig.levels[-1] < TRIP

    def _check_the_actuator(self):
        loop, rig = self.site.loop, self.site.rig
        self.unlicensed_for = 0.0 if self.licensed else self.unlicensed_for + TICK
        self.obedient_for = 0.0 if self.faults & KEEP_WRITES_OUT or loop is None else self.obedient_for + TICK
        if self.unlicensed_for > 1.5 * TICK:  # a write may be under way when the loop goes Safe
            assert self.pump or not rig.pump
        if min(self.unlicensed_for, self.obedient_for) > RECENT:
            assert rig.pump == 0
        self.pump = rig.pump


TestMishaps = pytest.mark.slow(Mishaps.TestCase)
TestMishaps.settings = settings(max_examples=80, stateful_step_count=20)
