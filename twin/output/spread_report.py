"""How controllers did on drawn plants, as printed tables."""

from twin.models.studies.spread import Spread
from twin.models.studies.spread_tables import spread_notes, spread_tables
from twin.output.console import console, new_table


def print_spread(spread: Spread) -> None:
    for title, rows in spread_tables(spread):
        headings = list(rows[0])
        table = new_table(*headings, title=title, text_columns=1 + ("Unit" in headings))
        if len(headings) > 5:
            table.padding, table.pad_edge = (0, 0, 0, 0), False
        for row in rows:
            table.add_row(*row.values())
        console.print(table)
    for note in spread_notes(spread):
        console.print(note)
