"""How well a calibrated `cascaded-tanks` predicts rows of the benchmark's estimation record that it was not fitted to.

    python -m benchmarks.cascaded_tanks FILE

FILE is that record as CSV, with the columns time, pump and level.
"""

import sys

import numpy as np

import twin
from twin.models.fitting.calibration import calibrate, validate
from twin.models.fitting.experiment import Experiment
from twin.models.fitting.unknowns import DEAD_TIME, LAST_RESORTS
from twin.models.plants.catalogue import load_loop
from twin.models.series import rms

BLOCKS = 5
ALWAYS_KEPT = 20
"""The first rows, without which the first state could not be known."""
FITTED_ROWS = 600


def errors(record: Experiment, asked: dict[str, None]) -> dict[str, float]:
    plant, rows = load_loop("cascaded-tanks"), np.arange(len(record.time))
    found, misses = {"Whole record, fitted": calibrate(plant, record, asked).comparison.rmse}, []
    for block in np.array_split(rows, BLOCKS):
        hidden = np.isin(rows, block) & (rows >= ALWAYS_KEPT)
        gapped = Experiment(record.time, record.input, np.where(hidden, np.nan, record.pv))
        misses.append((calibrate(plant, gapped, asked).comparison.fitted - record.pv)[hidden])
        found[f"Rows {block[0] + 1} to {block[-1] + 1} hidden"] = rms(misses[-1])
    found["All hidden rows"] = rms(np.concatenate(misses))
    for name, fitted, other in (
        ("first", record[:FITTED_ROWS], record[FITTED_ROWS:]),
        ("last", record[-FITTED_ROWS:], record[:-FITTED_ROWS]),
    ):
        calibrated = calibrate(plant, fitted, asked).plant
        found[f"The {name} {FITTED_ROWS} rows fitted, the rest validated"] = validate(calibrated, other).rmse
    return found


def main(path: str) -> None:
    log = twin.read_log(path, op="pump", pv="level")
    assert log.op is not None
    names = [each.name for each in load_loop("cascaded-tanks").tunable_parameters()]
    straight = dict.fromkeys(name for name in (*names, DEAD_TIME) if name not in LAST_RESORTS)
    for title, asked in (("Straight sensor", straight), ("Sensor with a knee", {})):
        print(title)
        for split, error in errors(Experiment(log.time, log.op, log.pv), asked).items():
            print(f"  {split:<50}{error:.3f} V")


if __name__ == "__main__":
    main(sys.argv[1])
