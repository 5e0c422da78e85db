"""One small step test, for the tests to write out in each program's form."""

from datetime import datetime, timedelta

import numpy as np
import pytest

ROWS = [(2.0 * i, 20.25 + 0.5 * max(i - 6, 0) + 0.25 * (i % 2), 10.0 + 30 * (i >= 5)) for i in range(24)]
"""Time, PV and OP."""


def at(seconds, spelling="%Y-%m-%d %H:%M:%S"):
    return (datetime.fromisoformat("2024-03-14 09:00:00") + timedelta(seconds=seconds)).strftime(spelling)


def iso(seconds):
    return at(seconds, "%Y-%m-%dT%H:%M:%S.000Z")


def clock(seconds):
    return at(seconds, "%H:%M:%S.%f")[:-3]


def lines(row, rows=ROWS):
    return "".join(f"{row(*each)}\n" for each in rows)


def assert_is_the_test(log):
    assert np.column_stack([log.time, log.pv, log.op]) == pytest.approx(np.array(ROWS), abs=1e-3)
