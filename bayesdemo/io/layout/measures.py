"""Naming the columns of figures: which measure each holds, and of which sex, age or period."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from bayesdemo.errors import InputError
from bayesdemo.io import origin, vocabulary
from bayesdemo.io.cells.sheets import Block
from bayesdemo.io.layout.across import Figures, read_across
from bayesdemo.io.layout.roles import Roles, is_called
from bayesdemo.io.request import Reading
from bayesdemo.io.text import as_text, distinct, listing
from bayesdemo.io.vocabulary import KEY_ROLES
from bayesdemo.io.vocabulary.headings import (
    Meaning,
    combined,
    is_place,
    is_remark,
    parse_sex,
    same_name,
    understand,
    understand_title,
)
from bayesdemo.io.vocabulary.spelling import fold, words

# A lone series keeps these names, whatever its title says.
_PLAIN_NAMES = ("value", "count")
_RATE = {"mx": "death_rate"}
_CASED = ("lx", "Lx")


def _indicator_column(roles: Roles, reading: Reading) -> str | None:
    """A column that says what the figures of each row are: "variable", "Indicator Name"."""
    if any(understand(text).measure or understand(text).rest for c in roles.figures for text in c.levels):
        return None
    for name, column in roles.labels.items():
        if (
            is_place(name)
            or is_remark(name)
            or name == "cause"
            or any(is_called(column, x) for x in reading.apart.values())
        ):
            continue
        labels = distinct(column.cells)[1]
        asked = any(same_name(wanted, label) for wanted in reading.columns.values() for label in labels)
        if asked or (words(name) not in vocabulary.UNIT_COLUMNS and any(understand(x).measure for x in labels[:200])):
            return name
    return None


def _telling(levels: tuple[str, ...]) -> list[str]:
    """The levels that say more than "value"."""
    return [text for text in levels if understand(text) != Meaning()]


def _by_indicator(block: Block, roles: Roles, reading: Reading) -> list[Figures]:
    name = _indicator_column(roles, reading)
    if name is None:
        return [Figures(column, column.levels) for column in roles.figures]
    codes, spelt = distinct(roles.labels.pop(name).cells)
    alike, _ = distinct(
        np.array([fold(label) if understand(label).measure not in _CASED else label for label in spelt])
    )
    codes, labels = alike[codes], [spelt[at] for at in np.unique(alike, return_index=True)[1]]
    subsets = [np.flatnonzero(codes == code) for code in range(len(labels))]
    units = [""] * len(labels)
    # The indicator's code and unit would keep apart the rows that are to be put side by side.
    for other, column in list(roles.labels.items()):
        other_codes, other_labels = distinct(column.cells)
        follows = all((other_codes[rows] == other_codes[rows[0]]).all() for rows in subsets)
        if (
            follows
            and len(other_labels) > 1
            and not is_place(other)
            and not any(is_called(column, x) for x in reading.apart.values())
        ):
            del roles.labels[other]
            if words(other) in vocabulary.UNIT_COLUMNS:
                units = [other_labels[other_codes[rows[0]]] for rows in subsets]
    if len(labels) > 1:
        reading.notes.add(f"Each {name!r} of {block.source} became a column: {listing(labels)}.")
    return [
        Figures(column, (label, "" if understand(unit).rest else unit, *_telling(column.levels)), rows)
        for label, unit, rows in zip(labels, units, subsets, strict=True)
        for column in roles.figures
    ]


def _unnamed_measure(block: Block, roles: Roles, title: Meaning, reading: Reading) -> str | None:
    """What figures under a heading like "Value", "2019" or "Female" count, by the title or the file's name."""
    names = [understand(text).measure for text in re.findall(r"[^\W\d_]{2,}", block.name)]
    by_file = understand_title(block.name.replace("_", " ")).measure
    if reading.several_tables and not by_file and len(set(names) - {None}) == 1:
        by_file = next(filter(None, names))
    return title.measure or (by_file if reading.several_tables or roles.keys.keys() & {"age", "sex"} else None)


def _power(label: str) -> int | None:
    """The power of ten in "3", "3: Thousands" or "thousands"."""
    if number := re.fullmatch(r"(-?\d\d?)(?::.*)?", label):
        return int(number[1])
    unit = understand(label).unit or "persons"
    plain = not understand(label).rest or words(label) in vocabulary.UNIT_COLUMNS
    return round(np.log10(vocabulary.UNIT_SIZES[unit])) if plain else None


def multipliers(roles: Roles, reading: Reading) -> np.ndarray | None:
    """What each row's figures are to be multiplied by, unless all are in one unit that the results can keep."""
    names = [name for name in roles.labels if words(name.partition(":")[0]) in vocabulary.MULTIPLIER_COLUMNS]
    for name in names:
        codes, labels = distinct(roles.labels[name].cells)
        powers = [_power(label) for label in labels]
        if None not in powers and set(powers) not in ({0}, {3}, {6}, {9}):
            reading.notes.add(f"Each figure was multiplied by the power of ten in its {name} ({listing(labels)}).")
            for other in names:
                del roles.labels[other]
            return 10.0 ** np.array(powers)[codes]
    return None


