"""Which column is which."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import islice

import numpy as np

from twin.logs import names
from twin.logs.cells import CLOCK, Kind, decimal_mark, numbers, tidy
from twin.logs.layout import Column
from twin.logs.log import Hints, quoted, shown
from twin.logs.quantities import split_units
from twin.models.errors import InputError
from twin.models.series import Series

LISTED = 12
MAX_OTHERS = 8


def time_columns(columns: Sequence[Column], hints: Hints) -> list[Column]:
    """One column, or a date and a time of day, or none. A column of milliseconds may follow them."""
    clock = _clock(columns, hints)
    if clock and clock[-1].kind in (Kind.CLOCK, Kind.DATE_AND_CLOCK):
        is_whole = not any((found := CLOCK.search(cell)) and int(found[4] or 0) for cell in clock[-1].head)
        return clock + [each for each in columns[clock[-1].index + 1 :][:1] if is_whole and holds_milliseconds(each)]
    return clock


def holds_milliseconds(column: Column) -> bool:
    is_named = column.kind is Kind.NUMBER and bool(all_called([column], "millitm milliseconds millisecond msec ms"))
    return is_named and bool(np.isin(first_values(column), range(1000)).all())


def _clock(columns: Sequence[Column], hints: Hints) -> list[Column]:
    serials = [column for column in columns if _holds_day_numbers(column)]
    stamps, dates, clocks = (
        [column for column in columns if column.kind is kind] for kind in (Kind.DATE_AND_CLOCK, Kind.DATE, Kind.CLOCK)
    )
    dates += serials
    clocks += [column for column in columns if serials and _holds_shares_of_a_day(column)]
    if hints.time:
        column = _named(columns, hints.time, "time")
        if column in dates:
            return [column, *clocks[:1]]
        return [*dates[:1], column] if column in clocks else [column]

    named = [column for column in columns if column.kind is Kind.NUMBER and names.is_time(column.name, column.unit)]
    named = [column for column in named if column not in (*dates, *clocks)]
    if any(column.name.lower() == "timestring" for column in stamps):
        named = []  # WinCC's Time_ms is not what it says, but millionths of a day
    steady = [column for column in named if _runs_one_way(column)]
    if steady:
        exact = [column for column in steady if column.name.lower() == "time"]
        if len(steady) > 1 and len(exact) != 1:
            raise InputError(f"the time could be {_listed(steady, 'or')}; choose with --time")
        return exact or steady
    if len(stamps) > 1:  # such as the start and the stop of a query, in every row
        stamps = [each for each in stamps if each.name == "_time"] or stamps
        stamps = [each for each in stamps if len(set(each.head)) > 1] or stamps
    if len(stamps) > 1 and len({column.head for column in stamps}) > 1:
        raise InputError(f"the time could be {_listed(stamps, 'or')}; choose with --time")
    if stamps or dates or clocks:
        return stamps[:1] or [*dates[:1], *clocks[:1]]
    named = [column for column in named if column.name.lower() != "t"]
    return (
        named[:1] if hints.sample_time or any(column.heading for column in columns) else _unnamed_time(columns, hints)
    )


def _unnamed_time(columns: Sequence[Column], hints: Hints) -> list[Column]:
    free = [column for column in columns[:2] if str(column.index + 1) not in (hints.sp, hints.pv, hints.op)]
    even = [column for column in free if _runs_one_way(column, strictly=True)]
    if len(even) == 2 and np.all(np.diff(first_values(even[0])) == 1):
        raise InputError("the time could be column 1, or that could number the rows; choose with --time 1 or --time 2")
    return [column for column in even if column.index == 0]


def signal_columns(
    columns: Sequence[Column], time: Sequence[Column], hints: Hints, noun: str = "column"
) -> tuple[dict[str, Column], list[Column]]:
    """Those of "pv", "op" and "sp" that the user or a name settles, and the others that the user has named."""
    asked = {"pv": hints.pv, "op": hints.op, "sp": hints.sp}
    chosen = {role: _named(columns, hint, role, noun) for role, hint in asked.items() if hint}
    also = [_named(columns, hint, "", noun) for hint in hints.also]
    if hints.step:
        del asked["op"]
    if len({*chosen.values(), *time, *also}) < len(chosen) + len(time) + len(also):
        raise InputError("one column is given two roles; check --time, --sp, --pv and --op")
    free = [column for column in columns if column not in (*time, *also, *chosen.values())]
    by_name = {column.name.lower(): column for column in free}
    if not chosen and {"input", "output"} <= set(by_name) and not _likeliest(free, "pv", None):
        raise InputError("input and output swap places between a plant and its controller; choose with --pv and --op")
    for role in asked:
        if role in chosen:
            continue
        likely = _likeliest(free, role, next(iter(chosen.items()), None))
        if len(likely) == 1:
            chosen[role] = likely[0]
            free.remove(likely[0])
        elif likely and (role == "pv" or names.sureness(likely[0].name, role) > names.GUESS):
            raise InputError(f"the {role.upper()} could be {_listed(likely, 'or')}; choose with --{role}")
    return chosen, also


def likely_inputs(columns: Sequence[Column]) -> list[Column]:
    """Those that are named as outputs are, and then those that move least often. A clock or a counter is no signal."""

    def rank(column: Column) -> tuple[int, int, int]:
        is_else = max(names.sureness(column.name, role) for role in ("pv", "sp"))
        return -names.sureness(column.name, "op"), is_else, len(set(column.head))

    def counts(column: Column) -> bool:
        is_timed = names.is_time(column.name, column.unit) and _runs_one_way(column)
        return is_timed or (len(steps := np.diff(first_values(column))) > 1 and bool(np.all(steps == 1)))

    signals = (each for each in sorted(columns, key=rank) if each is not quality_column([each]) and not counts(each))
    return list(islice(signals, MAX_OTHERS))


def lacking(roles: Sequence[str], columns: Sequence[Column], all_taken: bool = False) -> InputError:
    if all_taken and list(roles) == ["op"]:
        return InputError(f"it has no OP, only {_listed(columns, 'and')}; state it with --step TIME:VALUE")
    what, flags = " and ".join(role.upper() for role in roles), " and ".join(f"--{role}" for role in roles)
    if "op" in roles:
        flags += ", or if the OP was not logged, state it with --step TIME:VALUE"
    if not any(column.heading for column in columns):
        return InputError(f"it has no header; give the number of the {what} column, 1 to {len(columns)}, with {flags}")
    if len(columns) > LISTED:
        columns = sorted(columns, key=lambda column: -max(names.sureness(column.name, role) for role in names.ROLES))
    return InputError(f"cannot tell the {what} among {_listed(columns, 'and')}; choose with {flags}")


def quality_column(columns: Sequence[Column]) -> Column | None:
    return next(iter(all_called(columns, "validity quality status pvquality pvstatus")), None)


def all_called(columns: Sequence[Column], spellings: str) -> list[Column]:
    """In the order of the spellings."""
    plain = {column: "".join(names.words(column.name)) for column in columns}
    return [column for name in spellings.split() for column in columns if plain[column] == name]


def _likeliest(columns: Sequence[Column], role: str, known: tuple[str, Column] | None) -> list[Column]:
    """Where a log holds several loops, a signal is looked for in the loop of one that is already known."""
    ranks = {column: names.sureness(column.name, role) for column in columns}
    likely = [column for column in columns if ranks[column] > (0 if column.kind is Kind.NUMBER else names.INSIDE)]
    if known:
        loop = names.loop_of(known[1].name)
        rivals = [names.loop_of(each.name) for each in columns if names.sureness(each.name, known[0]) >= names.USUAL]
        own = [column for column in likely if names.loop_of(column.name) == loop]
        likely = own or [
            each for each in likely if not (names.loop_of(each.name) in rivals and names.loop_of(each.name) and loop)
        ]
    best = max((ranks[column] for column in likely), default=0)
    if best == names.EXACT and len({tuple(names.loop_of(c.name)) for c in likely if ranks[c] >= names.USUAL}) > 1:
        best = names.USUAL
    kinship = {each: names.kinship(each.name, known[1].name) if known else 0 for each in likely if ranks[each] >= best}
    closest = max(kinship.values(), default=0)
    return [column for column in kinship if kinship[column] == closest]


def matching(columns: Sequence[Column], hint: str, by_number: bool = True) -> list[Column]:
    """By its heading, as it is or as a message shows it; by its name; by its number; or by the end of its path."""
    wanted = tidy(hint)
    loose = _loosely(wanted)
    number = wanted.removeprefix("column ")
    return (
        [each for each in columns if wanted == each.heading]
        or [each for each in columns if each.heading and loose in (_loosely(each.heading), _loosely(each.name))]
        or [each for each in columns if by_number and str(each.index + 1) == (wanted if each.heading else number)]
        or [
            each
            for each in columns
            if not wanted.isdigit() and re.search(rf"[.:/\\|\]]{re.escape(loose)}$", _loosely(each.name))
        ]
    )


def _loosely(name: str) -> str:
    """A shell or Python may have kept the quotes of a pasted name, or changed the number of its backslashes."""
    name = name[1:-1] if len(name) > 2 and name[0] == name[-1] in "'\"" else name
    return re.sub(r"\\+", r"\\", shown(name)).casefold()


def _named(columns: Sequence[Column], hint: str, role: str, noun: str = "column") -> Column:
    matches = matching(columns, hint)
    if len(matches) == 1:
        return matches[0]
    flag, purpose = (f"--{role} ", f" for the {role.upper()}") if role else ("", "")
    if len({_loosely(each.heading) for each in matches}) == len(matches) > 1:
        raise InputError(f"{quoted(hint)} could be {_listed(matches, 'or')}; give {flag}the whole name of one")
    if matches:
        places = " and ".join(str(column.index + 1) for column in matches[:LISTED])
        raise InputError(f"{noun}s {places} are all called {quoted(hint)}; give {flag}the number of one")
    if len(columns) > LISTED:
        columns = sorted(columns, key=lambda each: -SequenceMatcher(None, _loosely(hint), _loosely(each.name)).ratio())
    raise InputError(f"it has no {noun} {quoted(hint)}{purpose}, only {_listed(columns, 'and')}")


def _holds_day_numbers(column: Column) -> bool:
    """A spreadsheet counts days from 1900, and saves them so when a cell has lost its format."""
    if column.name.lower() not in ("date", "datum") or column.kind is not Kind.NUMBER:
        return False
    values = first_values(column)
    return bool(np.all((values % 1 == 0) & (values > 25_000) & (values < 75_000)))


def _holds_shares_of_a_day(column: Column) -> bool:
    timed = column.kind is Kind.NUMBER and not column.unit and column.name.lower() in ("time", "zeit")
    return timed and bool(np.all(first_values(column) < 1))


def first_values(column: Column) -> Series:
    cells, _ = split_units(column.head)
    values = numbers(cells, decimal_mark(cells) or ".")
    return values[np.isfinite(values)]


def _runs_one_way(column: Column, strictly: bool = False) -> bool:
    steps = np.diff(first_values(column))
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    if strictly:  # a PV can rise all the way too, but not at a clock's even pace
        typical = np.median(steps) if len(steps) else 0.0
        return bool(typical) and bool(np.mean(np.abs(steps / typical - 1) < 0.5) > 0.7)
    return max(up, down) > 0 and min(up, down) <= 0.05 * max(up, down) and abs(steps.sum()) > 0.3 * np.abs(steps).sum()


def _listed(columns: Sequence[Column], joint: str) -> str:
    shown = [str(column) for column in columns[:LISTED]]
    if len(columns) > LISTED:
        shown.append(f"{len(columns) - LISTED} more")
    return f"{', '.join(shown[:-1])} {joint} {shown[-1]}" if len(shown) > 1 else "".join(shown) or "none"
