"""A table's layout as data: all that the next stage needs besides the cells, and the same in words."""

from dataclasses import dataclass

import numpy as np

from bayesdemo.io import origin
from bayesdemo.io.cells.sheets import Block, Column
from bayesdemo.io.layout.across import Figures, part_glued_ages
from bayesdemo.io.layout.corrections import label_codes
from bayesdemo.io.layout.measures import multipliers, name_figures
from bayesdemo.io.layout.roles import Roles, assign_roles
from bayesdemo.io.layout.selection import select_by_labels
from bayesdemo.io.request import Reading
from bayesdemo.io.text import distinct, listing, quoted, text_of
from bayesdemo.io.vocabulary import DAYS, TOTALS, numbers
from bayesdemo.io.vocabulary.spelling import words

COLUMNS_SHOWN = 30


@dataclass
class Layout:
    block: Block  # where the table is
    roles: Roles  # the columns that say whose and when each row is
    figures: list[Figures]  # what each of the other columns counts, and of whom
    multipliers: np.ndarray | None  # for each row, where the file states them so
    decimal_evidence: list[np.ndarray]  # the figures of all rows, whether chosen or not

    def addresses(self, column: Column) -> np.ndarray:
        return origin.address(column.place, self.block.rows)


def _span(items: list[object], noun: str) -> str:
    return f"{noun} {items[0]}" if items[0] == items[-1] else f"{noun}s {items[0]}-{items[-1]}"


def _area_in_words(block: Block) -> str:
    headings = f"headings in {_span([*block.heading_rows], 'row')}, " if block.heading_rows else ""
    return f"{block.source}: {headings}figures in {_span([block.rows.min(), block.rows.max()], 'row')}"


def _label_in_words(column: Column, role: str) -> str:
    labels = listing((quoted(label, 30) for label in distinct(column.cells[:2000])[1]), 3)
    if column.letter:
        return f"column {column.letter}{f' {quoted(column.heading)}' * bool(column.heading)}: {role} ({labels})"
    return f"{'as you said' if column.told else 'from the title' if column.implied else 'each row'}: {role} ({labels})"


def _figures_in_words(figures: list[Figures]) -> list[str]:
    by_name: dict[str, list[Figures]] = {}
    for each in figures:
        by_name.setdefault(each.name, []).append(each)
    lines = []
    for name, alike in by_name.items():
        letters = list(dict.fromkeys(each.column.letter for each in alike))
        meaning, facets = (
            alike[0].meaning,
            {x: dict.fromkeys(each.facets[x] for each in alike) for x in alike[0].facets},
        )
        details = [
            *(f"{facet} {listing(labels, 3)}" for facet, labels in facets.items()),
            f"in {meaning.unit}" if meaning.unit else "",
            f"per {meaning.per:,.0f}" if meaning.per else "",
            f"on {DAYS[meaning.reference_date]}" if meaning.reference_date and name == "population" else "",
        ]
        where = f"columns {listing(letters, 4)}" if letters[1:] else f"column {letters[0]} {quoted(alike[0].heading)}"
        lines.append("; ".join(filter(None, [f"{where}: {name}", *details])))
    return lines


def _in_words(layout: Layout, labels: dict[str, Column]) -> list[str]:
    roles = layout.roles
    named = {column: role for role, column in roles.keys.items()}
    named |= {c: "label" if name in roles.labels else "describes the figures" for name, c in labels.items()}
    lines = [_label_in_words(column, role) for column, role in named.items() if (column.cells != "").any()]
    lines += _figures_in_words(layout.figures)
    used = {*named, *(each.column for each in layout.figures)}
    if idle := [column.letter for column in layout.block.columns if column not in used and column.letter]:
        lines.append(f"not used: column{'s' * (len(idle) > 1)} {listing(dict.fromkeys(idle))}")
    more = [f"and {len(lines) - COLUMNS_SHOWN} more"] * (len(lines) > COLUMNS_SHOWN)
    return [f"  {line}" for line in lines[:COLUMNS_SHOWN] + more]


def _drop_unlabelled_rows(block: Block, roles: Roles, reading: Reading) -> None:
    """Below a wide table, a line of sums has "Total" for its only label; a ruled line has no label or figure."""
    labels = [column.cells for column in (*roles.keys.values(), *roles.labels.values()) if not column.implied]
    if len(labels) < 2:
        return
    blank = np.flatnonzero(np.all([cells == "" for cells in labels], axis=0))
    idle = [int(row) for row in blank if all(numbers.is_missing(column.cells[row]) for column in roles.figures)]
    last = [words(text_of(cells[-1])) for cells in labels if text_of(cells[-1])]
    sums = len(last) == 1 and last[0] in TOTALS and not roles.keys and len(block.rows) > 1
    if sums and "regions" not in reading.apart:
        reading.notes.add("The last row, of totals, was left out.")
        idle.append(len(block.rows) - 1)
    if idle:
        block.keep(np.delete(np.arange(len(block.rows)), idle))


def layout_of(block: Block, reading: Reading) -> Layout | None:
    """None if --where leaves nothing of this block."""
    if not len(block.rows):
        return None
    reading.layouts.append([_area_in_words(block)])
    for column in block.columns:
        reading.places.append((block.source, column.heading))
        column.place = len(reading.places)
    part_glued_ages(block)
    roles = assign_roles(block, reading)
    label_codes(block, roles, reading)
    evidence = [column.cells for column in roles.figures if column.cells.dtype == object]
    _drop_unlabelled_rows(block, roles, reading)
    select_by_labels(block, roles, reading)
    if not len(block.rows):
        return None
    labels, scale = dict(roles.labels), multipliers(roles, reading)
    layout = Layout(block, roles, name_figures(block, roles, reading), scale, evidence)
    reading.layouts[-1] += _in_words(layout, labels)
    return layout