def _title(block: Block, roles: Roles) -> Meaning:
    texts = list(block.titles)
    for name, column in roles.labels.items():
        heading = words(name.partition(":")[0])
        multiplier = heading in vocabulary.MULTIPLIER_COLUMNS
        if (multiplier or heading in vocabulary.UNIT_COLUMNS) and len(labels := distinct(column.cells)[1]) == 1:
            powers = {"3": "thousands", "6": "millions", "9": "billions", "THS_PER": "thousands"}
            # The first text wins, and a multiplier of thousands overrules the unit "Persons".
            texts.insert(0 if multiplier else len(texts), powers.get(labels[0].partition(":")[0], labels[0]))
    meanings = [understand_title(text) for text in texts]
    return combined(meanings[::-1])


def _name(each: Figures, across: list[str], fallback: str | None, plain_kept: bool) -> str:
    meaning = each.meaning
    stray = meaning.facets.keys() - {*across, "margin"}
    if meaning.rest and not stray:
        parts = [(text, understand(text)) for text in each.levels]
        known = [part.measure if part.rest else text for text, part in parts if part.measure]
        return " ".join([*known, meaning.rest]) if each.facets else each.heading
    if stray and not (stray == {"sex"} and parse_sex(meaning.facets["sex"]) == "total"):
        own = [text for text in each.levels if text and not understand(text).facets.keys() & across]
        return " ".join(own) or each.heading
    if meaning.measure:
        return meaning.measure
    if plain_kept and words(each.heading) in _PLAIN_NAMES:
        return words(each.heading)
    if meaning.per and fallback in vocabulary.COUNTS:
        return "share"
    kept = plain_kept and meaning.facets.keys() <= {"margin"} and words(each.heading) != "obs value"
    return fallback or (each.heading if kept else "value")


def _safe_name(name: str) -> str:
    """Causes of death are found by their prefix, and no figures may pass for a key."""
    return name.lower() if name.lower().startswith("deaths_") else f"{name}_value" if name in KEY_ROLES else name


def _apply_choices(block: Block, figures: list[Figures], reading: Reading, unnamed: set[int]) -> list[Figures]:
    for role, wanted in reading.columns.items():
        if role in (*KEY_ROLES, "cause"):
            continue
        found = [each for each in figures if wanted in (each.name, each.heading)] or [
            each
            for each in figures
            if any(same_name(wanted, text) for text in (each.name, each.heading, each.meaning.rest, *each.levels))
            or (id(each) in unnamed and words(wanted) == "value")
        ]
        for each in found:
            reading.used.add(("column", role))
            each.name, each.chosen = each.name if role == "value" else role, True
        if role == "value" and found:
            reading.accounted += [
                origin.address(each.column.place, block.rows) for each in figures if each not in found
            ]
            figures = found
    return figures


def _settle_rivals(figures: list[Figures], block: Block, reading: Reading) -> list[Figures]:
    """Of two columns for one measure, the plainest name or else the first wins; the other keeps its heading."""
    best: dict[object, Figures] = {}
    copies = set()
    for each in sorted(figures, key=lambda each: (not each.chosen, words(each.heading) != words(each.name))):
        winner = best.setdefault(each.slot, each)
        if winner is each:
            continue
        if each.name == "lx" and words(each.heading) == words(winner.heading):
            each.name = "Lx"
        elif words(each.heading) == words(winner.heading):
            if (as_text(each.column.cells) != as_text(winner.column.cells)).any() or each.column is winner.column:
                raise InputError(
                    f"{block.source} has two columns headed {each.heading!r}, which differ. Name one with "
                    f"--layout {each.column.letter}=NAME, or leave it out with --layout {each.column.letter}=ignore."
                )
            copies.add(each)
            reading.leave_out(origin.address(each.column.place, block.rows), "Columns given twice were read once.")
        else:
            parts = [text for text in each.levels if text and not understand(text).facets] or [each.heading]
            own = " ".join(parts) if " ".join(parts) != each.name else f"original_{each.name}"
            obvious = winner.chosen or words(winner.heading) == words(winner.name)
            if each.name in vocabulary.MEASURES.values() and not obvious and len(each.facets) < 2:
                first, second = (re.sub(r" \d{4}$", "", rival.heading) for rival in (winner, each))
                reading.notes.add(f"{first!r} was used as {each.name}, and not {second!r}; --column can change that.")
            each.name = own
    return [each for each in figures if each not in copies]


