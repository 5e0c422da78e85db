"""A log with one row for each tag and time."""

from dataclasses import dataclass, replace

import numpy as np

from twin.logs import names
from twin.logs.cells import Kind, kind_of, tidy
from twin.logs.columns import all_called, lacking, likely_inputs, matching, signal_columns
from twin.logs.keys import Shape, find_keys, rows_by_tag
from twin.logs.layout import MAX_COLUMNS, Column
from twin.logs.log import counted
from twin.logs.quantities import is_quantity
from twin.logs.record import Chosen, Record
from twin.logs.samples import Samples, Track
from twin.logs.timeline import in_order, is_newest_first, row_times
from twin.models.errors import InputError
from twin.models.series import Rows, Series


@dataclass(frozen=True)
class Place:
    """Where a tag's values are."""

    column: Column
    rows: Rows


Tags = dict[Column, Place]


def find_tags(record: Record) -> Tags | None:
    """None if each signal has a column to itself."""
    shape = Shape.of(record.table.columns, record.clock)
    if not shape.signals or not (shape.named or shape.possible):
        return None
    keys, numbers = find_keys(shape, record)
    if not keys:
        is_column = record.hints.pv and matching(shape.signals, record.hints.pv, by_number=False)
        if not shape.named or len(shape.signals) > 1 or is_column:
            return None
        keys = shape.named[:1]
    if numbers.max() >= MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS} tags")
    signals = [each for each in shape.signals if each not in keys]
    units = all_called(record.table.columns, "unit units engunits uom unitofmeasurement einheit")[:1]
    record.load([*signals, *units])

    found: list[tuple[str, str, Place]] = []
    skipped = 0
    for rows in rows_by_tag(numbers, np.flatnonzero(np.isfinite(record.seconds))):
        name = ".".join(filter(None, (record.cells[key][rows[0]].strip() for key in reversed(keys))))
        if name.startswith("$"):  # such as WinCC's $RT_OFF$
            skipped += len(rows)
            continue
        unit = tidy(record.cells[units[0]][rows[0]][:40]) if units else ""
        for column in signals:
            if column is shape.value or len(signals) == 1:
                found.append((name, unit or column.unit, Place(column, rows)))
            elif len(filled := _filled(record.cells[column], rows)):
                found.append((f"{name}.{column.label}", column.unit, Place(column, filled)))
        if len(found) > MAX_COLUMNS:
            raise InputError(f"it has more than the limit of {MAX_COLUMNS} tags")
    if skipped:
        record.note(f"Skipped {counted(skipped, 'row')} of the logger's own.")
    record.note(f"There is one row for each tag and time, with {counted(len(found), 'tag')}.")
    tags = {}
    for index, (heading, unit, place) in enumerate(sorted(found, key=lambda each: each[0])):
        name, own_unit = names.split_unit(heading)
        tags[Column(index, tidy(heading), name, own_unit or unit, Kind.NUMBER)] = place
    return tags


def _filled(cells: list[str], rows: Rows) -> Rows:
    """The rows in which a tag has a value in this column; none if those are words."""
    rows = rows[[bool(cells[row].strip()) for row in rows.tolist()]]
    some = (cells[row] for row in rows[:: 1 + len(rows) // 20].tolist())
    return rows if any(kind_of(cell) is Kind.NUMBER or is_quantity(cell) for cell in some) else rows[:0]


def read_tags(record: Record, tags: Tags) -> Chosen:
    """The PV's times are the log's."""
    chosen, also = signal_columns(list(tags), [], record.hints, "tag")
    if missing := [role for role in record.needed if role not in chosen]:
        raise lacking(missing, list(tags), all_taken=len(chosen) + len(also) == len(tags))
    spare = [each for each in tags if each not in (*chosen.values(), *also)]
    others = [*also, *(likely_inputs(spare) if record.needs_op or "op" in chosen else ())]
    measured = tags[chosen["pv"]]

    def seconds_of(rows: Rows) -> Series:
        if not record.hints.sample_time:
            return record.seconds[rows]
        if abs(len(rows) - len(measured.rows)) > 1:
            raise InputError("its tags have different numbers of rows, so --sample-time cannot apply")
        paced = record.hints.sample_time * np.arange(len(rows), dtype=float)
        return paced[::-1] if is_newest_first(record.seconds[rows]) else paced

    order = in_order(seconds_of(measured.rows), record.lines[measured.rows], record.note)
    rows, stamped = measured.rows[order], seconds_of(measured.rows)[order]
    units = {}
    pv, units[chosen["pv"]] = record.values(measured.column, rows, "pv", chosen["pv"])
    time = row_times(stamped, pv, record.lines[rows], record.note)

    def track(tag: Column, role: str | None = None) -> Track:
        column, rows = tags[tag].column, tags[tag].rows
        seconds = seconds_of(rows)
        order = np.arange(len(rows))[:: -1 if is_newest_first(seconds) else 1]
        order = order[np.argsort(seconds[order], kind="stable")]
        if role:
            values, units[tag] = record.values(column, rows[order], role, tag)
        else:
            values, units[tag] = record.other_values(column, rows[order], tag in also, tag)
        return time if np.array_equal(seconds[order], stamped) else seconds[order], values

    tracks = {role: track(chosen[role], role) for role in sorted(chosen.keys() - {"pv"})}
    tracks = {role: each for role, each in tracks.items() if np.isfinite(each[1]).any()}
    if "op" in tracks:
        tracks["op"] = record.from_the_start(tracks["op"], time)
    if record.hints.sample_time:
        others = [each for each in others if each in also or abs(len(tags[each].rows) - len(rows)) <= 1]
    own = Samples(time, {"pv": pv}).without_repeats(record.note)
    own = replace(own, op_before=record.hints.op_before)
    return Chosen(chosen, others, units, own.joined(tracks, [*map(track, others)]))
