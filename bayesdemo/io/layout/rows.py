"""What each row of a sheet is: a title, headings, figures or a footnote."""

from collections import Counter
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.io import vocabulary
from bayesdemo.io.layout.heading_rows import names_a_column
from bayesdemo.io.layout.sections import subject_of
from bayesdemo.io.text import text_of
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.headings import Meaning, understand
from bayesdemo.io.vocabulary.numbers import is_missing, is_number
from bayesdemo.io.vocabulary.periods import WEEK, is_month, is_period
from bayesdemo.io.vocabulary.spelling import fold, words

# The figures start within this many rows, and this many show what kind of thing each column holds.
TOP_ROWS, SAMPLE_ROWS = 200, 60
# Text so long is a note or a title, and no faulty figure or heading.
SENTENCE = 30
# With more gaps than this, blank lines are the file's habit and do not part tables.
MOST_GAPS = 20_000
_CONTINUED = vocabulary.pattern("text.continued")


class Kind(Enum):
    BLANK = auto()
    MISSING = auto()
    NUMBER = auto()
    LABEL = auto()  # a period, a month or an age group
    TEXT = auto()


def _kind(cell: object) -> Kind:
    if cell == "":
        return Kind.BLANK
    if is_number(cell):
        return Kind.NUMBER
    if is_missing(cell):
        return Kind.MISSING
    text = str(cell)
    labelled = is_period(text) or WEEK.match(text) or isinstance(parse_age(text), AgeGroup) or is_month(text)
    return Kind.LABEL if labelled else Kind.TEXT


