"""Labels that a printed table writes only once: above a run of rows, on its first row, or over a group of columns."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.errors import InputError, Notes
from bayesdemo.io.cells.sheets import Block, Column
from bayesdemo.io.text import as_text, distinct, listing, text_of
from bayesdemo.io.vocabulary import INDICATORS, SEXES, TOTALS, listed, pattern
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.headings import Meaning, is_place, is_remark, parse_sex, understand
from bayesdemo.io.vocabulary.numbers import is_missing, is_number
from bayesdemo.io.vocabulary.periods import is_month, is_period
from bayesdemo.io.vocabulary.spelling import words

# A column with more different labels holds figures, and has no rows that head others.
MOST_LABELS = 5000
_CAPTIONS = listed("units.years", "units.persons")
_OF_WHICH = pattern("text.of_which")


def _carried_down(labels: np.ndarray) -> np.ndarray:
    last_filled = np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))
    return labels[last_filled]


def subject_of(label: str) -> str:
    """What a label is: "period", "age", "month", "sex", "indicator", "total", or else the name of a "section"."""
    meaning = understand(label := label.lstrip("."))
    if words(label) in TOTALS or parse_age(label) == "total":
        return "total"
    if is_period(label):
        return "period"
    if isinstance(parse_age(label), AgeGroup) or is_month(label):
        return "month" if is_month(label) else "age"
    if not label or is_number(label) or is_missing(label) or parse_age(label) or _OF_WHICH.match(words(label)):
        return ""
    if meaning.measure:
        return "indicator"
    return "sex" if len(label) > 1 and parse_sex(label) else "section"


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
    # A line of the kind that its column holds is a row without figures.
    held = [{subject_of(text_of(cell)) for cell in column.cells[~alone][:20]} for column in block.columns]
    labels, subjects = np.full((2, len(alone)), "", dtype=object)
    for row in np.flatnonzero(alone):
        at = filled[:, row].argmax()
        subject = subject_of(label := text_of(block.columns[at].cells[row]))
        among = subject in ("period", "age", "month") and (
            subject in held[at] or (is_number(label) and subject == "age")
        )
        labels[row], subjects[row] = label, "" if among else subject
    # Lines may nest. A total is of the same subject as the lines at its depth.
    depth = np.zeros(len(alone) + 1, dtype=int)
    for row in np.flatnonzero(subjects != "")[::-1]:
        depth[row] = depth[row + 1] + 1
    for row in np.flatnonzero(subjects == "total"):
        peers = subjects[(depth[:-1] == depth[row]) & ~np.isin(subjects, ("total", "indicator", "period"))]
        subjects[row] = peers[0] if len(peers) else "sex" if "sex" in subjects else "section"
    opening = list(subjects[: alone.argmin()])
    if "section" not in opening:
        # Among years, "Infant deaths" ends the rows of "Deaths". Elsewhere it may be a place with no figures.
        subjects[subjects == "section"] = "indicator" if "indicator" in subjects and "period" in held[0] else ""
    elif opening.count("section") > 1:
        subjects[(subjects == "section") & (depth[:-1] == depth[:-1][subjects == "section"].min())] = "subsection"
    _add_sections(block, {name: np.where(subjects == name, labels, "") for name in pd.unique(subjects) if name}, notes)
    block.keep(subjects == "")


def _lift_heads(block: Block, column: Column, notes: Notes) -> bool:
    """A row "Men" among ages, or "2019" among months, holds the total of the run of rows that it heads."""
    if not {subject_of(text_of(cell)) for cell in column.cells[:20]} & {"age", "month", "sex"}:
        return False
    codes, labels = distinct(column.cells)
    if len(labels) > MOST_LABELS or len(set(of_labels := [subject_of(x) for x in labels]) - {"", "total"}) < 2:
        return False
    kinds, texts = np.array(of_labels)[codes], as_text(column.cells)
    inner = max(("age", "month", "sex"), key=lambda kind: (kinds == kind).sum())
    if 2 * len(inside := np.flatnonzero(kinds == inner)) < len(kinds):
        return False
    # Every run starts with the same label, but for the months of a first year.
    opens = (codes == codes[inside[0]]) | ((kinds == inner) & (inner == "month") & (np.roll(kinds, 1) == "period"))
    heads = np.zeros(len(kinds), dtype=bool)
    for _ in range(3):  # a place, a year and a sex may stand one under another
        heads = np.append((opens | heads)[1:], False) & ~np.isin(kinds, (inner, ""))
    # A row such as "Median age" ends each run; the name of a section would differ from run to run.
    if len(set(codes[heads & (kinds == "section")])) == 1 and "section" not in kinds[: inside[0]]:
        heads &= (kinds != "section") | (np.bincount(codes)[codes] == 1)
    # A total that ends a run, or that follows a head, is theirs and opens nothing.
    opening = np.append(opens[1:], False) | (np.arange(len(kinds)) == 0)
    heads &= (kinds != "total") | (opening & ~np.roll(heads & (kinds != "total"), 1))
    subjects = {
        kind: np.where(heads & (kinds == kind), texts, "") for kind in pd.unique(kinds[heads]) if kind != "total"
    }
    # One unknown label at the top is more likely the first age, or the total.
    if not subjects or (list(subjects) != ["sex"] and (not heads[0] or len(set(codes[heads])) < 2)):
        return False
    if not subjects.keys() & {"period", "indicator"} or len(subjects) > 1:
        whole = next(kind for kind in ("sex", "age", "section", "month", *subjects) if kind in subjects)
        subjects[whole] = np.where(heads & (kinds == "total"), "Total", subjects[whole])
    lifted = np.any([named != "" for named in subjects.values()], axis=0)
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
        block.columns = [column for column in block.columns if column.heading or (column.cells != "").any()]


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
            # A unit may be written over the first column alone.
            telling = tuple(x for x in heading if replace(understand(x), unit=None) != Meaning())
            column.levels = heading if any(heading) else ("OBS_VALUE",)
            if places.setdefault(place, {}).setdefault(telling, column) is not column:
                raise InputError(
                    f"{block.source} has two columns headed {column.heading!r} for {place!r}. "
                    f"Leave one out with --layout {column.letter}=ignore."
                )
    if not places:
        return
    turned = {column for columns in places.values() for column in columns.values()}
    stub = [replace(c, cells=np.tile(c.cells, len(places))) for c in block.columns if c not in turned]
    blank, figures = block.constant("", ""), []
    for heading in dict.fromkeys(heading for columns in places.values() for heading in columns):
        column = next(columns[heading] for columns in places.values() if heading in columns)
        cells = np.concatenate([columns.get(heading, blank).cells for columns in places.values()])
        figures.append(Column(column.levels, cells, letter=column.letter, told="figures"))
    labels = np.repeat(np.array(list(places), dtype=object), len(block.rows))
    block.columns = [Column((name,), labels, implied=len(places) == 1), *stub, *figures]
    block.rows = np.tile(block.rows, len(places))


def side_by_side(block: Block) -> list[Block]:
    """Where the first column's heading comes again over other labels, another table starts."""
    first = block.columns[0]
    starts = [at for at, column in enumerate(block.columns) if words(column.levels[-1]) == words(first.levels[-1])]
    apart = all(later - earlier > 1 for earlier, later in pairwise([*starts, len(block.columns)]))
    same = all((block.columns[at].cells == first.cells).all() for at in starts[1:])
    if same or not apart or not understand(first.levels[-1]).key:
        return [block]
    blocks = []
    for start, stop in pairwise([*starts, len(block.columns)]):
        blocks.append(replace(block, columns=block.columns[start:stop], titles=list(block.titles)))
        blocks[-1].keep(np.any([column.cells != "" for column in blocks[-1].columns], axis=0))
    return [block for block in blocks if len(block.rows)]
