"""From one block to its part of the tidy table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemo.demography.spelling import TOTALS, words
from bayesdemo.io import numbers
from bayesdemo.io.across import Figures
from bayesdemo.io.blocks import Block, Reading, distinct, listing, text_of
from bayesdemo.io.headings import Meaning
from bayesdemo.io.labels import drop_unknowns, label_columns, read_keys, settle_keys
from bayesdemo.io.measures import name_figures
from bayesdemo.io.roles import Roles, assign_roles
from bayesdemo.io.selection import select_by_keys, select_by_labels
from bayesdemo.io.stack import Stack
from bayesdemo.io.values import read_values


@dataclass
class Part:
    """One block's rows. `addresses` has a column for each key and measure; 0 where the block had no such cell."""

    source: str
    labels: pd.DataFrame
    values: pd.DataFrame
    addresses: pd.DataFrame
    meanings: dict[str, Meaning]
    whole_years: bool  # its month is "Total"


def _drop_unlabelled_rows(block: Block, roles: Roles, reading: Reading) -> None:
    """Below a wide table, a line of sums has "Total" for its only label; a ruled line has no label or figure."""
    labels = [column.cells for column in (*roles.keys.values(), *roles.labels.values()) if not column.implied]
    if len(labels) < 2:
        return
    blank = np.flatnonzero(np.all([cells == "" for cells in labels], axis=0))
    idle = [int(row) for row in blank if all(numbers.is_missing(column.cells[row]) for column in roles.figures)]
    last = [words(text_of(cells[-1])) for cells in labels if text_of(cells[-1])]
    if len(last) == 1 and last[0] in TOTALS and not roles.keys and len(block.rows) > 1:
        reading.notes.add("The last row, of totals, was left out.")
        idle.append(len(block.rows) - 1)
    if idle:
        block.keep(np.delete(np.arange(len(block.rows)), idle))


def read_part(block: Block, reading: Reading) -> Part | None:
    """None if --where leaves nothing of this block."""
    roles = assign_roles(block, reading)
    all_figures = [column.cells for column in roles.figures if column.cells.dtype == object]
    _drop_unlabelled_rows(block, roles, reading)
    select_by_labels(block, roles, reading)
    if not len(block.rows):
        return None
    figures = name_figures(block, roles, reading)
    stack = Stack(block, roles, figures, reading)
    read_keys(stack, roles)
    stack.keep(select_by_keys(stack.keys, roles, len(stack.rows), reading))
    if not len(stack.rows):
        return None
    reading.rows_found = True
    by_month = "month" in stack.keys
    settle_keys(stack)
    meanings = {each.name: each.meaning for each in reversed(figures)}
    values = drop_unknowns(stack, read_values(stack, meanings, all_figures))
    if not len(stack.rows):
        return None
    _note_reading(block, roles, figures, reading)
    labels = label_columns(stack, roles)
    addresses = pd.DataFrame({name: stack.addresses[name] for name in (*labels, *values) if name in stack.addresses})
    return Part(
        block.source,
        labels,
        values,
        addresses,
        {name: meanings[name] for name in values},
        by_month and "year" in labels,
    )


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


def _note_lookalikes(roles: Roles, reading: Reading) -> None:
    for name in roles.labels.keys() & reading.kept_apart.values():
        seen: dict[str, str] = {}
        for label in distinct(roles.labels[name].cells)[1]:
            if seen.setdefault(words(label), label) != label and words(label):
                reading.notes.add(f"{seen[words(label)]!r} and {label!r} look alike, but were kept apart.")
                return


def _note_reading(block: Block, roles: Roles, figures: list[Figures], reading: Reading) -> None:
    _note_lookalikes(roles, reading)
    reading.implied.update(name for name, column in roles.labels.items() if column.implied)
    if across := list(figures[0].facets):
        reading.notes.add(f"The table is wide: its headings give the {' and the '.join(across)}.")
    renamed = {
        column.heading: role for role, column in roles.keys.items() if role in ("sex", "age") and not column.implied
    }
    renamed |= {each.heading: each.name for each in figures if not each.facets and each.meaning.measure}
    if pairs := [f"{old!r} as {new}" for old, new in renamed.items() if words(old) not in (words(new), "", "title")]:
        reading.notes.add(f"Columns were read by their names: {listing(pairs)}.")