def _life_table_letters(figures: list[Figures]) -> None:
    """Away from a life table, actuaries write Dx and Ex for deaths and exposure."""
    letters = [re.sub(r"[\W_]", "", each.levels[-1]) for each in figures]
    # Beside commutation columns, Mx is no death rate and ax is an annuity.
    if {"Dx", "Nx", "Mx", "lx"} <= set(letters):
        for each, letter in zip(figures, letters, strict=True):
            each.name = f"actuarial {letter}" if letter in ("Dx", "Mx", "Ax", "ax") else each.name
    names = Counter(each.name for each in figures)
    if names["dx"] and names["ex"] and not names.keys() & {"lx", "qx", "Lx", "Tx"}:
        for each in figures:
            each.name = {"dx": "deaths", "ex": "exposure"}.get(each.name, each.name)
    for each in figures:
        # A lone "Lx" that starts at the radix is lx with a capital.
        if each.name == "Lx" and not names["lx"] and re.fullmatch(r"1[0 ,.]*", str(each.column.cells[0])):
            each.name = "lx"


def _drop_shared_words(figures: list[Figures], reading: Reading) -> None:
    """A heading that spans all the figures is a title: "Resident population of Spain" above the years."""
    if len(figures) > 1 and len({each.meaning.rest for each in figures}) == 1 and figures[0].meaning.rest:
        title = understand_title(figures[0].meaning.rest)
        axes = {word for word in words(figures[0].meaning.rest).split() if len(word) > 3} <= vocabulary.KEYS.keys()
        for each in figures:
            if title.measure or each.meaning.measure or (axes and understand(each.meaning.rest.split()[0]).key):
                reading.notes.add(f"{each.meaning.rest!r} heads every column, and was taken as a title.")
                each.meaning = combined([replace(title, facets={}), replace(each.meaning, rest="")])


def _as_told(figures: list[Figures], block: Block, unnamed: set[int]) -> None:
    told = block.told
    if "measure" in told:
        named = [each for each in figures if id(each) in unnamed] or figures
        if len({each.name for each in named}) > 1 and not unnamed:
            raise InputError(f"{block.source} has several measures. Name each column's with --layout LETTER=MEASURE.")
        for each in named:
            each.name, each.chosen = understand(told["measure"]).measure or told["measure"], True
    stated = Meaning(unit=told.get("unit"), per=float(told.get("per", 0)), reference_date=told.get("date"))
    for each in figures:
        each.meaning = combined([each.meaning, stated])


def _add_titled_keys(block: Block, roles: Roles, across: list[str], title: Meaning, reading: Reading) -> None:
    for role, label in (("sex", title.facets.get("sex")), ("period", block.period)):
        if label and role not in (*roles.keys, *across):
            reading.places.append((block.source, "title"))
            roles.keys[role] = replace(block.constant("title", label, implied=True), place=len(reading.places))
            if not reading.several_tables:
                reading.notes.add(f"The {role} in {block.source} was taken as {label}, from its title.")


def name_figures(block: Block, roles: Roles, reading: Reading) -> list[Figures]:
    figures = _by_indicator(block, roles, reading)
    for each in figures:
        each.meaning, whole = combined([understand(text) for text in each.levels if text]), understand(each.heading)
        # A long heading may just be wrapped: "Population on" above "1 January".
        if (each.meaning.rest or "month" in each.meaning.facets) and whole.measure and not (whole.rest or whole.facets):
            each.meaning = whole
    title = _title(block, roles)
    # In a table of men, "Total males" does not make the other columns those of both sexes.
    if {parse_sex(each.meaning.facets.get("sex", "")) for each in figures} == {None, title.facets.get("sex", "")}:
        for each in figures:
            each.meaning = replace(each.meaning, facets={x: y for x, y in each.meaning.facets.items() if x != "sex"})
    figures, across = read_across(block, figures, roles, reading)
    _drop_shared_words(figures, reading)

    keyed = replace(roles, keys=roles.keys | dict.fromkeys(across, roles.figures[0]))
    fallback = _unnamed_measure(block, keyed, title, reading)
    if any(each.meaning.measure == fallback for each in figures) or (title.per and fallback in vocabulary.COUNTS):
        fallback = None
    unnamed = {id(each) for each in figures if not each.meaning.measure and not each.meaning.rest}
    for each in figures:
        each.name = _name(each, across, fallback, not (across or reading.several_tables or "age" in roles.keys))
        # A title's "per 1,000" is of the measure that it names, not of every column.
        own = each.meaning.measure
        applies = (len(figures) == 1 or id(each) in unnamed) if own is None else _RATE.get(own, own) == title.measure
        each.meaning = combined([replace(title, measure=None, per=title.per if applies else None), each.meaning])
    if fallback and any(each.name == fallback for each in figures) and "measure" not in block.told:
        clue = "title" if title.measure else "name"
        reading.notes.add(f"The figures in {block.file} were taken as {fallback}, from its {clue}.")
    _add_titled_keys(block, roles, across, title, reading)
    _life_table_letters(figures)
    _as_told(figures, block, unnamed)
    for each in figures:
        each.name = _safe_name(each.name)
    figures = _apply_choices(block, figures, reading, unnamed)
    return _settle_rivals(figures, block, reading)
