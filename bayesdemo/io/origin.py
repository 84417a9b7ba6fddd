"""Where each cell of a tidy table came from, so that a later error can name its file, row and column.

The table's index numbers its records, and `attrs["origin"]` holds their addresses as one compressed string, which
filtering, grouping and pickling carry along at no cost. It is unpacked only to word an error.
"""

import base64
import json
import zlib

import numpy as np
import pandas as pd

from bayesdemo.io.text import listing

INDEX_NAME = "record"
ROWS_SHOWN = 5
# An address is a file's column in its upper bits and the row in its lower ones.
_ROW_BITS = 32
# While a table is put together, the marks of a figure travel in the top bits of its address.
_MARK_BITS = 56

type Places = list[tuple[str, str]]


def address(place: int, rows: np.ndarray) -> np.ndarray:
    """`place` counts the entries of `Places` from 1."""
    return (place << _ROW_BITS) + rows.astype(np.int64)


def row_of(addresses: np.ndarray) -> np.ndarray:
    return addresses & (2**_ROW_BITS - 1)


def with_marks(addresses: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.where(addresses > 0, addresses | marks << _MARK_BITS, 0)


def marks_of(addresses: np.ndarray) -> np.ndarray:
    return addresses >> _MARK_BITS


def without_marks[Addresses: (np.ndarray, pd.DataFrame)](addresses: Addresses) -> Addresses:
    return addresses % 2**_MARK_BITS


def describe(places: Places, addresses: np.ndarray) -> str:
    """Such as "deaths.csv, rows 4, 9, column 'Male'"."""
    addresses = without_marks(addresses)
    by_file: dict[str, list[int]] = {}
    for number in pd.unique(addresses >> _ROW_BITS):
        by_file.setdefault(places[number - 1][0], []).append(number)
    described = []
    for source, numbers in by_file.items():
        rows = np.unique(row_of(addresses[np.isin(addresses >> _ROW_BITS, numbers)]))
        headings = [repr(heading) for heading in dict.fromkeys(places[number - 1][1] for number in numbers) if heading]
        columns = f", column{'s' * (len(headings) > 1)} {listing(headings, ROWS_SHOWN)}" if headings else ""
        described.append(f"{source}, row{'s' * (len(rows) > 1)} {listing(rows, ROWS_SHOWN)}{columns}")
    return "; ".join(described[:ROWS_SHOWN])


def pack(places: Places, addresses: pd.DataFrame) -> str:
    # Neighbouring addresses mostly differ by one, so their differences compress to almost nothing.
    steps = np.diff(addresses.to_numpy(dtype="<i8").T, prepend=0)
    header = json.dumps([places, list(addresses.columns)]).encode()
    return base64.b64encode(zlib.compress(header + b"\n" + steps.tobytes(), level=3)).decode()


def _unpack(packed: str) -> tuple[Places, dict[str, np.ndarray]]:
    header, _, steps = zlib.decompress(base64.b64decode(packed)).partition(b"\n")
    places, names = json.loads(header)
    return places, dict(zip(names, np.frombuffer(steps, "<i8").reshape(len(names), -1).cumsum(axis=1), strict=True))


def is_traceable(table: pd.DataFrame) -> bool:
    return "origin" in table.attrs and table.index.name == INDEX_NAME


def locate(rows: pd.DataFrame, column: str) -> str:
    """The place of these rows of a tidy table in what the user gave."""
    places, addresses = _unpack(rows.attrs["origin"]) if is_traceable(rows) else ([], {})
    records = rows.index.to_numpy()
    # The user may have added rows that no file holds.
    if not rows.index.isin(range(max(map(len, addresses.values()), default=0))).all():
        return f"The table, row{'s' * (len(rows) > 1)} {listing(rows.index, ROWS_SHOWN)}, column {column!r}"
    own = addresses.get(column, np.zeros(records.max() + 1, dtype=np.int64))[records]
    if own.any():
        return describe(places, own[own > 0])
    # A column that was worked out, or that these rows lack, is placed by any other cell of the rows.
    others = np.max([cells[records] for cells in addresses.values()], axis=0)
    return describe([(source, column) for source, _ in places], others)
