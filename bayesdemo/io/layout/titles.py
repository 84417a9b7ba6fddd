"""What the lines around a table, and the name of its sheet, say of it; and what tells it from its neighbours."""

import re

from bayesdemo.io import vocabulary
from bayesdemo.io.cells.sheets import Block
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.headings import clauses_of, is_place, understand, understand_title
from bayesdemo.io.vocabulary.periods import is_period, parse_part_of_year
from bayesdemo.io.vocabulary.spelling import words

_YEARS = re.compile(r"(?<!\d)(?:1[89]|20)\d\d(?:[-–](?:\d\d){1,2})?(?!\d)")


def _fits(key: str, label: str) -> bool:
    if key in ("month", "quarter"):
        return bool(parse_part_of_year(label)) or "margin" in understand(label).facets
    return is_period(label) if key in ("year", "time") else parse_age(label) is not None if key == "age" else True


def add_stated(block: Block, several_sheets: bool) -> None:
    """A line "Sex: Females" above a table, or a sheet named "2019", is a column that was not written out."""
    for heading, label in block.stated.items():
        key = understand(heading).key
        if any(heading == column.heading for column in block.columns):
            continue
        if key in ("sex", "age", "month", "quarter", "year") and _fits(key, label):
            block.add_constant(heading, label, implied=True)
        elif is_place(heading) or words(heading) in vocabulary.INDICATORS | vocabulary.UNIT_COLUMNS:
            block.add_constant(re.sub(r"\s*\[.*", "", heading), label, implied=True)
    if several_sheets:
        meaning = understand(re.sub(r"^T(?=\d)", "Table ", block.tab))  # and no French quarter
        for facet, label in meaning.facets.items() if not meaning.rest else ():
            block.add_constant("sex" if facet == "margin" else facet, label, implied=True)
        if meaning.rest and not any(column.implied and column.heading != "section" for column in block.columns):
            block.add_constant("sheet", block.tab, implied=True)
    block.titles.append(re.sub(r"[\d_]*\d[\d_.]*", ",", block.tab))


def _says_sex(title: str) -> bool:
    return "sex" in understand_title(title).facets or words(title) in vocabulary.SEXES


def share_titles(blocks: list[Block]) -> dict[Block, str]:
    """Of tables one under another, the first has the titles of them all above its own. Gives their names."""
    first, *others = blocks
    shared = first.titles[: max(len(first.titles) - len(others[0].titles), 0)]
    own = [first.titles[len(shared) :], *(block.titles for block in others)]
    first.titles = own[0] + shared
    if any(_says_sex(title) for titles in own[1:] for title in titles):
        shared = [title for title in shared if not _says_sex(title)]
    for block in others:
        block.titles, block.stated = block.titles + shared, first.stated | block.stated
    # What is left of a table's own titles, once all that is understood is set aside, is its name.
    clauses = [[x for title in block.titles for x in clauses_of(_YEARS.sub("", title))] for block in blocks]
    common, name, names = set.intersection(*map(set, clauses)), "", {}
    for block, texts in zip(blocks, clauses, strict=True):
        name = ", ".join(text for text in texts if text not in common and understand(text).rest) or name
        if not any(is_place(heading) for heading in block.stated):
            names[block] = name
    return names


def date_by_titles(blocks: list[Block]) -> None:
    """Tables alike but for a year in their titles or names are of those years."""
    alike: dict[object, list[tuple[Block, set[str]]]] = {}
    for block in blocks:
        text = "\n".join([block.name, *block.titles])
        headings = tuple(column.heading for column in block.columns if not column.implied)
        alike.setdefault(headings, []).append((block, set(_YEARS.findall(text))))
    for tables in alike.values():
        common = set.intersection(*(years for _, years in tables))
        if all(len(years - common) == 1 for _, years in tables):
            for block, years in tables:
                [block.period] = years - common
