"""--label and --layout: the user's word on what a cell means, and on any part of the layout."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.errors import InputError, check_choice
from bayesdemo.io.cells.sheets import Block, Column, Sheet, letter_of, position_of
from bayesdemo.io.layout.roles import Roles, is_called
from bayesdemo.io.request import Reading, rows_named, texts
from bayesdemo.io.text import as_text, clean, counted, distinct, flag, listing, text_of
from bayesdemo.io.vocabulary import DAYS, KEY_ROLES, UNIT_SIZES
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.headings import parse_sex, understand
from bayesdemo.io.vocabulary.numbers import is_number
from bayesdemo.io.vocabulary.periods import is_period

IGNORE = "ignore"
PARTS = ("separator", "headings", "rows", "columns", "skip", "across", "measure", "unit", "per", "date")
CONSTANTS: dict[str, Callable[[str], object]] = {"sex": parse_sex, "age": parse_age, "year": is_period}
_COLUMN, _CELL, _ROWS = re.compile("[A-Z]{1,3}"), re.compile(r"([A-Z]{1,3})(\d{1,9})"), re.compile(r"\d+(?:-\d*)?")
_IGNORED = "(ignored)"


def take(labels: Mapping[str, object], layout: Mapping[str, object], reading: Reading) -> None:
    """Check the user's corrections, and enter them in the reading."""
    reading.labels = {text_of(text).strip(): text_of(meaning) for text, meaning in labels.items()}
    reading.corrections = {text_of(part): ",".join(texts(value)) for part, value in layout.items()}
    for given, value in reading.corrections.items():
        part = given.rpartition(":")[2]
        if not any(form.fullmatch(part) for form in (_COLUMN, _CELL, _ROWS)):
            check_choice("part of a layout", part, [*PARTS, *CONSTANTS, "a column: B", "a cell: B7", "rows: 5-20"])
        if part in ("unit", "date"):
            check_choice(part, value, UNIT_SIZES if part == "unit" else DAYS)
        fits = CONSTANTS.get(part) or {"per": re.compile(r"10+").fullmatch}.get(part)
        if fits and not fits(value):
            example = {"sex": "female", "age": "15-19", "year": "2020", "per": "1000"}[part]
            raise InputError(f"--layout {given}={value} is not understood. Write it like {part}={example}.")
    if blank := [meaning for text, meaning in reading.labels.items() if not text]:
        raise InputError(f"--label ={blank[0]} names no text. An empty cell is named by its place: --layout B7=VALUE.")
    _translate_choices(reading)


def check_all_used(reading: Reading) -> None:
    """An option that found nothing is a mistake: the result would be of other data than were meant."""
    for text, meaning in reading.labels.items():
        if ("label", text) not in reading.used:
            raise InputError(f"{flag('label', f'{text}={meaning}')}: no cell or heading reads {text!r}.")
    for given in reading.corrections:
        if ("layout", given) not in reading.used:
            raise InputError(f"--layout {given}: no file or sheet that is read has the name before the colon.")


def _key(text: str) -> str:
    return " ".join(clean(text).casefold().split())


def _relabelled(arrays: list[np.ndarray], reading: Reading) -> list[np.ndarray]:
    """Cells with the user's meanings. A text that is no whole cell is looked for as words within cells."""
    labels = {text: _IGNORED if to == IGNORE else to for text, to in reading.labels.items() if not is_number(text)}
    if not labels:
        return arrays
    codes, written = distinct(cells := np.concatenate([array.ravel() for array in arrays]))
    keys, new = np.array([_key(text) for text in written], dtype=object), np.array(written, dtype=object)
    for text, meaning in sorted(labels.items(), key=lambda label: _key(label[0]) in keys):
        within = re.compile(rf"(?<![^\W\d_]){re.escape(text)}(?![^\W\d_])", re.IGNORECASE)
        if (hits := keys == _key(text)).any():
            new[hits] = meaning
        elif (hits := np.array([bool(within.search(each)) for each in new], dtype=bool)).any():
            new[hits] = [
                _IGNORED if meaning == _IGNORED else f" {meaning} ".join(within.split(x)).strip() for x in new[hits]
            ]
        if hits.any():
            reading.used.add(("label", text))
    cells = np.where((new != np.array(written, dtype=object))[codes], new[codes], cells)
    parts = np.split(cells, np.cumsum([array.size for array in arrays[:-1]]))
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]


