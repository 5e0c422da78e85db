"""How often `twin.identify` is right on seeded logs: python -m benchmarks.identification [FIRST_SEED [SEEDS]]"""

import sys
from collections.abc import Iterable
from itertools import product
from time import process_time
from typing import NamedTuple

import numpy as np

import twin
from benchmarks.seeded_logs import FAULTS, TESTS, seeded_log


class Verdict(NamedTuple):
    covered: bool = False
    """Whether every true value lies within three standard errors."""
    warned: bool = True
    wrong_sign: bool = False
    gain_error: float = np.nan
    """The stated one, as a share of the true gain."""
    delay_error: float = np.nan
    seconds: float = np.nan


def judged(seed: int, test: str, fault: str) -> Verdict:
    """An integrating plant is fitted as a user would: again with that model, if the first fit advises it."""
    log, began = seeded_log(seed, test, fault), process_time()
    try:
        found = twin.identify(log.columns)
        seconds = process_time() - began
        if "integrating" in test and any('model="integrating"' in each for each in found.warnings):
            found = twin.identify(log.columns, model="integrating")
    except twin.TwinError:
        return Verdict()
    errors = {name: found.uncertainty[name] or 0.0 for name in log.truth}
    covered = all(abs(getattr(found, name) - true) <= 3 * errors[name] for name, true in log.truth.items())
    return Verdict(
        covered and (found.model == "integrating") == ("integrating" in test),
        bool(found.warnings),
        found.gain * log.truth["gain"] < 0,
        errors["gain"] / abs(log.truth["gain"]),
        errors["delay"] / log.truth["delay"],
        seconds,
    )


def row(name: str, verdicts: Iterable[Verdict]) -> str:
    covered, warned, wrong, gain, delay, _ = np.array(list(verdicts)).T
    shares = f"{100 * covered.mean():.0f} % | {100 * warned.mean():.0f} %"
    widths = f"{100 * np.nanmedian(gain):.1f} % | {100 * np.nanmedian(delay):.1f} %"
    return f"| {name} | {len(covered)} | {shares} | {widths} | {wrong.sum():.0f} | {(wrong * (1 - warned)).sum():.0f} |"


def main(first: int = 1000, seeds: int = 12) -> None:
    verdicts = {case: judged(*case) for case in product(range(first, first + seeds), TESTS, FAULTS)}
    print("| Logs | Number | Covered | Warned | Error of gain | Of dead time | Wrong sign | And no warning |")
    print("|---" * 8 + "|")
    for kind in (*FAULTS, *TESTS):
        print(row(kind.capitalize(), (each for case, each in verdicts.items() if kind in case)))
    print(row("All", verdicts.values()))
    seconds = [each.seconds for each in verdicts.values()]
    print(f"CPU time of a fit: median {np.nanmedian(seconds):.2f} s, longest {np.nanmax(seconds):.2f} s")
    print("Not covered:", *(case for case, each in verdicts.items() if not each.covered))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
