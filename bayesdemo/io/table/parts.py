"""From one layout to its part of the tidy table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemo.io.layout.description import Layout
from bayesdemo.io.layout.selection import select_by_keys
from bayesdemo.io.request import Reading
from bayesdemo.io.table.keys import label_columns, read_keys, settle_keys, unknown_periods
from bayesdemo.io.table.unfolding import Unfolded
from bayesdemo.io.table.values import read_values
from bayesdemo.io.text import distinct, listing
from bayesdemo.io.vocabulary.headings import Meaning
from bayesdemo.io.vocabulary.spelling import words


@dataclass(eq=False)
class Part:
    """One block's rows. `addresses` has a column for each key and measure; 0 where the block had no such cell."""

    layout: Layout
    labels: pd.DataFrame
    values: pd.DataFrame
    addresses: pd.DataFrame
    meanings: dict[str, Meaning]
    whole_years: bool  # its month is "Total"

    @property
    def source(self) -> str:
        return self.layout.block.source


def read_part(layout: Layout, reading: Reading) -> Part | None:
    """None if --where leaves nothing of it."""
    rows = Unfolded(layout, reading)
    read_keys(rows)
    rows.keep(select_by_keys(rows.keys, layout.roles, len(rows.rows), reading))
    if not len(rows.rows):
        return None
    reading.rows_found = True
    by_month = "month" in rows.keys
    settle_keys(rows)
    values = unknown_periods(rows, read_values(rows))
    if not len(rows.rows):
        return None
    _note_reading(layout, reading)
    labels = label_columns(rows)
    addresses = pd.DataFrame({name: rows.addresses[name] for name in (*labels, *values) if name in rows.addresses})
    meanings = {name: rows.meanings[name] for name in values}
    return Part(layout, labels, values, addresses, meanings, by_month and "year" in labels)


def yearly_stocks(parts: list[Part], reading: Reading) -> None:
    """A population counted in the same month or quarter of each year is annual. January's births are not."""
    dated = [part for part in parts if "time" in part.labels]
    times = {time for part in dated for time in part.labels["time"].unique()}
    stocks = all(list(part.values) == ["population"] for part in dated)
    if stocks and len(times) > 1 and len({time[4:] for time in times}) == 1:
        reading.notes.add(f"The population is given once a year, so periods such as {min(times)} were read as years.")
        for part in dated:
            part.labels["year"] = part.labels.pop("time").str[:4].astype(np.int64)
            part.addresses = part.addresses.rename(columns={"time": "year"})


def _note_reading(layout: Layout, reading: Reading) -> None:
    roles, figures = layout.roles, layout.figures
    for name in roles.labels.keys() & reading.kept_apart.values():
        seen: dict[str, str] = {}
        for label in distinct(roles.labels[name].cells)[1]:
            if seen.setdefault(words(label), label) != label and words(label):
                reading.notes.add(f"{seen[words(label)]!r} and {label!r} look alike, but were kept apart.")
                break
    reading.implied.update(name for name, column in roles.labels.items() if column.implied)
    if across := list(figures[0].facets):
        reading.notes.add(f"The table is wide: its headings give the {' and the '.join(across)}.")
    renamed = {
        column.heading: role for role, column in roles.keys.items() if role in ("sex", "age") and not column.implied
    }
    renamed |= {each.heading: each.name for each in figures if not each.facets and each.meaning.measure}
    if pairs := [f"{old!r} as {new}" for old, new in renamed.items() if words(old) not in (words(new), "")]:
        reading.notes.add(f"Columns were read by their names: {listing(pairs)}.")
