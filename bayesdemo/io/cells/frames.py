"""A DataFrame or Series as a block, so that it meets the same checks as a file. It is only ever read."""

import datetime as dt
from numbers import Real

import numpy as np
import pandas as pd

from bayesdemo.errors import InputError
from bayesdemo.io import limits, origin
from bayesdemo.io.cells.sheets import Block, Column, letter_of
from bayesdemo.io.text import clean, text_of
from bayesdemo.io.vocabulary.headings import understand
from bayesdemo.io.vocabulary.periods import YEARS


def _cell(value: object) -> str | float:
    if isinstance(value, str):
        return clean(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, pd.Period):
        # A fiscal year or quarter is named after its end, so its first day places it better than its name.
        calendar = value.freqstr in ("Y-DEC", "Q-DEC", "M")
        return str(value) if calendar else value.start_time.strftime("%Y-%m-%d")
    if isinstance(value, dt.datetime) and value.tzinfo and value.time() != dt.time():
        return value.isoformat()
    if isinstance(value, dt.date):
        return f"{value.year:04d}-{value.month:02d}-{value.day:02d}"
    if isinstance(value, pd.Interval) and isinstance(value.left, dt.date):
        return _cell(value.left)
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else str(value)


def _cells(values: pd.Series | pd.Index, source: str) -> np.ndarray:
    if pd.api.types.is_any_real_numeric_dtype(values.dtype):
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    try:
        codes, uniques = pd.factorize(values, use_na_sentinel=False)
    except TypeError:
        raise InputError(f"{source}, column {values.name!r}: cells must be numbers, dates or text.") from None
    return np.array([_cell(value) for value in uniques], dtype=object)[codes]


def _levels(name: object) -> tuple[str, ...]:
    parts = name if isinstance(name, tuple) else (name,)
    texts = (text_of(_cell(part)) for part in parts)
    return tuple("" if text.startswith("Unnamed: ") else text for text in texts)


def _index_columns(frame: pd.DataFrame, columns: list[Column], source: str) -> list[Column]:
    """The levels of the index that say something. Row numbers, even those left by a filter, do not."""
    keys = {understand(column.heading).key for column in columns} - {None}
    across = {facet for column in columns for facet in understand(column.heading).facets}
    found = []
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        if level.name is None and pd.api.types.is_integer_dtype(level.dtype) and frame.index.nlevels == 1:
            years = bool(level.isin(YEARS).all())
            if keys - {"sex"} or not (years or (not keys and "period" in across)):
                continue
        if level.name is None or level.name not in (*frame.columns, origin.INDEX_NAME):
            found.append(Column(_levels(level.name), _cells(level, source)))
    return found


def frame_block(data: pd.DataFrame | pd.Series, source: str) -> Block:
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else str(data.name))
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Data must be a pandas DataFrame or Series, not {type(data).__name__}. Open a file with bayesdemo.read()."
        )
    limits.check_cells(source, data.size)
    if data.empty:
        raise InputError(f"{source} is empty: it has {len(data)} rows and {len(data.columns)} columns.")
    columns = [
        Column(_levels(name), _cells(values, source), letter=letter_of(at))
        for at, (name, values) in enumerate(data.items())
    ]
    if list(data.columns) == [0]:
        columns[0].levels = ("value",)
    numbered = pd.api.types.is_integer_dtype(data.index.dtype) and data.index.min() >= 0 and data.index.max() < 2**31
    rows = data.index.to_numpy(dtype=int) if numbered and data.index.is_unique else np.arange(len(data))
    # Text in Python is read as text in a comma-separated file is.
    return Block(source, _index_columns(data, columns, source) + columns, rows, separator=",")
