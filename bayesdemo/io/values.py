"""The figures of a stack as numbers, under the decimal mark that the evidence supports."""

from collections import Counter

import numpy as np
import pandas as pd

from bayesdemo.io import marks as marking
from bayesdemo.io import numbers, origin
from bayesdemo.io.blocks import DecimalMark, listing, quoted, text_of
from bayesdemo.io.headings import Meaning, is_remark, understand
from bayesdemo.io.stack import Stack
from bayesdemo.io.vocabulary import COUNTS, MEASURES, RATES

_UNDER_A_THOUSAND = {*RATES, "px", "ax", "ex", "participation_rate"}


def _customary_decimal(separator: str, mark: DecimalMark, name: str, meaning: Meaning) -> DecimalMark | None:
    """Commas part the columns where the point is the decimal mark, and semicolons where the comma is.

    Semicolons are also used with points, so they count only for people and events, which come in whole numbers.
    """
    if separator == "," or (separator, mark) == (" ", "."):
        return "."
    whole = name in {*COUNTS, "count"} - {"exposure"} and meaning.unit in (None, "persons")
    return "," if (separator, mark) == (";", ".") and whole else None


def _decimal(stack: Stack, name: str, meaning: Meaning, all_figures: list[np.ndarray]) -> DecimalMark:
    """The decimal mark of one measure, from the surest evidence there is."""
    block, cells = stack.block, stack.cells[name]
    if cells.dtype != object:
        return "."
    if known := stack.reading.decimal or numbers.evident_decimal(cells):
        return known
    ambiguous = numbers.first_ambiguous(cells)
    if ambiguous is None:
        return "."
    position, mark = ambiguous
    found = (
        block.decimal
        or (mark if name in _UNDER_A_THOUSAND and (meaning.per or 1) <= 1000 else None)
        or numbers.decimal_by_neighbours(cells, mark)
        or numbers.evident_decimal(cell for column in all_figures for cell in column)
        or _customary_decimal(block.separator, mark, name, meaning)
    )
    cell = cells[position]
    readings = {way: f"{numbers.parse_number(cell, way):g}" for way in (mark, numbers.other_mark(mark))}
    if found is None:
        problem = f"{cell!r} could be {' or '.join(readings.values())}. Add --decimal . or --decimal , to say which."
        stack.refuse(name, np.arange(len(cells)) == position, problem)
    if found != mark or block.separator != ",":
        other = numbers.other_mark(found)
        stack.reading.notes.add(f"{cell!r} was read as {readings[found]}. For {readings[other]}, add --decimal {other}")
    return found


def _note_marks(stack: Stack, flags: Counter[str], marks: Counter[str]) -> None:
    notes, source = stack.reading.notes, stack.block.source
    if flags:
        breaks = " b marks a break in the series." if any("b" in flag for flag in flags) else ""
        notes.add(f"Figures with a flag ({listing(sorted(flags))}) were used like the others.{breaks}")
    if marks.keys() - {""}:
        zeros = " If a dash means none, write 0 in its place." if marks.keys() & numbers.DASHES else ""
        shown = listing(map(repr, sorted(marks.keys() - {""})))
        notes.add(f"Cells marked {shown} were read as missing.{zeros}")
    if stack.block.dash_is_zero and any("-" in cells for cells in stack.cells.values() if cells.dtype == object):
        notes.add(f"A dash in {source} was read as zero, as its publisher means it.")


def _is_bystander(stack: Stack, name: str) -> bool:
    """A column of unknown meaning beside several known ones, whose faults need not stop the work."""
    known = {other for other in stack.cells if other in MEASURES.values() or other.startswith("deaths_")}
    return name not in known and len(known) > 1


def _marks_of_rows(stack: Stack) -> np.ndarray:
    """A period's label, or a column of flags, marks every figure of its row."""
    found = np.zeros(len(stack.rows), dtype=np.int64)
    for column in stack.block.columns:
        if is_remark(column.heading) or understand(column.heading).key in ("year", "time", "month", "quarter"):
            found |= marking.marks_in(column.cells)[stack.rows]
    if period := stack.keys.get("period"):
        found |= marking.marks_in(np.array(period.labels, dtype=object))[period.codes]
    return found


def read_values(stack: Stack, meanings: dict[str, Meaning], all_figures: list[np.ndarray]) -> pd.DataFrame:
    values = {}
    flags: Counter[str] = Counter()
    marks: Counter[str] = Counter()
    of_rows = _marks_of_rows(stack)
    for name, cells in stack.cells.items():
        decimal = _decimal(stack, name, meanings[name], all_figures)
        parsed = numbers.parse_numbers(cells, decimal, dash_is_zero=stack.block.dash_is_zero)
        if parsed.unreadable.any() and _is_bystander(stack, name):
            stack.reading.notes.add(f"The column {name!r} mixes numbers with text, and was left out.")
            continue
        if parsed.unreadable.any():
            cell = text_of(cells[parsed.unreadable.argmax()])
            clash = f" with {decimal!r} as the decimal mark (see --decimal)" if numbers.is_number(cell) else ""
            problem = f"{quoted(cell)} is not a number{clash}. Correct it, or leave the cell empty if it is unknown."
            stack.refuse(name, parsed.unreadable, problem)
        if decimal == ",":
            stack.reading.notes.add("The comma was read as the decimal mark.")
        stack.addresses[name] = origin.with_marks(stack.addresses[name], of_rows | marking.marks_in(cells))
        if limit := max(filter(None, map(marking.stated_limit, parsed.marks)), default=None):
            stack.reading.limits[name] = limit
        values[name], flags, marks = parsed.values, flags + parsed.flags, marks + parsed.marks
    _note_marks(stack, flags, marks)
    return pd.DataFrame(values)
