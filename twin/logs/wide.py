"""A log with a column for each signal."""

from dataclasses import replace

import numpy as np

from twin.logs import names
from twin.logs.cells import Kind
from twin.logs.columns import lacking, likely_inputs, signal_columns
from twin.logs.layout import Column
from twin.logs.log import counted
from twin.logs.record import Chosen, Record
from twin.logs.samples import Samples, held
from twin.logs.timeline import in_order, row_times


def read_columns(record: Record) -> Chosen:
    columns, note = record.table.columns, record.note
    chosen, also = signal_columns(columns, record.clock, record.hints)
    missing = [role for role in record.needed if role not in chosen]
    taken = (*record.clock, *chosen.values(), *also)
    spare = [each for each in columns if each.kind is Kind.NUMBER and each not in taken]
    if missing and (len(spare) != len(missing) or any(column.heading for column in columns)):
        raise lacking(missing, columns, all_taken=len(taken) == len(columns))
    modes = [each for each in columns if each.kind is Kind.TEXT and names.words(each.name)[-1:] == ["mode"]]
    modes = modes if len(modes) == 1 else []
    optional = likely_inputs(spare) if (record.needs_op or "op" in chosen) and not missing else []
    record.load([*chosen.values(), *also, *(spare if missing else ()), *modes], optional)
    chosen |= _unnamed(record, missing, spare) if missing else {}
    others = [*also, *(each for each in optional if each in record.cells)]

    timed = np.flatnonzero(np.isfinite(record.seconds))
    rows = timed[in_order(record.seconds[timed], record.lines[timed], note)]
    signals, beside, units = {}, {}, {}
    for role, column in chosen.items():
        signals[role], units[column] = record.values(column, rows, role)
    for column in others:
        beside[column], units[column] = record.other_values(column, rows, column in also)
    if modes:
        signals["mode"] = record.modes(modes[0])[rows]
    time = row_times(record.seconds[rows], signals["pv"], record.lines[rows], note)
    signals = {role: values for role, values in signals.items() if np.isfinite(values).any()}
    if "op" in signals:
        signals["op"] = record.from_the_start((time, signals["op"]), time)[1]
    signals = {role: values if role == "pv" else held(values) for role, values in signals.items()}
    samples = Samples(time, signals, list(beside.values())).without_repeats(note)

    good = np.isfinite(samples.signals["pv"])
    if good.sum() >= 2 and good.mean() < 0.7 and np.mean(good[1:] & good[:-1]) < 0.1 * good.mean():
        if record.hints.op_before is not None:
            samples = replace(samples, op_before=record.hints.op_before)
        samples = samples.at_the_pv(np.flatnonzero(good))
        note(f"Skipped {counted(len(good) - len(samples.time), 'row')} between the PV's own samples.")
    return Chosen(chosen, others, units, samples)


def _unnamed(record: Record, roles: list[str], spare: list[Column]) -> dict[str, Column]:
    """Without a header, an output shows by moving in a few steps."""
    if len(spare) == 1:
        return {roles[0]: spare[0]}
    moves = {column: np.count_nonzero(np.diff(held(record.numbers(column)[0]))) for column in spare}
    op, pv = sorted(spare, key=moves.__getitem__)
    if not 0 < 10 * (moves[op] + (record.hints.op_before is not None)) < moves[pv]:
        raise lacking(roles, record.table.columns)
    record.note(f"There is no header. As {op} moves in steps, it was taken for the OP; --op and --pv change that.")
    return {"pv": pv, "op": op}
