"""Cells as they lie in a file, and a table whose headings are known."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesdemo.errors import InputError
from bayesdemo.io.vocabulary.numbers import DecimalMark


class NoTableError(InputError):
    """A sheet holds no table of figures. A workbook may have several such beside its data."""


@dataclass
class Sheet:
    """Text, or floats where a workbook stores a fraction."""

    source: str
    cells: np.ndarray
    rows: np.ndarray  # the line or row number that the user's editor shows
    separator: str = ""
    fields: np.ndarray | None = None  # how many cells each line of a text file had
    tab: str = ""  # its name in a workbook
    left: int = 0  # how many columns of the file lie before its first

    def part(self, rows: np.ndarray | slice, start: int = 0, stop: int | None = None) -> "Sheet":
        fields = None if self.fields is None else np.minimum(self.fields[rows], stop or self.cells.shape[1]) - start
        cells = self.cells[rows, start:stop]
        return replace(self, cells=cells, rows=self.rows[rows], fields=fields, left=self.left + start)


@dataclass(eq=False)
class Column:
    levels: tuple[str, ...]  # its heading, top row first
    cells: np.ndarray
    implied: bool = False  # taken from a title, to be shown only if it tells tables apart
    letter: str = ""  # as a spreadsheet shows it; none if the file has no such column
    told: str = ""  # what the user says that it is: a key's role, "label" or "figures"
    place: int = 0  # its number in the addresses of cells

    @property
    def heading(self) -> str:
        return " ".join(level for level in self.levels if level)


@dataclass(eq=False)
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
    heading_rows: list[int] = field(default_factory=list)
    tab: str = ""
    period: str = ""  # from its title, where that is what tells it from tables like it
    by_cohort: bool = False  # its years are years of birth
    told: dict[str, str] = field(default_factory=dict)  # the user's corrections that hold for all of it

    def __post_init__(self) -> None:
        self.size = len(self.rows) * len(self.columns)  # before any rows are chosen

    @property
    def file(self) -> str:
        """The source without its sheet, so that a note true of every sheet is given once."""
        return self.source.partition(", sheet ")[0]

    def keep(self, rows: np.ndarray) -> None:
        self.rows = self.rows[rows]
        for column in self.columns:
            column.cells = column.cells[rows]

    def constant(self, heading: str, label: str, *, implied: bool = False) -> Column:
        return Column((heading,), np.full(len(self.rows), label, dtype=object), implied)

    def add_constant(self, heading: str, label: str, *, implied: bool = False) -> None:
        self.columns.insert(0, self.constant(heading, label, implied=implied))


def letter_of(position: int) -> str:
    """A for 0, AA for 26."""
    return (letter_of(position // 26 - 1) if position > 25 else "") + chr(ord("A") + position % 26)


def position_of(letter: str) -> int:
    return sum((ord(each) - ord("A") + 1) * 26**power for power, each in enumerate(reversed(letter))) - 1
