"""Columns of figures, and the sexes, ages or periods that run across their headings."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.errors import InputError
from bayesdemo.io import origin
from bayesdemo.io.cells.sheets import Block, Column
from bayesdemo.io.layout.keys import unknown_label
from bayesdemo.io.layout.roles import MONTH_NUMBERS, Roles
from bayesdemo.io.request import Reading
from bayesdemo.io.text import listing
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.headings import Meaning, understand

# Fewer ages or months across than this are separate indicators, such as "Births 15-19".
FEWEST_ACROSS = {"period": 1, "sex": 1, "age": 3, "month": 3}
# Beside the years a table may have a total, a change or a share.
FEW_UNDATED = 3
_GLUED = re.compile(r"(?P<stem>.*?[^\W\d_])(?P<age>(?P<lower>\d{1,3})(?:[-_]\d{1,3}|\+|_?plus)?)")


@dataclass(eq=False)
class Figures:
    """One column, or the rows of it that belong to one indicator."""

    column: Column
    levels: tuple[str, ...]
    rows: np.ndarray | None = None
    name: str = ""
    meaning: Meaning = field(default_factory=Meaning)
    facets: dict[str, str] = field(default_factory=dict)
    chosen: bool = False  # by --column

    @property
    def heading(self) -> str:
        return " ".join(level for level in self.levels if level)

    @property
    def slot(self) -> tuple[str, tuple[tuple[str, str], ...]]:
        return self.name, tuple(sorted(self.facets.items()))


def _months_as_numbers(figures: list[Figures], roles: Roles) -> None:
    """Beside a column of years, headings 1 to 12 are months and not ages."""
    numbers = {each.meaning.facets["age"].lstrip("0") for each in figures if "age" in each.meaning.facets}
    if "period" in roles.keys and numbers == MONTH_NUMBERS:
        for each in figures:
            facets = {"month" if facet == "age" else facet: label for facet, label in each.meaning.facets.items()}
            each.meaning = replace(each.meaning, facets=facets)


def part_glued_ages(block: Block) -> None:
    """Headings such as "pop0", "pop1", "pop5" end in ages, if their numbers rise as ages do."""
    if any(understand(column.heading).key == "age" for column in block.columns):
        return
    series: dict[tuple[str, ...], list[tuple[Column, re.Match[str]]]] = {}
    for column in block.columns:
        if parts := _GLUED.fullmatch(column.levels[-1]):
            series.setdefault((*column.levels[:-1], parts["stem"]), []).append((column, parts))
    for (*above, stem), members in series.items():
        lowers = [int(parts["lower"]) for _, parts in members]
        # A code may follow the first word: "PopD5a".
        stem = re.sub(r"(?<=[a-z])[A-Z].*a$", "", stem) if understand(stem).rest else stem
        # "pop10" and "pop11" could be years, but hardly "births15" to "births45".
        starts = lowers[0] == 0 or (lowers[0] in (10, 12, 15) and lowers[-1] >= 40)
        rises = len(lowers) > 2 and {later - earlier for earlier, later in pairwise(lowers)} <= {1, 4, 5, 10}
        for column, parts in members if starts and rises and not understand(stem).rest else ():
            column.levels = (*above, stem, parts["age"])


def _dimensions_across(figures: list[Figures], roles: Roles) -> list[str]:
    """The dimensions that run along the headings and are not already a column."""
    found = []
    for facet, fewest in FEWEST_ACROSS.items():
        having = [each.meaning for each in figures if facet in each.meaning.facets]
        labels = {meaning.facets[facet] for meaning in having}
        certain = any(not meaning.rest and len(meaning.facets[facet]) > 1 for meaning in having)
        in_rows = facet in roles.keys and not roles.keys[facet].implied
        most = facet == "sex" or 2 * len(having) >= len(figures)
        if len(labels) >= max(fewest, 1 if certain else 2) and most and not in_rows:
            found.append(facet)
    # Beside births, deaths and population of both sexes, "DeathsMale" is one more indicator.
    whole = {each.meaning.measure for each in figures if not each.meaning.facets} - {None}
    if "sex" in found and len(whole) > 1 and "age" not in (*found, *roles.keys):
        found.remove("sex")
    return found


def _check_ages_across(block: Block, figures: list[Figures], across: list[str]) -> None:
    """Passing over a group whose heading was not understood would lose its people, and widen the group before it."""
    aged = [at for at, each in enumerate(figures) if "age" in each.meaning.facets]
    last = parse_age(figures[aged[-1]].meaning.facets["age"])
    for each in figures[aged[0] : aged[-1] if isinstance(last, AgeGroup) and last.width == np.inf else None]:
        stated = each.meaning.facets
        numbered = re.search(r"\d", each.meaning.rest) or stated.keys() - {*across, "margin", "sex"}
        if numbered and "age" not in stated and not each.meaning.measure:
            raise InputError(
                f"{block.source}: the heading {unknown_label(stated.get('period') or each.meaning.rest, 'age')}"
            )


def _set_facets(block: Block, figures: list[Figures], across: list[str], reading: Reading) -> list[Figures]:
    """A column that names no sex where the others do is of both. One that names no period has no place."""
    undated = [each for each in figures if "period" in across and "period" not in each.meaning.facets]
    if len(headings := list(dict.fromkeys(each.column.heading for each in undated))) > FEW_UNDATED:
        reading.doubt(
            f"{block.source} has periods in its headings, but none was found in {listing(map(repr, headings), 3)}.",
            f"Give each its period, as in --layout {undated[0].column.letter}=2003, or else ignore.",
            "Those columns were left out.",
        )
    if "age" in across:
        _check_ages_across(block, figures, across)
    kept = []
    for each in figures:
        stated = each.meaning.facets
        each.facets = {facet: stated.get(facet, stated.get("margin", "total")) for facet in across}
        if "period" in across and "period" not in stated:
            note = f"The column {each.column.heading!r} is of no period, and was left out."
            reading.leave_out(origin.address(each.column.place, block.rows), note)
        else:
            kept.append(each)
    return kept


def read_across(
    block: Block, figures: list[Figures], roles: Roles, reading: Reading
) -> tuple[list[Figures], list[str]]:
    """The figures that have a place in the table, each with its `facets` set, and the dimensions across."""
    _months_as_numbers(figures, roles)
    across = _dimensions_across(figures, roles)
    for facet in across:
        roles.keys.pop(facet, None)
    return _set_facets(block, figures, across, reading), across
