"""Labels that a printed table writes only once: above a run of rows, on its first row, or over a group of columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.errors import InputError, Notes
from bayesdemo.io.cells.sheets import Block, Column
from bayesdemo.io.text import as_text, distinct, listing, text_of
from bayesdemo.io.vocabulary import INDICATORS, SEXES, TOTALS, listed
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.headings import is_place, is_remark, parse_sex, understand
from bayesdemo.io.vocabulary.numbers import is_missing, is_number
from bayesdemo.io.vocabulary.periods import is_month, is_period, parse_period
from bayesdemo.io.vocabulary.spelling import words

# A column with more different labels holds figures, and has no rows that head others.
MOST_LABELS = 5000
_CAPTIONS = listed("units.years", "units.persons")


def _carried_down(labels: np.ndarray) -> np.ndarray:
    last_filled = np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))
    return labels[last_filled]


def subject_of(label: str, among_periods: bool = False) -> str | None:
    """What a line with one cell and no figures says of the rows below it; None if it is a row without data."""
    meaning = understand(label)
    if is_period(label):
        return None if among_periods else "period"
    if meaning.facets.keys() & {"age", "month"} or is_number(label) or is_missing(label):
        return None
    if meaning.measure:
        return "indicator"
    sexed = meaning.facets.keys() & {"sex", "margin"} or parse_sex(label) == "total"
    return "sex" if sexed and not meaning.rest else "section"


def _opens(labels: np.ndarray, alone: np.ndarray) -> bool:
    return bool((labels[: alone.argmin()] != "").any())


def _add_sections(block: Block, subjects: dict[str, np.ndarray], notes: Notes) -> None:
    for subject, labels in subjects.items():
        notes.add(f"Lines such as {listing(pd.unique(labels[labels != '']), 3)} apply to the rows below them.")
        carried = _carried_down(labels)
        opening = np.where(carried == "", "total" if subject == "sex" else "", carried)
        block.columns.insert(0, Column((subject,), opening.astype(object)))


def _lift_lines(block: Block, notes: Notes) -> None:
    """Turn lines such as "Men" or "2019", each followed by its own rows, into a column."""
    filled = np.array([column.cells != "" for column in block.columns])
    alone = filled.sum(axis=0) == 1
    if not alone.any() or alone.all():
        return
    subjects: dict[str, np.ndarray] = {}
    dated = [any(is_period(text_of(cell)) for cell in column.cells[~alone][:3]) for column in block.columns]
    for row in np.flatnonzero(alone):
        at = filled[:, row].argmax()
        label = text_of(block.columns[at].cells[row])
        if subject := subject_of(label, dated[at] or not is_period(label)):
            subjects.setdefault(subject, np.full(len(alone), "", dtype=object))[row] = label
    if "sex" in subjects and all(words(label) in TOTALS for label in subjects["sex"] if label):
        totals = subjects.pop("sex")
        subjects["section"] = np.where(totals != "", totals, subjects.get("section", totals))
    # Among years, a line "Infant deaths" ends the rows of "Deaths", though only one of the two is a known measure.
    if {"indicator", "section"} <= subjects.keys() and dated[0] and not _opens(subjects["section"], alone):
        subjects["indicator"] += subjects.pop("section")
    # Other text heads a section only if the table opens with one: a place with no figures looks the same.
    if "section" in subjects and not _opens(subjects["section"], alone):
        del subjects["section"]
    _add_sections(block, subjects, notes)
    if subjects:
        block.keep(np.all([labels == "" for labels in subjects.values()], axis=0))


def _kind(label: str) -> str:
    label = label.lstrip(".")
    if words(label) in TOTALS:
        return "total"
    if moment := parse_period(label):
        return "period" if moment.months == 12 else ""
    if isinstance(parse_age(label), AgeGroup) or is_month(label):
        return "month" if is_month(label) else "age"
    if parse_sex(label) in ("female", "male", "total") and len(label) > 1:
        return "sex"
    return "" if not label or parse_age(label) or is_number(label) else "section"


def _lift_heads(block: Block, column: Column, notes: Notes) -> bool:
    """A row "Men" among ages, or "2019" among months, holds the total of the run of rows that it heads."""
    codes, labels = distinct(column.cells)
    if len(labels) > MOST_LABELS or len(present := set(map(_kind, labels)) - {"", "total"}) < 2:
        return False
    kinds = np.array([_kind(label) for label in labels])[codes]
    inner = next((kind for kind in ("age", "month", "sex") if kind in present), "")
    inside = np.flatnonzero(kinds == inner)
    if 2 * len(inside) < len(kinds):
        return False
    # Every run starts with the same label, but for the months of a first year.
    heads = np.zeros(len(kinds), dtype=bool)
    opens = (codes == codes[inside[0]]) | ((kinds == inner) & (inner == "month") & (np.roll(kinds, 1) == "period"))
    for _ in range(3):  # a place, a year and a sex may stand one under another
        heads = np.append((opens | heads)[1:], False) & ~np.isin(kinds, (inner, ""))
    # A total that follows its parts is theirs, and opens nothing.
    heads &= (kinds != "total") | np.append(opens[1:], False) | (np.arange(len(kinds)) == 0)
    heads &= (kinds != "total") | ~np.roll(heads & (kinds != "total"), 1)
    subjects = {kind: np.where(heads & (kinds == kind), column.cells, "") for kind in ("sex", "period", "section")}
    subjects = {kind: texts for kind, texts in subjects.items() if len(set(texts)) > 1 + (kind == "section")}
    if not subjects or not (heads[0] or list(subjects) == ["sex"]):
        return False
    outer = "sex" if "sex" in subjects else next(iter(subjects))
    subjects[outer] = np.where(heads & (kinds == "total"), "Total", subjects[outer])
    lifted = np.any([texts != "" for texts in subjects.values()], axis=0)
    if "sex" in subjects:
        subjects["sex"] = np.where(lifted & (subjects["sex"] == ""), "total", subjects["sex"])
    column.cells = np.where(lifted, "Total", column.cells)
    column.levels = column.levels if understand(column.heading).key == inner else (inner,)
    _add_sections(block, subjects, notes)
    return True


def _is_written_once(column: Column) -> bool:
    filled = column.cells != ""
    if not filled[0] or filled.mean() > 2 / 3 or is_remark(column.heading):
        return False
    labels = as_text(column.cells[filled])
    named = understand(column.heading).key or is_place(column.heading)
    return bool((labels[1:] != labels[:-1]).all() and (named or all(is_period(x) or not is_number(x) for x in labels)))


def _labels_each_row(column: Column) -> bool:
    filled = column.cells[column.cells != ""]
    if len(filled) < 0.9 * len(column.cells):
        return False
    meaning = understand(column.levels[-1])
    text = not all(is_number(cell) or is_missing(cell) for cell in filled[:20])
    return bool(meaning.key) or (text and not meaning.measure and not meaning.facets)


def _fill_dittos(block: Block, notes: Notes) -> None:
    """Fill the blanks below a merged label, in columns to the left of one that labels every row."""
    for position, column in enumerate(block.columns[:-2]):
        meaning = understand(column.levels[-1])
        if meaning.measure or meaning.facets:
            break
        if _is_written_once(column) and any(map(_labels_each_row, block.columns[position + 1 : -1])):
            column.cells = _carried_down(column.cells)
            notes.add(f"Blank cells in the column {column.heading or position + 1!r} repeat the label above them.")


def _drop_captions(block: Block, notes: Notes) -> None:
    """Words alone among the figures, such as "Years" above a row of median ages."""
    stub, *others = [column.cells for column in block.columns if column.letter]
    unlabelled = np.flatnonzero(stub == "")[:MOST_LABELS]
    said = {row: {text_of(cells[row]) for cells in others} - {""} for row in unlabelled}
    # Among "Males" and "Females", "Persons" heads the rows of both.
    units = (
        _CAPTIONS - SEXES.keys() if any(parse_sex(x) == "male" for texts in said.values() for x in texts) else _CAPTIONS
    )
    if captions := [row for row, texts in said.items() if len(texts) == 1 and words(min(texts)) in units]:
        notes.add(f"Captions among the figures, such as {min(said[captions[0]])!r}, were passed over.")
        block.keep(np.delete(np.arange(len(stub)), captions))


def spell_out(block: Block, notes: Notes) -> None:
    stub = block.columns[: min(2, len(block.columns) - 1)]
    _drop_captions(block, notes)
    _lift_lines(block, notes)
    if len(block.rows):
        any(_lift_heads(block, column, notes) for column in stub)
        _fill_dittos(block, notes)


def _place_level(block: Block) -> int | None:
    """A row of headings that starts with a word such as "Geography", above the name of the first column."""
    corner = next(column.levels for column in block.columns if column.letter)
    named = [at for at, text in enumerate(corner) if understand(text).key or words(text) in INDICATORS]
    return next((at for at in range(max(named, default=0)) if is_place(corner[at])), None)


def _place_and_heading(column: Column, level: int | None) -> tuple[str, tuple[str, ...]]:
    if level is not None:
        return column.levels[level], column.levels[:level] + column.levels[level + 1 :]
    meanings = [understand(text) for text in column.levels if text]
    place = " ".join(meaning.rest for meaning in meanings if meaning.rest)
    known = [
        part
        for text, meaning in zip(filter(None, column.levels), meanings, strict=True)
        for part in ((meaning.measure or "", *meaning.facets.values()) if meaning.rest else (text,))
        if part and (place or "margin" not in meaning.facets)
    ]
    return place or "Total", tuple(known)


def turn_places(block: Block) -> None:
    """Places that run across the headings become a column, their figures one under another."""
    level = None if "across" in block.told or not any(c.letter for c in block.columns) else _place_level(block)
    if level is None and "across" not in block.told:
        return
    first = next(column for column in block.columns if column.letter)
    name = block.told["across"] if level is None else first.levels[level]
    places: dict[str, dict[tuple[str, ...], Column]] = {}
    for column in block.columns[block.columns.index(first) + 1 :]:
        keyed = column.told not in ("", "figures") or understand(column.levels[-1]).key
        if not keyed and all(is_number(cell) or is_missing(cell) for cell in column.cells[:3]):
            place, heading = _place_and_heading(column, level)
            if places.setdefault(place, {}).setdefault(heading, column) is not column:
                raise InputError(
                    f"{block.source} has two columns headed {column.heading!r}. "
                    f"Leave one out with --layout {column.letter}=ignore."
                )
    if not places or "" in places:
        return
    turned = {column for columns in places.values() for column in columns.values()}
    stub = [replace(c, cells=np.tile(c.cells, len(places))) for c in block.columns if c not in turned]
    blank, figures = block.constant("", ""), []
    for heading, column in {x: c for columns in reversed(places.values()) for x, c in columns.items()}.items():
        cells = np.concatenate([columns.get(heading, blank).cells for columns in places.values()])
        figures.append(Column(heading if any(heading) else ("value",), cells, letter=column.letter, told="figures"))
    labels = np.repeat(np.array(list(places), dtype=object), len(block.rows))
    block.columns = [Column((name,), labels, implied=len(places) == 1), *stub, *figures]
    block.rows = np.tile(block.rows, len(places))
