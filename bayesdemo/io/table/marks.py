"""What a publisher says of a figure besides its value: that it is suppressed, provisional or partial.

A table keeps its marks in `attrs["marks"]`, each with the labels of its row. So they hold whichever rows are chosen,
and in whatever order. They are one compressed string, as pandas copies the attributes at every step.
"""

import base64
import json
import re
import zlib
from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from bayesdemo.errors import InputError, Notes, check_choice
from bayesdemo.io.table.checks import column_for, value_columns
from bayesdemo.io.text import counted, distinct, listing
from bayesdemo.io.vocabulary import pattern
from bayesdemo.io.vocabulary.numbers import stated_limit
from bayesdemo.io.vocabulary.spelling import fold, words

type Mark = Literal["suppressed", "provisional", "partial"]

SUPPRESSED, PROVISIONAL, PARTIAL, CONFIDENTIAL = 1, 2, 4, 8
BITS = {"suppressed": SUPPRESSED, "provisional": PROVISIONAL, "partial": PARTIAL}
# Offices that withhold small counts start to publish somewhere in this range.
USUAL_LIMITS = (2, 50)

_SAID = {
    SUPPRESSED: re.compile(r"^suppressed$"),
    CONFIDENTIAL: re.compile(r"^(?:confidential|c|x|np|s|d)$"),
    PROVISIONAL: re.compile(pattern("marks.provisional").pattern + r"|(?:^|\d )[bde]?p$"),
    PARTIAL: pattern("marks.partial"),
}


def marks_in(cells: np.ndarray) -> np.ndarray:
    """The marks that each cell bears, as bits."""
    if cells.dtype != object:
        return np.zeros(len(cells), dtype=np.int64)
    codes, texts = distinct(cells)
    return np.array([0 if text[-1:].isdecimal() and text[0].isdecimal() else _bits(text) for text in texts], int)[codes]


def _bits(text: str) -> int:
    if stated_limit(text):
        return SUPPRESSED
    return CONFIDENTIAL if fold(text) == "*" else sum(bit for bit, said in _SAID.items() if said.search(words(text)))


def marks_of_periods(labels: list[str], footnotes: list[str]) -> np.ndarray:
    """A period may say that it is provisional, or point to a footnote that does: "2024*"."""
    found = marks_in(np.array(labels, dtype=object))
    for line in footnotes:
        if note := re.match(r"\(?(\*+|[\w¹²³](?=\W))\W*(.+)", line):
            pointer = re.compile(rf"\d ?\(?{re.escape(note[1])}{r'\)' * note[1].isdecimal() or r'\)?'}$")
            found[[bool(pointer.search(label)) for label in labels]] |= _bits(note[2]) & (PROVISIONAL | PARTIAL)
    return found


def note_unfinished(table: pd.DataFrame, bits: Mapping[str, np.ndarray], notes: Notes) -> None:
    if time := column_for(table, "time"):
        of_rows = np.bitwise_or.reduce(list(bits.values()))
        for bit, said in ((PROVISIONAL, "provisional"), (PARTIAL, "partial, of only a part of the period")):
            if periods := sorted(table[time][of_rows & bit > 0].unique()):
                notes.add(f"Some or all figures of {listing(periods, 4)} are marked as {said}.")


def _smallest_count(values: pd.Series) -> float | None:
    """The smallest figure above zero, if the figures are whole numbers."""
    published = values[values > 0]
    return float(published.min()) if len(published) and (published % 1 == 0).all() else None


