"""The figures of a table as numbers, under the decimal mark that the evidence supports."""

from collections import Counter

import numpy as np
import pandas as pd

from bayesdemo.io import origin
from bayesdemo.io.table import marks as marking
from bayesdemo.io.table.unfolding import Unfolded
from bayesdemo.io.text import flag, listing, quoted, text_of
from bayesdemo.io.vocabulary import COUNTS, MEASURES, RATES, numbers
from bayesdemo.io.vocabulary.headings import Meaning, is_remark, understand
from bayesdemo.io.vocabulary.numbers import DecimalMark

CELLS_JUDGED = 20_000
_UNDER_A_THOUSAND = {*RATES, "px", "ax", "ex", "participation_rate"}


def _customary_decimal(separator: str, mark: DecimalMark, name: str, meaning: Meaning) -> DecimalMark | None:
    """Commas part the columns where the point is the decimal mark, and semicolons where the comma is.

    Semicolons are also used with points, so they count only for people and events, which come in whole numbers.
    """
    if separator == "," or (separator, mark) == (" ", "."):
        return "."
    whole = name in {*COUNTS, "count"} - {"exposure"} and meaning.unit in (None, "persons")
    return "," if (separator, mark) == (";", ".") and whole else None


def _decimal(table: Unfolded, name: str) -> DecimalMark:
    """The decimal mark of one measure, from the surest evidence there is."""
    block, cells, meaning = table.block, table.cells[name], table.meanings[name]
    if cells.dtype != object:
        return "."
    if (
        known := table.reading.decimal
        or numbers.evident_decimal(cells[:CELLS_JUDGED])
        or numbers.evident_decimal(pd.unique(cells))
    ):
        return known
    ambiguous = numbers.first_ambiguous(cells)
    if ambiguous is None:
        return "."
    position, mark = ambiguous
    found = (
        block.decimal
        or (mark if name in _UNDER_A_THOUSAND and (meaning.per or 1) <= 1000 else None)
        or numbers.decimal_by_neighbours(cells, mark)
        or numbers.evident_decimal(cell for column in table.layout.decimal_evidence for cell in column)
        or _customary_decimal(block.separator, mark, name, meaning)
    )
    cell = cells[position]
    readings = {way: f"{numbers.parse_number(cell, way):g}" for way in (mark, numbers.other_mark(mark))}
    if found is None:
        problem = f"{cell!r} could be {' or '.join(readings.values())}. Add --decimal . or --decimal , to say which."
        table.refuse(name, np.arange(len(cells)) == position, problem)
    if found != mark or block.separator != ",":
        other = numbers.other_mark(found)
        table.reading.notes.add(f"{cell!r} was read as {readings[found]}. For {readings[other]}, add --decimal {other}")
    return found


def _parsed(table: Unfolded, name: str) -> numbers.Numbers:
    decimal = table.decimals[name] = table.decimals.get(name) or _decimal(table, name)
    parsed = numbers.parse_numbers(table.cells[name], decimal, dash_is_zero=table.block.dash_is_zero)
    if table.layout.multipliers is not None:
        parsed.values *= table.layout.multipliers[table.rows]
    return parsed


def legible(table: Unfolded, name: str) -> pd.Series:
    """A measure's figures for a first look, with NaN where they cannot be read."""
    parsed = _parsed(table, name)
    return pd.Series(np.where(parsed.unreadable, np.nan, parsed.values), name=name)


def _note_marks(table: Unfolded, flags: Counter[str], marks: Counter[str]) -> None:
    notes, source = table.reading.notes, table.block.source
    if flags:
        breaks = " b marks a break in the series." if any("b" in flag for flag in flags) else ""
        notes.add(f"Figures with a flag ({listing(sorted(flags))}) were used like the others.{breaks}")
    if marks.keys() - {""}:
        zeros = (
            f" If a dash means none, add --label={min(dashes)}=0" if (dashes := marks.keys() & numbers.DASHES) else ""
        )
        shown = listing(map(repr, sorted(marks.keys() - {""})))
        notes.add(f"Cells marked {shown} were read as missing.{zeros}")
    if table.block.dash_is_zero and any("-" in cells for cells in table.cells.values() if cells.dtype == object):
        notes.add(f"A dash in {source} was read as zero, as its publisher means it.")


def _is_bystander(table: Unfolded, name: str) -> bool:
    """A column of unknown meaning beside several known ones, whose faults need not stop the work."""
    known = {other for other in table.cells if other in MEASURES.values() or other.startswith("deaths_")}
    return name not in known and len(known) > 1


def _marks_of_rows(table: Unfolded) -> np.ndarray:
    """A period's label, or a column of flags, marks every figure of its row."""
    found = np.zeros(len(table.rows), dtype=np.int64)
    for column in table.block.columns:
        if is_remark(column.heading) or understand(column.heading).key in ("year", "time", "month", "quarter"):
            found |= marking.marks_in(column.cells)[table.rows]
    if period := table.keys.get("period"):
        found |= marking.marks_of_periods(period.labels, table.block.footnotes)[period.codes]
    return found


def read_values(table: Unfolded) -> pd.DataFrame:
    values = {}
    flags: Counter[str] = Counter()
    marks: Counter[str] = Counter()
    of_rows = _marks_of_rows(table)
    for name, cells in table.cells.items():
        parsed = _parsed(table, name)
        decimal = table.decimals[name]
        if parsed.unreadable.any() and _is_bystander(table, name):
            table.reading.leave_out(
                table.addresses[name], f"The column {name!r} mixes numbers with text, and was left out."
            )
            continue
        if parsed.unreadable.any():
            cell = text_of(cells[parsed.unreadable.argmax()])
            clash = f" with {decimal!r} as the decimal mark (see --decimal)" if numbers.is_number(cell) else ""
            problem = (
                f"{quoted(cell)} is not a number{clash}. Give its value, or add {flag('label', f'{cell}=missing')}"
            )
            table.refuse(name, parsed.unreadable, problem)
        if decimal == ",":
            table.reading.notes.add("The comma was read as the decimal mark.")
        own = of_rows.copy()
        own[parsed.worded] |= marking.marks_in(cells[parsed.worded])
        table.addresses[name] = origin.with_marks(table.addresses[name], own)
        if limit := max(filter(None, map(numbers.stated_limit, parsed.marks)), default=None):
            table.reading.limits[name] = limit
        values[name], flags, marks = parsed.values, flags + parsed.flags, marks + parsed.marks
    _note_marks(table, flags, marks)
    return pd.DataFrame(values)
