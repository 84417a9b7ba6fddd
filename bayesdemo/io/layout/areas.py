"""Finding the tables on a sheet: titles above each, rows of headings, the figures, and footnotes below."""

import re
from collections import Counter
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.errors import InputError, Notes
from bayesdemo.io import vocabulary
from bayesdemo.io.cells.sheets import Block, Column, NoTableError, Sheet, letter_of
from bayesdemo.io.layout.heading_rows import column_headings, names_a_column
from bayesdemo.io.request import rows_named
from bayesdemo.io.text import counted, listing, quoted, text_of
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


class _Rows:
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
        if labels and all(map(is_period, labels)) and (stub_first or stub_last):
            return True
        lowers = [age.lower if isinstance(age := parse_age(label), AgeGroup) else -1 for label in labels]
        rising = sum(later - earlier in (1, 4, 5, 10) for earlier, later in pairwise(lowers))
        return min(lowers, default=-1) >= 0 and rising >= max(2, 0.7 * len(lowers)) and not is_period(first)

    def is_full(self, row: int) -> bool:
        return bool(self.filled[row] >= max(2, self.usual_fill - 1))

    def first_of_body(self) -> int | None:
        """The row after the last heading that lies above the first sound row of figures."""
        start, headed = 0, False
        for row in range(min(len(self.cells), TOP_ROWS)):
            if self.filled[row] == 1 and self.cells[row, 0] != "" and not names_a_column(self.cells[row, 0]):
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
        return self.has_text(row) and any(not understand(text).rest and understand(text) != Meaning() for text in texts)

    def later_tables(self, headings: list[int], lines: np.ndarray) -> list[int]:
        """The first row of each further table: new headings after a gap, or old ones under a new title."""
        after = np.flatnonzero(((np.diff(lines) > 1) | (self.filled[:-1] == 1)) & (self.filled[1:] > 1)) + 1
        titles = {self.first(row) for row in range(headings[0])}
        starts, busy = [], headings[-1] + 1
        for row in after if len(after) < MOST_GAPS else ():
            if row <= busy or not self._is_heading(row):
                continue
            top = row
            while self.filled[top - 1] == 1 and not self._belongs_above(top - 1, lines):
                top -= 1
            said = {self.first(line) for line in range(top, row)}
            same_page = (said <= titles and not starts) or not said or any(_CONTINUED.search(words(x)) for x in said)
            following = range(row + 1, min(row + TOP_ROWS, len(lines)))
            busy = next((at for at in following if self.fitting(at) and not self._is_heading(at)), len(lines))
            if busy < len(lines) and not (same_page and (self.cells[row] == self.cells[headings[0]]).all()):
                starts.append(top)
        return starts

    def _belongs_above(self, row: int, lines: np.ndarray) -> bool:
        """Whether a line of one cell ends the table above: its footnote, or one more row without figures."""
        alike = is_period(self.first(row)) == is_period(self.first(row - 1))
        return self._is_note(row) or (self.fitting(row) > 0 and alike and lines[row] == lines[row - 1] + 1)


def _is_run(texts: list[str]) -> bool:
    """Whether numbers go up or down in equal steps, as years do and figures do not."""
    return not all(map(str.isdecimal, texts)) or len({int(b) - int(a) for a, b in pairwise(texts)} - {1, -1, 5, 10}) < 1


def _is_level(cells: np.ndarray, figures: list[int]) -> bool:
    """Whether a row above the headings is more of them, as against a title or "Exported, 1 May"."""
    beyond_first = int((cells[1:] != "").sum())
    if cells[0] == "" or beyond_first > 1 or all(understand(text_of(cell)).facets for cell in cells if cell != ""):
        return beyond_first > 0
    over_figures = any(cells[at] != "" for at in figures if at > 0)
    return over_figures and names_a_column(cells[0])


def _heading_rows(rows: _Rows, lines: np.ndarray, start: int) -> list[int]:
    found = [start - 1]
    for row in range(start - 2, -1, -1):
        lacking = not any(rows.is_full(below) for below in found)
        # A title may have the table's number at its right.
        titled = len(text_of(rows.cells[row, 0])) > SENTENCE and not (rows.cells[row, 1:-1] != "").any()
        if rows.cells[row, 0] != "" and (rows.filled[row] == 1 or (titled and rows.cells.shape[1] > 3)):
            break
        if not lacking and not (lines[row + 1] == lines[row] + 1 and _is_level(rows.cells[row], rows.figures)):
            break
        found.insert(0, row)
    return found


def _check_overflow(sheet: Sheet, top: int, body: slice) -> None:
    """A separator inside a number pushes the rest of its row to the right, past the last heading."""
    if sheet.fields is None or top == body.start:
        return
    width = sheet.fields[top : body.start].max()
    named = np.flatnonzero((sheet.cells[top : body.start] != "").any(axis=0))[-1] + 1
    longer = sheet.fields[body] > width
    spilled = np.flatnonzero(longer & (sheet.cells[body, named:] != "").any(axis=1))
    if len(spilled):
        row = body.start + spilled[0]
        raise InputError(
            f"{sheet.source}, row {sheet.rows[row]}: {sheet.fields[row]} cells under {width} headings. "
            f"Put quotation marks around any cell that contains {sheet.separator!r}, or pass over the row with "
            f"--layout skip={sheet.rows[row]}."
        )


def _note_short_rows(sheet: Sheet, body: slice, notes: Notes) -> None:
    if sheet.fields is not None:
        fields = sheet.fields[body]
        short = sheet.rows[body][(fields > 1) & (fields < np.median(fields))]
        if len(short):
            notes.add(f"In {sheet.source}, rows that stop short were taken to end in missing values: {listing(short)}.")


