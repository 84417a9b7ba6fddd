"""A plain list, such as a scheme's members: a row of headings, then a row for each. Nothing is joined or reshaped."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdemo.errors import InputError, Notes, check_choice
from bayesdemo.io.cells.opening import open_cells
from bayesdemo.io.cells.sheets import Sheet
from bayesdemo.io.request import Reading, texts
from bayesdemo.io.text import distinct, listing, quoted, text_of
from bayesdemo.io.vocabulary import KEYS
from bayesdemo.io.vocabulary.headings import parse_sex
from bayesdemo.io.vocabulary.numbers import DecimalMark, evident_decimal, first_ambiguous, parse_numbers
from bayesdemo.io.vocabulary.spelling import words


@dataclass(frozen=True, eq=False)
class Listing:
    """`cells` are as they were written, indexed by the rows that the user sees. `columns` names headings for roles."""

    source: str
    cells: pd.DataFrame
    columns: Mapping[str, str]
    decimal: DecimalMark | None = None

    def heading(self, role: str, *others: str) -> str | None:
        """The column that was named for this role, or else the one headed by the role or one of the `others`."""
        if role in self.columns:
            check_choice("column", self.columns[role], self.cells.columns)
            return self.columns[role]
        named = {name: words(str(name)) for name in self.cells}
        found = [name for name, text in named.items() if text in (role, *others) or KEYS.get(text) == role]
        if len(found) > 1:
            raise InputError(f"{self.source}: {listing(found)} could each be the {role}. Add --column {role}=NAME.")
        return found[0] if found else None

    def required(self, role: str, *others: str) -> str:
        if (heading := self.heading(role, *others)) is None:
            raise InputError(
                f"{self.source} has no column for {role} among the headings of its first row: "
                f"{listing(self.cells.columns, 20)}. If it is there under another name, add --column {role}=NAME."
            )
        return heading

    def numbers(self, heading: str) -> np.ndarray:
        column = self.cells[heading]
        cells = column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "fiu" else column.to_numpy(object)
        if column.dtype.kind not in "fiu":
            cells = np.array([cell if isinstance(cell, float) else str(cell) for cell in cells], dtype=object)
        decimal = self.decimal or evident_decimal(cells)
        if not decimal and (doubt := first_ambiguous(cells)):
            fix = "Say which is the decimal mark, with --decimal . or --decimal ,"
            self.refuse(np.arange(len(cells)) == doubt[0], heading, "can be read in two ways", fix)
        values = parse_numbers(cells, decimal or ".").values
        self.refuse(~np.isfinite(values), heading, "is not a number", "Correct it, or remove the row.")
        return values

    def sexes(self, heading: str) -> np.ndarray:
        codes, labels = distinct(self.cells[heading].to_numpy(object))
        # Offices agree that 1 is male, but a scheme's own codes could mean either.
        sexes = np.array(["" if text.isdecimal() else parse_sex(text) or "" for text in labels])[codes]
        self.refuse(sexes == "", heading, "is not a sex", "Write female or male, or F or M.")
        return sexes

    def refuse(self, bad: ArrayLike, heading: str, problem: str, fix: str) -> None:
        """`problem` is said of the first bad cell."""
        if len(cells := self.cells[heading][np.asarray(bad)]):
            rows = f"row{'s' * (len(cells) > 1)} {listing(cells.index, 5)}"
            raise InputError(
                f"{self.source}, {rows}, column {heading!r}: {quoted(text_of(cells.iloc[0]))} {problem}. {fix}"
            )


def read_listing(
    data: pd.DataFrame | str | os.PathLike[str],
    notes: Notes,
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | int | None = None,
) -> Listing:
    """From delimited text, a workbook or a DataFrame."""
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    if isinstance(data, pd.DataFrame):
        source, cells, decimal = "The table", data, decimal or "."
    else:
        path = Path(os.path.expanduser(data))  # noqa: PTH111
        reading = Reading(encoding=encoding, sheets=[] if sheet is None else texts(sheet), notes=notes)
        source, found = path.name, open_cells(path, path.name, reading)
        if not all(isinstance(each, Sheet) for each in found):
            raise InputError(f"{source} is neither delimited text nor a workbook. Save the list as CSV.")
        sheets = [each for each in found if isinstance(each, Sheet) and each.cells.size]
        if len(sheets) > 1:
            raise InputError(
                f"{source} has the sheets {listing(each.tab for each in sheets)}. Choose one with --sheet."
            )
        if not sheets:
            raise InputError(f"{source} is empty. Export it again.")
        filled = (sheets[0].cells != "").any(axis=1)
        grid, rows = sheets[0].cells[filled], sheets[0].rows[filled]
        cells = pd.DataFrame(grid[1:], rows[1:], [text_of(cell) for cell in grid[0]], dtype=object)
        if (stray := (cells.loc[:, cells.columns == ""] != "").any(axis=1)).any() and not stray.all():
            raise InputError(
                f"{source}, row {stray.idxmax()}: there are more cells than headings. "
                "If a number holds the separator, as 1,500 does, put it in quotes."
            )
        cells = cells.loc[:, cells.columns != ""]
        decimal = decimal or ("." if sheets[0].separator == "," and not evident_decimal(grid.ravel()) else None)
    if cells.empty:
        raise InputError(f"{source} has no rows below its headings.")
    if not cells.columns.is_unique:
        raise InputError(
            f"{source} has two columns headed {cells.columns[cells.columns.duplicated()][0]!r}. Rename one."
        )
    return Listing(source, cells, columns or {}, decimal)
