"""What passes between the steps of reading: file -> Sheet -> Block -> tidy table."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from bayesdemo.errors import InputError, Notes

type DecimalMark = Literal[".", ","]
type DateOrder = Literal["dmy", "mdy"]

_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]")


class NoTableError(InputError):
    """A sheet holds no table of figures. A workbook may have several such beside its data."""


@dataclass
class Sheet:
    """Cells as they lie in a file: text, or floats where a workbook stores a fraction."""

    source: str
    cells: np.ndarray
    rows: np.ndarray  # the line or row number that the user's editor shows
    separator: str = ""
    fields: np.ndarray | None = None  # how many cells each line of a text file had
    tab: str = ""  # its name in a workbook


@dataclass
class Column:
    levels: tuple[str, ...]  # its heading, top row first
    cells: np.ndarray
    implied: bool = False  # taken from a title, to be shown only if it tells tables apart

    @property
    def heading(self) -> str:
        return " ".join(level for level in self.levels if level)


@dataclass
class Block:
    """One table cut out of its surroundings, its columns not yet understood."""

    source: str
    columns: list[Column]
    rows: np.ndarray
    titles: list[str] = field(default_factory=list)
    stated: dict[str, str] = field(default_factory=dict)  # lines above it such as "Sex: Females"
    footnotes: list[str] = field(default_factory=list)
    name: str = ""  # of the file or sheet: the last clue to what is counted
    separator: str = ""
    decimal: DecimalMark | None = None  # where the format fixes it
    dash_is_zero: bool = False

    @property
    def file(self) -> str:
        """The source without its sheet, so that a note true of every sheet is given once."""
        return self.source.partition(", sheet ")[0]

    def keep(self, rows: np.ndarray) -> None:
        self.rows = self.rows[rows]
        for column in self.columns:
            column.cells = column.cells[rows]

    def add_constant(self, heading: str, label: str, *, implied: bool = False) -> None:
        self.columns.insert(0, Column((heading,), np.full(len(self.rows), label, dtype=object), implied))


@dataclass
class Reading:
    """What the user asked for, and what has been learned so far."""

    where: Mapping[str, list[str]] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    apart: Mapping[str, str] = field(default_factory=dict)  # the columns named by "by" and "regions"
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    several_files: bool = False

    notes: Notes = field(default_factory=Notes)
    places: list[tuple[str, str]] = field(default_factory=list)  # (file, heading), numbered for `origin`
    headings: list[str] = field(default_factory=list)
    assigned: set[str] = field(default_factory=set)  # the roles in `columns` whose column was found
    offered: dict[str, list[str]] = field(default_factory=dict)  # the labels that each `where` could choose from
    matched: set[tuple[str, str]] = field(default_factory=set)
    kept_apart: dict[str, str] = field(default_factory=dict)  # what `apart` was found to name
    limits: dict[str, int] = field(default_factory=dict)  # below which counts are suppressed, by column
    rows_found: bool = False
    implied: set[str] = field(default_factory=set)
    reference_dates: set[str] = field(default_factory=set)


def clean(text: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\u00a0", " ")).strip()


def text_of(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return str(cell)


def distinct(cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code for each cell, and the text of each code: labels repeat, so each is parsed once."""
    codes, uniques = pd.factorize(cells, use_na_sentinel=False)
    return codes, [text_of(cell) for cell in uniques]


def as_text(cells: np.ndarray) -> np.ndarray:
    codes, labels = distinct(cells)
    return np.array(labels, dtype=object)[codes]


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The first few of many, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def quoted(text: str, limit: int = 60) -> str:
    return repr(text if len(text) <= limit else text[:limit] + "…")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