def _translate_choices(reading: Reading) -> None:
    """--where, --column and --by may still use the file's own words."""
    meanings = {_key(text): meaning for text, meaning in reading.labels.items() if not is_number(text)}

    def meant(text: str) -> str:
        return meanings.get(_key(text), text)

    reading.where = {meant(name): [meant(value) for value in values] for name, values in reading.where.items()}
    reading.columns = {role: meant(name) for role, name in reading.columns.items()}
    reading.apart = {option: meant(name) for option, name in reading.apart.items()}


def corrected_sheet(sheet: Sheet, told: dict[str, str], reading: Reading) -> Sheet:
    sheet.cells, [sheet.tab] = _relabelled([sheet.cells, np.array([sheet.tab], dtype=object)], reading)
    for part, value in told.items():
        if cell := _CELL.fullmatch(part):
            row, at = sheet.rows == int(cell[2]), position_of(cell[1]) - sheet.left
            if not row.any() or not 0 <= at < sheet.cells.shape[1]:
                raise InputError(f"--layout {part}: that cell lies outside the cells of {sheet.source}.")
            sheet.cells[row, at] = clean(value)
    if "skip" in told:
        sheet = sheet.part(~rows_named("skip", told["skip"], sheet.rows))
    if "columns" in told:
        if not (ends := re.fullmatch(r"([A-Z]{1,3})-([A-Z]{1,3})", told["columns"].upper())):
            raise InputError(f"--layout columns={told['columns']}: give the first and the last, such as A-F.")
        start, last = (position_of(letter) - sheet.left for letter in ends.groups())
        sheet = sheet.part(slice(None), max(start, 0), max(last + 1, 0))
    return sheet


def corrected_block(block: Block, reading: Reading) -> Block:
    """The same for a format that marks its own headings."""
    worded = [column for column in block.columns if column.cells.dtype == object]
    named = [np.array(names, dtype=object) for names in (block.titles, *(column.levels for column in block.columns))]
    titles, *arrays = _relabelled([*named, *(column.cells for column in worded)], reading)
    block.titles = list(titles)
    for at, column in enumerate(block.columns):
        column.levels, column.letter = tuple(arrays[at]), letter_of(at)
    for column, cells in zip(worded, arrays[len(block.columns) :], strict=True):
        column.cells = cells
    for part, value in block.told.items():
        if part in ("separator", "headings", "columns"):
            raise InputError(f"--layout {part} does not apply to {block.source}, whose format marks its columns.")
        if part in ("rows", "skip"):
            block.keep(rows_named(part, value, block.rows) == (part == "rows"))
        elif cell := _CELL.fullmatch(part):
            column, row = _column_at(block, cell[1]), block.rows == int(cell[2])
            if row.sum() != 1:
                raise InputError(f"--layout {part} names no single cell of {block.source}. Use --label TEXT=MEANING.")
            column.cells = np.where(row, value, column.cells.astype(object))
    return block


def _column_at(block: Block, letter: str) -> Column:
    if not (found := [column for column in block.columns if column.letter == letter]):
        letters = listing(column.letter for column in block.columns if column.letter)
        raise InputError(f"--layout {letter}: the table in {block.source} has only the columns {letters}.")
    return found[0]


def _name_column(column: Column, meaning: str) -> None:
    if meaning in ("label", "figures"):
        column.told, column.levels = meaning, column.levels if column.heading else (column.letter,)
    else:
        key = understand(meaning).key
        column.told = key if key in KEY_ROLES and key else "figures" if not understand(meaning).rest else ""
        column.levels = (_IGNORED if meaning == IGNORE else meaning,)


