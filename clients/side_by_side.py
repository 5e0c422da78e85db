"""The recordings of a plant's loops, joined sample by sample."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence

from twin.clients.recorder import Row


class SideBySide:
    """`write` gets a time, and the row of each loop that has that sample. One recording may begin or end earlier."""

    def __init__(self, loops: Sequence[str], write: Callable[[float, Mapping[str, Row]], object]) -> None:
        self._write = write
        self._waiting: dict[str, deque[Row]] = {loop: deque() for loop in loops}
        self._began: dict[str, float] = {}

    def add(self, loop: str, row: Row) -> None:
        self._waiting[loop].append(row)
        while all(self._waiting.values()):
            self._write_next()

    def finish(self) -> None:
        while any(self._waiting.values()):
            self._write_next()

    def _write_next(self) -> None:
        heads = {loop: rows[0] for loop, rows in self._waiting.items() if rows}
        first = min(heads.values(), key=lambda row: row.timestamp)
        rows = {
            loop: self._waiting[loop].popleft() for loop, row in heads.items() if row.plant_time == first.plant_time
        }
        time = next((row.time + self._began[loop] for loop, row in rows.items() if loop in self._began), first.time)
        for loop, row in rows.items():
            self._began.setdefault(loop, time - row.time)
        self._write(time, rows)