def pack(table: pd.DataFrame, bits: Mapping[str, np.ndarray], limits: Mapping[str, int]) -> str | None:
    """The marks of a table's columns, given for each row as bits, with the limits that its cells state."""
    labels, entries = table.drop(columns=value_columns(table)), []
    for column, marks in bits.items():
        smallest = _smallest_count(table[column]) if (marks & (SUPPRESSED | CONFIDENTIAL)).any() else None
        # Figures are kept confidential for other reasons too. It is for their size only if no small ones appear.
        if smallest and USUAL_LIMITS[0] <= smallest <= USUAL_LIMITS[1]:
            marks = np.where(marks & CONFIDENTIAL, marks | SUPPRESSED, marks)
        for kind, bit in BITS.items():
            if len(rows := labels[marks & bit > 0]):
                entry = {"kind": kind, "column": column, "stated": limits.get(column), "smallest": smallest}
                entries.append(entry | {"rows": rows.to_dict("list")})
    return _encoded(entries) if entries else None


def renamed(packed: str, columns: Mapping[str, str]) -> str:
    """The marks of a table whose columns were given these roles."""
    roles = {name: role for role, name in columns.items() if role != "value"}
    return _encoded([entry | {"column": roles.get(entry["column"], entry["column"])} for entry in _decoded(packed)])


def _encoded(entries: list[dict]) -> str:
    return base64.b64encode(zlib.compress(json.dumps(entries).encode())).decode()


def _decoded(packed: str) -> list[dict]:
    return json.loads(zlib.decompress(base64.b64decode(packed)))


def _entries(table: pd.DataFrame, kind: str, column: str | None) -> list[dict]:
    entries = _decoded(table.attrs["marks"]) if "marks" in table.attrs else []
    return [entry for entry in entries if entry["kind"] == kind and column in (None, entry["column"])]


def _among(table: pd.DataFrame, rows: dict[str, list]) -> np.ndarray:
    shared = [name for name in rows if name in table and name != "age_width"]
    if not shared:
        return np.zeros(len(table), dtype=bool)
    ours, theirs = (pd.MultiIndex.from_frame(x[shared].astype(str).fillna("")) for x in (table, pd.DataFrame(rows)))
    return ours.isin(theirs)


def marked(table: pd.DataFrame, kind: Mark, column: str | None = None) -> pd.Series:
    """For each row, whether its figure in `column`, or else in any column, bears this mark.

    A suppressed figure is a count withheld for being small. It is NaN in the table, but more is known of it than of
    one that is missing: see `suppression_limit`.
    """
    check_choice("kind of mark", kind, BITS)
    found = np.zeros(len(table), dtype=bool)
    for entry in _entries(table, kind, column):
        if (name := entry["column"]) in table:
            found |= _among(table, entry["rows"]) & (table[name].isna().to_numpy() | (kind != "suppressed"))
    if column in table and column not in value_columns(table):
        found |= marks_in(table[column].to_numpy(dtype=object)) & BITS[kind] > 0
    return pd.Series(found, table.index, name=kind)


def suppression_limit(table: pd.DataFrame, column: str, given: float | None, notes: Notes) -> float | None:
    """The number that every suppressed count of `column` lies below, stated in a note.

    None if no count is suppressed, or if nothing shows the limit; a warning then says that they count as missing.
    """
    if given is not None and not given >= 1:
        raise InputError(f"suppressed_below must be 1 or more, not {given}. It is 10 if counts of 0 to 9 are withheld.")
    hidden = int(marked(table, "suppressed", column).sum())
    if not hidden:
        return None
    entry = next(iter(_entries(table, "suppressed", column)), {})
    smallest = entry.get("smallest") or _smallest_count(pd.to_numeric(table[column], errors="coerce"))
    evidence = (
        (given, "as suppressed_below says"),
        (entry.get("stated"), "as their cells say; the option suppressed_below sets another limit"),
        (smallest != 1 and smallest, "the smallest count published; the option suppressed_below sets another limit"),
    )
    what = f"{column} is suppressed in {counted(hidden, 'row')}"
    for limit, reason in evidence:
        if limit:
            notes.add(f"{what}. Those counts were taken to be below {limit:g}, {reason}.")
            return float(limit)
    notes.warn(
        f"{what}, and the other figures do not show below what limit. They were treated as missing, which overstates "
        "the level if they are small. Give the limit with the option suppressed_below."
    )
    return None