def _name_rows(block: Block, rows: np.ndarray, meaning: str, sections: dict[str, np.ndarray]) -> None:
    found = understand(meaning)
    subjects = {"sex" if facet == "margin" else facet: label for facet, label in found.facets.items()}
    if found.rest or not subjects:
        subjects = {"indicator" if found.measure else "section": meaning}
    elif found.measure:
        subjects["indicator"] = found.measure
    for subject, label in subjects.items():
        sections.setdefault(subject, block.constant(subject, "total" if subject == "sex" else "").cells)[rows] = label


def correct_meanings(block: Block, reading: Reading) -> None:
    """What the user says of whole columns and runs of rows."""
    sections: dict[str, np.ndarray] = {}
    unwanted = np.zeros(len(block.rows), dtype=bool)
    for part, value in block.told.items():
        if part in CONSTANTS:
            sections[part] = block.constant(part, value).cells
        elif _COLUMN.fullmatch(part):
            _name_column(_column_at(block, part), value)
        elif _ROWS.fullmatch(part) and value == IGNORE:
            unwanted |= rows_named(part, part, block.rows)
        elif _ROWS.fullmatch(part):
            _name_rows(block, rows_named(part, part, block.rows), value, sections)
    for subject, cells in sections.items():
        role = "time" if subject == "period" else subject
        block.columns.insert(0, Column((subject,), cells, told=role if role in KEY_ROLES else "label"))
    for column in block.columns:
        numbered = [text for text in column.levels if text in reading.labels and is_number(text)]
        reading.used.update(("label", text) for text in numbered)
        column.levels = tuple(reading.labels[text] if text in numbered else text for text in column.levels)
    if IGNORE in (*reading.labels.values(), *block.told.values()):
        ignored = [column for column in block.columns if {_IGNORED, IGNORE} & set(column.levels)]
        block.columns = [column for column in block.columns if column not in ignored]
        rows = np.any([unwanted, *(column.cells == _IGNORED for column in block.columns)], axis=0)
        block.keep(~rows)
        if ignored or rows.any():
            size = f"{counted(len(ignored), 'column')} and {counted(int(rows.sum()), 'row')}"
            reading.notes.add(f"{size} of {block.source} were ignored, as you asked.")


def _suits(role: str, text: str, meaning: str) -> bool:
    """Whether a code with this meaning is likely to be this key's: "0=total" is of the sexes, where 0 is no sex."""
    if role == "sex":
        return bool(parse_sex(meaning))
    age = parse_age(meaning)
    return role == "age" and bool(age) and (isinstance(age, AgeGroup) or not parse_age(text))


def label_codes(block: Block, roles: Roles, reading: Reading) -> None:
    """A number may be a code in one column and a figure in the next, so it is given its meaning in one column only."""
    for given, meaning in reading.labels.items():
        name, _, text = given.partition(":") if not is_number(given) else ("", "", given)
        candidates = {role: c for role, c in (roles.keys | roles.labels).items() if not name or is_called(c, name)}
        holders = {role: column for role, column in candidates.items() if text and text in distinct(column.cells)[1]}
        suited = [column for role, column in holders.items() if len(holders) == 1 or _suits(role, text, meaning)]
        if holders and len(suited) != 1:
            headings = [column.heading for column in holders.values()]
            raise InputError(
                f"{text!r} stands in several columns of {block.source}: {listing(headings)}. "
                f"Say which is meant, as in {flag('label', f'{headings[0]}:{text}={meaning}')}."
            )
        for column in suited or [column for column in roles.figures if text and (not name or is_called(column, name))]:
            if (hits := as_text(column.cells) == text_of(text)).any():
                reading.used.add(("label", given))
                column.cells = np.where(hits, meaning, column.cells.astype(object))
                if meaning == IGNORE:
                    block.keep(~hits)
                    reading.notes.add(f"{counted(hits.sum(), 'row')} of {block.source} were ignored, as you asked.")