def _add_stated(block: Block, preamble: np.ndarray) -> None:
    """Take the titles, and lines such as "Sex: Females" that hold for the whole table."""
    for row in preamble:
        texts = [text_of(cell) for cell in row if cell != ""]
        block.titles.append(": ".join(texts))
        pair = texts if len(texts) == 2 else re.split(r":\s+", texts[0], maxsplit=1) if len(texts) == 1 else []
        if len(pair) == 2:
            block.stated[pair[0].rstrip(":")] = pair[1]


def _without_blank_rows(sheet: Sheet) -> Sheet:
    filled = sheet.cells != ""
    return sheet.part(filled.any(axis=1), int(filled.any(axis=0).argmax()) if filled.size else 0)


def _no_table(sheet: Sheet) -> NoTableError:
    first = ", ".join(map(text_of, sheet.cells[0, :6])) if len(sheet.cells) else ""
    found = f" Its first row is {quoted(first)}." if first else ""
    if len(sheet.cells) and any(is_period(text_of(cell)) for cell in sheet.cells[0, :1]):
        names = " ".join(f"--layout {letter_of(sheet.left + at)}={x}" for at, x in enumerate(("time", "value")))
        return NoTableError(f"{sheet.source} has no column names.{found} Give them: --layout headings=none {names}")
    return NoTableError(
        f"{sheet.source} holds no table of figures.{found} It needs a row of column names, then rows of numbers. "
        "If they are there, say where, as in --layout headings=3 --layout rows=4-20"
    )


def _area(sheet: Sheet, rows: _Rows, told: dict[str, str]) -> tuple[list[int], int]:
    """The rows of headings, and the first row of figures."""
    body = np.flatnonzero(rows_named("rows", told["rows"], sheet.rows)) if "rows" in told else None
    if told.get("headings") == "none":
        headings, start = [], next((row for row in range(len(sheet.rows)) if rows.fitting(row)), None)
    elif "headings" in told:
        headings = np.flatnonzero(rows_named("headings", told["headings"], sheet.rows)).tolist()
        start = headings[-1] + 1 if headings else None
    else:
        start = rows.first_of_body() if rows.figures else None
        # Rows chosen from the middle of a table are under its headings.
        if body is not None and len(body) and (start is None or not rows.fitting(body[0] - 1) or start > body[0]):
            start = body[0] or None
        headings = _heading_rows(rows, sheet.rows, start) if start else []
    if start is None or (body is not None and not len(body)):
        raise _no_table(sheet)
    return headings, start if body is None else body[0]


def _note_outside(sheet: Sheet, rows: _Rows, outside: list[int], notes: Notes) -> None:
    if found := [sheet.rows[row] for row in outside[:TOP_ROWS] if rows.kinds(row).count(Kind.NUMBER) > 1]:
        notes.add(
            f"{counted(len(found), 'row')} with figures lay outside the table in {sheet.source}: {listing(found)}. "
            "--layout rows=FIRST-LAST says where the table is."
        )


def _block(sheet: Sheet, rows: _Rows, headings: list[int], start: int, told: dict[str, str], notes: Notes) -> Block:
    wanted = rows_named("rows", told.get("rows", "0-"), sheet.rows)
    end = np.flatnonzero(wanted)[-1] + 1 if "rows" in told else rows.end_of_body(start, sheet.rows)
    body, top = slice(start, end), min([*headings, start])
    # A long table repeats its headings on each page.
    for row in headings:
        alike = np.flatnonzero(sheet.cells[:, -1] == sheet.cells[row, -1])
        wanted[alike[(sheet.cells[alike] == sheet.cells[row]).all(axis=1)]] = False
    if not (kept := wanted[body]).any():
        raise _no_table(sheet)
    _check_overflow(sheet, top, body)
    _note_short_rows(sheet, body, notes)
    if "rows" not in told:
        _note_outside(sheet, rows, [*range(top), *range(end, len(sheet.rows))], notes)
    header = [[text_of(cell) for cell in sheet.cells[row]] for row in headings] or [[""] * sheet.cells.shape[1]]
    cells = sheet.cells[body] if kept.all() else sheet.cells[body][kept]
    columns = [
        Column(levels, cells[:, at], letter=letter_of(sheet.left + at))
        for at, levels in enumerate(column_headings(header, rows.figures or [1]))
        if any(levels) or (cells[:, at] != "").any()
    ]
    block = Block(sheet.source, columns, sheet.rows[body][kept], separator=sheet.separator, tab=sheet.tab, told=told)
    block.heading_rows = sheet.rows[headings].tolist()
    _add_stated(block, sheet.cells[:top])
    block.footnotes = [" ".join(text_of(cell) for cell in row if cell != "") for row in sheet.cells[end:][:TOP_ROWS]]
    return block


def find_tables(sheet: Sheet, told: dict[str, str], notes: Notes, *, alone: bool = False) -> list[Block]:
    """One table, or several one under another."""
    sheet = _without_blank_rows(sheet)
    if min(sheet.cells.shape) < 2 - (told.get("headings") == "none" and sheet.cells.shape[1] > 1):
        raise _no_table(sheet)
    rows = _Rows(sheet.cells)
    headings, start = _area(sheet, rows, told)
    cuts = [] if alone or told.keys() & {"headings", "rows"} else rows.later_tables(headings, sheet.rows)
    if not cuts:
        return [_block(sheet, rows, headings, start, told, notes)]
    blocks: list[Block] = []
    for top, stop in pairwise([0, *cuts, len(sheet.rows)]):
        try:
            blocks += find_tables(sheet.part(slice(top, stop)), told, notes, alone=True)
        except NoTableError:
            _note_outside(sheet, rows, [*range(top, stop)], notes)
    if not blocks:
        raise _no_table(sheet)
    return blocks
