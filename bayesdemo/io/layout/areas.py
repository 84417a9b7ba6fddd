"""Finding the tables on a sheet: titles above each, rows of headings, the figures, and footnotes below."""

import re
from itertools import dropwhile, pairwise

import numpy as np

from bayesdemo.errors import InputError, Notes
from bayesdemo.io.cells.sheets import Block, Column, NoTableError, Sheet, letter_of
from bayesdemo.io.layout.heading_rows import column_headings, names_a_column
from bayesdemo.io.layout.rows import SENTENCE, TOP_ROWS, Kind, Rows
from bayesdemo.io.layout.sections import subject_of
from bayesdemo.io.request import rows_named
from bayesdemo.io.text import counted, listing, quoted, text_of
from bayesdemo.io.vocabulary.headings import understand
from bayesdemo.io.vocabulary.periods import is_period


def _is_level(cells: np.ndarray, figures: list[int]) -> bool:
    """Whether a row above the headings is more of them, as against a title or "Exported, 1 May"."""
    beyond_first = int((cells[1:] != "").sum())
    if cells[0] == "" or beyond_first > 1 or all(understand(text_of(cell)).facets for cell in cells if cell != ""):
        return beyond_first > 0
    over_figures = any(cells[at] != "" for at in figures if at > 0)
    return over_figures and names_a_column(cells[0])


def _heading_rows(rows: Rows, lines: np.ndarray, start: int) -> list[int]:
    found = [start - 1]
    for row in range(start - 2, -1, -1):
        lacking = not any(rows.is_full(below) for below in found)
        # A title's own commas may have split it.
        sentence = len(first := text_of(rows.cells[row, 0])) > SENTENCE and not names_a_column(first)
        if rows.is_title(row) or (sentence and not lacking and rows.cells[found[0], 0] != ""):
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
            block.stated[pair[0].rstrip(": ")] = pair[1]


def _add_corner(block: Block) -> None:
    """A word such as "Males" in the corner, above ages and beside years, is the table's title."""
    first, *others = block.columns
    corner, subjects = understand(first.heading), {subject_of(text_of(cell)) for cell in first.cells[:3]} - {"total"}
    across = all("period" in understand(column.levels[-1]).facets for column in others[:2])
    titled = not corner.rest and (corner.measure or corner.facets.keys() & {"sex", "margin"})
    if titled and across and len(others) > 1 and subjects in ({"age"}, {"month"}):
        block.titles.append(first.heading)
        first.levels = (subjects.pop(),)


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


def _area(sheet: Sheet, rows: Rows, told: dict[str, str]) -> tuple[list[int], int]:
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


def _numbers_columns(cells: np.ndarray) -> bool:
    """Whether the first of two rows only numbers the columns, as in a printed table: "A, 1, 2, 3, 4"."""
    texts = [text_of(cell).strip("()") for cell in cells[0] if cell != ""]
    if text_of(cells[1, 0]) in ("2", "B"):  # then it is the first of a run
        return False
    numbers = list(dropwhile(lambda text: len(text) == 1 and text.isalpha(), texts))
    return len(numbers) > 3 and numbers == [str(at + 1) for at in range(len(numbers))] and texts[0] in "1AА"


def _note_outside(sheet: Sheet, rows: Rows, outside: list[int], notes: Notes) -> None:
    if found := [sheet.rows[row] for row in outside[:TOP_ROWS] if rows.kinds(row).count(Kind.NUMBER) > 1]:
        notes.add(
            f"{counted(len(found), 'row')} with figures lay outside the table in {sheet.source}: {listing(found)}. "
            "--layout rows=FIRST-LAST says where the table is."
        )


def _block(sheet: Sheet, rows: Rows, headings: list[int], start: int, told: dict[str, str], notes: Notes) -> Block:
    wanted = rows_named("rows", told.get("rows", "0-"), sheet.rows)
    end = np.flatnonzero(wanted)[-1] + 1 if "rows" in told else rows.end_of_body(start, sheet.rows)
    body, top = slice(start, end), min([*headings, start])
    # A long table repeats its headings on each page.
    for row in headings:
        alike = np.flatnonzero(sheet.cells[:, -1] == sheet.cells[row, -1])
        wanted[alike[(sheet.cells[alike] == sheet.cells[row]).all(axis=1)]] = False
    if headings and start < end - 1 and "rows" not in told and _numbers_columns(sheet.cells[start : start + 2]):
        wanted[start] = False
        notes.add(f"Row {sheet.rows[start]} of {sheet.source} only numbers the columns, and was passed over.")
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
    _add_corner(block)
    block.footnotes = [rows.text(row) for row in range(end, len(sheet.rows))[:TOP_ROWS]]
    return block


def find_tables(sheet: Sheet, told: dict[str, str], notes: Notes, *, alone: bool = False) -> list[Block]:
    """One table, or several one under another."""
    sheet = _without_blank_rows(sheet)
    if min(sheet.cells.shape) < 2 - (told.get("headings") == "none" and sheet.cells.shape[1] > 1):
        raise _no_table(sheet)
    rows = Rows(sheet.cells)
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