class Rows:
    """Judges each row against what its columns mostly hold."""

    def __init__(self, cells: np.ndarray) -> None:
        self.cells = cells
        self.filled = (cells != "").sum(axis=1)
        spread = np.unique(np.linspace(0, len(cells) - 1, SAMPLE_ROWS).astype(int))
        sample = [kinds for row in spread if self.filled[row] > 1 and Kind.NUMBER in (kinds := self.kinds(row))]
        self.usual_fill = np.median([sum(kind != Kind.BLANK for kind in kinds) for kinds in sample] or [0])
        # The later rows, as in a short table the first may be headings or details of the export.
        tallies = [Counter(column) for column in zip(*sample[len(sample) // 3 :], strict=True)]
        self.figures = [
            at
            for at, tally in enumerate(tallies)
            if tally[Kind.NUMBER] + tally[Kind.LABEL] + tally[Kind.MISSING] >= max(tally[Kind.TEXT], 1)
        ]
        self.labelled = {at for at in self.figures if tallies[at][Kind.LABEL] or at == 0}

    def kinds(self, row: int) -> list[Kind]:
        return [_kind(cell) for cell in self.cells[row]]

    def fitting(self, row: int) -> int:
        """How many cells are the figures or labels that their columns hold."""
        kinds = self.kinds(row)
        return sum(kinds[at] == Kind.NUMBER or (kinds[at] == Kind.LABEL and at in self.labelled) for at in self.figures)

    def has_text(self, row: int) -> bool:
        return any(_kind(cell) == Kind.TEXT for cell in self.cells[row, self.figures])

    def is_axis(self, row: int, headed: bool) -> bool:
        """Whether its numbers are years or ages across. Below full headings, only beside a blank or a name."""
        cells = self.cells[row]
        if any(names_a_column(cell) for cell in cells[self.figures] if isinstance(cell, str)):
            return True
        first = text_of(cells[0])
        if headed and first and not names_a_column(first):
            return False
        labels = [text_of(cell) for cell in cells[1:] if _kind(cell) in (Kind.NUMBER, Kind.LABEL)]
        stub_first = _kind(cells[0]) in (Kind.BLANK, Kind.TEXT, Kind.MISSING)
        stub_last = is_period(first) and Kind.TEXT in self.kinds(row)
        # A year with a footnote's digit is no period, taken alone.
        dated = [is_period(label) or (label[:4].isdecimal() and str(int(label[:4]) - 1) in labels) for label in labels]
        if any(map(is_period, labels)) and all(dated) and (stub_first or stub_last):
            # Figures may look like years, but are not in order.
            years = [label for label in dict.fromkeys(labels) if len(label) == 4]
            return not headed or bool(first) or sorted(years) in (years, years[::-1])
        lowers = [age.lower if isinstance(age := parse_age(label), AgeGroup) else -1 for label in labels]
        rising = sum(later - earlier in (1, 4, 5, 10) for earlier, later in pairwise(lowers))
        return min(lowers, default=-1) >= 0 and rising >= max(2, 0.7 * len(lowers)) and not is_period(first)

    def is_full(self, row: int) -> bool:
        return bool(self.filled[row] >= max(2, self.usual_fill - 1))

    def is_title(self, row: int) -> bool:
        """A line at the left margin, perhaps with the table's number at the right; or a unit at the right margin."""
        first, *middle, last = map(text_of, self.cells[row])
        if len(middle) < 2 or any(middle):
            return bool(first) and self.filled[row] == 1
        return not last or len(first) > SENTENCE if first else len(middle) > 2 and bool(understand(last).unit)

    def _opens_section(self, row: int) -> bool:
        """Whether a lone cell below the headings is the first of several such, as "Males" above "Females"."""
        text, at = self.first(row), (self.cells[row] != "").argmax()
        unit = not understand(text).rest and subject_of(text) == "section"
        if self.filled[row] > 1 or unit or subject_of(text) in ("", "age", "month"):
            return False
        later = np.flatnonzero((self.filled[:-1] == 1) & (self.cells[:-1, at] != ""))
        return any(self.fitting(each + 1) > 1 for each in later[later > row + 1][:TOP_ROWS])

    def first_of_body(self) -> int | None:
        """The row after the last heading that lies above the first sound row of figures."""
        start, headed = 0, False
        for row in range(min(len(self.cells), TOP_ROWS)):
            if self.filled[row] == 1 and self.cells[row, 0] != "" and not names_a_column(self.cells[row, 0]):
                continue
            if headed and self._opens_section(row):
                continue
            fitting = self.fitting(row)
            unknown = (
                not fitting and self.filled[row] > 1 and not self.has_text(row) and Kind.LABEL not in self.kinds(row)
            )
            axis = self.is_axis(row, headed)
            if axis or (not fitting and not (unknown and headed)):
                start, headed = row + 1, headed or self.is_full(row) or (axis and fitting > 1)
            elif start and fitting and not self.has_text(row) and (headed or 2 * self.filled[row] >= self.usual_fill):
                return start
        return start if 0 < start < len(self.cells) and self.fitting(start) else None

    def end_of_body(self, start: int, lines: np.ndarray) -> int:
        """After the last sound row, and any faulty or empty rows that follow it unbroken."""
        end = next((row + 1 for row in range(len(lines) - 1, start - 1, -1) if self._is_sound(row)), start)
        while end < len(lines) and not self._is_note(end) and self.fitting(end):
            adjoining = lines[end] == lines[end - 1] + 1 and end > start
            if not adjoining and not is_period(self.first(end)):
                break
            end += 1
        return end

    def first(self, row: int) -> str:
        return next(text_of(cell) for cell in self.cells[row] if cell != "")

    def text(self, row: int) -> str:
        return " ".join(text_of(cell) for cell in self.cells[row] if cell != "")

    def _is_note(self, row: int) -> bool:
        """A footnote, or a legend of the marks such as ": not available"."""
        first, worded = self.first(row), self.has_text(row)
        if vocabulary.FOOTNOTE_START.match(fold(first)) and (worded or self.filled[row] == 1):
            return True
        sentence = any(len(text_of(cell)) > SENTENCE for cell in self.cells[row, self.figures])
        return self.fitting(row) < 2 and sentence if self.fitting(row) else is_missing(first)

    def _is_sound(self, row: int) -> bool:
        fitting, plain = self.fitting(row), not self.has_text(row)
        marked = self.filled[row] > 1 and Kind.MISSING in self.kinds(row)[1:]
        return not self._is_note(row) and (fitting > 1 or (plain and (marked or (fitting > 0 and self.is_full(row)))))

    def _is_heading(self, row: int) -> bool:
        texts = [text_of(cell) for cell in self.cells[row] if cell != ""]
        if self.fitting(row):
            return self.is_axis(row, headed=True) and (self.has_text(row) or self.cells[row, 0] != "" or _is_run(texts))
        worded = self.has_text(row) or names_a_column(texts[0])
        return worded and any(not understand(text).rest and understand(text) != Meaning() for text in texts)

    def later_tables(self, headings: list[int], lines: np.ndarray) -> list[int]:
        """The first row of each further table: new headings, or the old ones under a new title."""
        top_row = self.cells[headings[0]]
        same = self.cells[1:] == top_row
        alike = same[:, 1:].all(axis=1) | (same[:, 0] & names_a_column(top_row[0]))
        after = np.flatnonzero(((np.diff(lines) > 1) | (self.filled[:-1] == 1) | alike) & (self.filled[1:] > 1)) + 1
        titles = {self.text(row) for row in range(headings[0])}
        starts: list[int] = []
        busy = headings[-1] + 1
        for row in after.tolist() if len(after) < MOST_GAPS else ():
            if row <= busy or not (self._is_heading(row) or (same[row - 1, 1:].all() and len(top_row) > 2)):
                continue
            top = row
            while top > busy + 1 and not self._belongs_above(top - 1, lines):
                top -= 1
                if self.first(top) == self.first(0):
                    break
            said = {self.text(line) for line in range(top, row)}
            same_page = (said <= titles and not starts) or not said or any(_CONTINUED.search(words(x)) for x in said)
            following = range(row + 1, min(row + TOP_ROWS, len(lines)))
            busy = next((at for at in following if self.fitting(at) and not self._is_heading(at)), len(lines))
            if busy < len(lines) and not (same_page and same[row - 1].all()):
                starts.append(top)
        return starts

    def _belongs_above(self, row: int, lines: np.ndarray) -> bool:
        """Whether a line is of the table above: a row of it, with figures or without, or its footnote."""
        if self.filled[row] > 1:
            figures = self._is_sound(row) or self.fitting(row) > 0
            return self._is_note(row) or (figures and not names_a_column(self.first(row)))
        alike = is_period(self.first(row)) == is_period(self.first(row - 1))
        return self._is_note(row) or (self.fitting(row) > 0 and alike and lines[row] == lines[row - 1] + 1)


def _is_run(texts: list[str]) -> bool:
    """Whether numbers go up or down in equal steps, as years do and figures do not."""
    return not all(map(str.isdecimal, texts)) or len({int(b) - int(a) for a, b in pairwise(texts)} - {1, -1, 5, 10}) < 1
