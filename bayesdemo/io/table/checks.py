"""What models ask of a tidy table, with errors that point into the user's own file."""

from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdemo.errors import InputError, Notes
from bayesdemo.io import origin
from bayesdemo.io.text import listing, text_of

KEYS = ("year", "time", "sex", "age", "age_width")
# Where a model asks for one of these, the other serves.
_EQUIVALENTS = {"time": "year", "mx": "death_rate", "death_rate": "mx"}


def value_columns(table: pd.DataFrame) -> list[str]:
    """The columns that hold measurements, as against those that say whose and when."""
    return [name for name, dtype in table.dtypes.items() if dtype.kind in "fiu" and name not in KEYS]


def notes_of(table: pd.DataFrame) -> Notes:
    """What was noted, and warned of, in reading a table."""
    return Notes(list(table.attrs.get("notes", [])), list(table.attrs.get("warnings", [])))


def column_for(table: pd.DataFrame, role: str) -> str | None:
    return next((name for name in (role, _EQUIVALENTS.get(role)) if name in table), None)


def require(table: pd.DataFrame, *columns: str, purpose: str) -> None:
    """Refuse a table without these columns. `year` serves for "time", and `mx` and `death_rate` for each other."""
    missing = [name for name in columns if column_for(table, name) is None]
    if not missing:
        return
    if missing[0] == "year" and "time" in table:
        raise InputError(f"These data are by month or quarter, and {purpose} needs years. Give one row a year.")
    source = table.attrs.get("source", "The table")
    raise InputError(
        f"{source} has no column for {listing(missing)}, which {purpose} needs. Found: {listing(table.columns, 20)}. "
        f"If it is there under another name, add --column {missing[0]}=NAME."
    )


def refuse_rows(table: pd.DataFrame, bad: ArrayLike, column: str, problem: str, fix: str) -> None:
    """Raise if any row is `bad`, naming the file, the rows and the column. `problem` is a clause, `fix` a sentence."""
    mask = np.asarray(bad, dtype=bool)
    if mask.any():
        refuse(table[mask], column, problem, fix)


def refuse(rows: pd.DataFrame, column: str, problem: str, fix: str, *, example: bool = True) -> NoReturn:
    first = rows.iloc[:1].astype(object).iloc[0]
    whose = [f"age {first[name]}" if name == "age" else str(first[name]) for name in KEYS[:4] if name in rows]
    value = text_of(first[column]) if column in rows and column not in KEYS else ""
    cell = ", ".join(whose) + (": " if whose and value else "") + value
    shown = f" ({'first ' * (len(rows) > 1)}{cell})" if example and cell else ""
    raise InputError(f"{origin.locate(rows, column)}: {problem.rstrip('.')}{shown}. {fix}")
