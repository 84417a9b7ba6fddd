"""DataFrames as tables for reading: few rows, few digits, aligned."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesdemo.report.blocks import Column, Folded, Table

MISSING = "–"
_MOST_ROWS = 120
# A longer table is folded away, so that it does not bury what follows.
_MOST_OPEN_ROWS = 8
_MOST_COLUMNS = 16
_DIGITS = 4
_SCALES = ((1e9, "billions"), (1e6, "millions"))
_MOST_PLACES = 8
# Values further apart than this cannot share one number of decimals.
_WIDE_RANGE = 100
_LONGEST_LABEL = 28
_NUMERIC_TEXT = re.compile(rf"[−+-]?\d[\d,.]*(%| million| billion)?( to .*| \(.*\))?|{MISSING}")
_YEARS = (1500, 2600)


def fixed(value: float, places: int) -> str:
    if not math.isfinite(value):
        return MISSING
    return f"{value:z,.{places}f}".replace("-", "−")


def places_for(size: float, digits: int = _DIGITS) -> int:
    """The decimals that show a number of this size to so many significant digits."""
    if not size or not math.isfinite(size):
        return 0
    return min(max(0, digits - 1 - math.floor(math.log10(abs(size)))), _MOST_PLACES)


def large_unit(values: np.ndarray) -> tuple[float, str]:
    """Millions or billions, and its name, where the values reach them."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return next(((scale, word) for scale, word in _SCALES if largest >= scale), (1.0, ""))


def is_wide(values: np.ndarray) -> bool:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(sizes.size and sizes.max() > _WIDE_RANGE * sizes.min())


def number_texts(values: Any, digits: int = _DIGITS) -> list[str]:
    numbers = np.asarray(values, dtype=float)
    finite = numbers[np.isfinite(numbers)]
    if (finite == finite.round()).all():
        years = ((finite >= _YEARS[0]) & (finite <= _YEARS[1])).all()
        return [fixed(number, 0).replace(",", "" if years else ",") for number in numbers]
    if is_wide(numbers):
        return [fixed(number, places_for(number, digits)) for number in numbers]
    return [fixed(number, places_for(np.abs(finite).max(), digits)) for number in numbers]


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` positions: the first, then even strides that end on the last."""
    if count <= most:
        return np.arange(count)
    stride = math.ceil((count - 1) / (most - 1))
    return np.unique([0, *range(count - 1, 0, -stride)])


def table_of(title: str, frame: pd.DataFrame, note: str = "") -> Table:
    """Any DataFrame. An index that means something becomes the first columns."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    shown = frame.iloc[evenly(len(frame), _MOST_ROWS), :_MOST_COLUMNS]
    if len(shown) < len(frame):
        note += f" {len(shown)} of {len(frame):,} rows are shown, evenly spaced."
    if shown.shape[1] < frame.shape[1]:
        note += f" The first {shown.shape[1]} of {frame.shape[1]:,} columns are shown."
    texts = [_texts(values) for _, values in shown.items()]
    columns = [
        Column(_heading(name), _style(cells, first=position == 0))
        for position, (name, cells) in enumerate(zip(shown.columns, texts, strict=True))
    ]
    return Table(title, columns, list(zip(*texts, strict=True)), note.strip())


def titled_tables(frames: Mapping[str, pd.DataFrame]) -> list[Table | Folded]:
    tables = []
    for title, frame in frames.items():
        note = f"Counts are in {unit}." if (unit := frame.attrs.get("unit")) else ""
        tables.append(table_of(title, frame.rename(columns=lambda name: _heading(name).replace("_", " ")), note))
    return [
        Folded(table.title, [replace(table, title="")]) if len(table.rows) > _MOST_OPEN_ROWS else table
        for table in tables
    ]


def _heading(name: Any) -> str:
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _texts(values: pd.Series) -> list[str]:
    if pd.api.types.is_bool_dtype(values):
        return [MISSING if pd.isna(value) else "yes" if value else "no" for value in values]
    if pd.api.types.is_numeric_dtype(values):
        return number_texts(values.to_numpy(dtype=float, na_value=np.nan))
    return [
        number_texts([value])[0] if isinstance(value, float) else MISSING if value is None else str(value)
        for value in values
    ]


def _style(cells: list[str], *, first: bool) -> Literal["label", "number", "prose"]:
    if not first and all(_NUMERIC_TEXT.fullmatch(cell) for cell in cells):
        return "number"
    return "prose" if max(map(len, cells), default=0) > _LONGEST_LABEL else "label"
