"""What each column of a block is for: a key such as the year, a label such as the country, or figures."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.errors import InputError
from bayesdemo.io import vocabulary
from bayesdemo.io.cells.sheets import Block, Column
from bayesdemo.io.request import Reading
from bayesdemo.io.text import as_text, distinct, flag, group_numbers, listing, text_of
from bayesdemo.io.vocabulary import KEY_ROLES
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.headings import is_place, is_remark, margin, names_things, parse_sex, same_name, understand
from bayesdemo.io.vocabulary.numbers import is_missing, is_number
from bayesdemo.io.vocabulary.periods import NOT_WEEKS, WEEK, is_month, is_period, parse_part_of_year
from bayesdemo.io.vocabulary.spelling import words

# A column is judged on this many of its cells, and is what this share of them are.
CELLS_JUDGED, MOST = 400, 0.7
MONTH_NUMBERS = {str(month) for month in range(1, 13)}
_SUMMARIES = vocabulary.pattern("ages.summaries")
_EXPONENT = re.compile(r"\d(?:\.\d+)?[eE][-+]?\d+")


@dataclass
class Roles:
    """`keys` has "period" for a whole period, and "month" or "quarter" for a part of the year beside it."""

    keys: dict[str, Column] = field(default_factory=dict)
    labels: dict[str, Column] = field(default_factory=dict)
    figures: list[Column] = field(default_factory=list)


def is_called(column: Column, wanted: str) -> bool:
    return any(same_name(wanted, text) for text in (column.heading, *column.levels))


def _sample(column: Column) -> list[str]:
    """Distinct cells from the whole length of a column, without the missing ones."""
    cells = column.cells[column.cells != ""] if column.cells.dtype == object else column.cells
    spread = cells[np.linspace(0, len(cells) - 1, min(len(cells), CELLS_JUDGED)).astype(int)]
    return [text for text in distinct(spread)[1] if not is_missing(text)]


def _mostly(verdicts: list[bool]) -> bool:
    return bool(verdicts) and sum(verdicts) >= MOST * len(verdicts)


def _without_margins(labels: list[str]) -> list[str]:
    return [label for label in labels if parse_age(label) not in ("total", "unknown")]


def _holds_numbers(column: Column) -> bool:
    if column.cells.dtype != object:
        return True
    labels = _sample(column)
    codes = any(re.fullmatch(r"0\d+", label) for label in labels)
    return not codes and 2 * sum(map(is_number, labels)) >= len(labels)


def _stated_key(column: Column) -> str | None:
    """The key that a heading names. "Sex" above "Male" heads figures; "Time" above "Country" heads neither."""
    texts = [text for text in column.levels if text]
    meanings = [understand(text) for text in texts]
    if not texts or meanings[-1].key:
        return meanings[-1].key if texts else None
    if any(meaning.facets for meaning in meanings) or names_things(texts[-1]):
        return None
    return next((meaning.key for meaning in reversed(meanings) if meaning.key), None)


def _names_the_headings(column: Column, stated: str, block: Block) -> bool:
    """In the corner of a table, "Year" may describe the headings beside it and not the cells below."""
    facet = "period" if stated in ("year", "time") else stated
    across = sum(facet in facets_of(other) for other in block.columns) > 1
    return across and stated != "sex" and all(understand(x).measure or understand(x).rest for x in _sample(column))


def _check_twins(block: Block, chosen: Column, other: Column) -> None:
    """Two tables side by side can be read as one only if their rows agree. Neighbours are a code and its label."""
    if any({id(left), id(right)} == {id(chosen), id(other)} for left, right in pairwise(block.columns)):
        return
    differs = as_text(chosen.cells) != as_text(other.cells)
    if not other.implied and words(chosen.levels[-1]) == words(other.levels[-1]) != "" and differs.any():
        before = block.columns[max(map(block.columns.index, (chosen, other))) - 1]
        raise InputError(
            f"{block.source}, row {block.rows[differs.argmax()]}: the two columns headed {other.levels[-1]!r} differ. "
            f"If two tables stand side by side, read one at a time: --layout columns=A-{before.letter}"
        )


def _time_role(column: Column, stated: str) -> str:
    """A column headed "month" may hold "2003-02" or "February"; one headed "period" likewise."""
    labels = _without_margins(_sample(column))
    if labels and 2 * sum(parse_part_of_year(label) is not None for label in labels) > len(labels):
        return "quarter" if stated == "quarter" else "month"
    return "period" if labels or stated in ("year", "time") else "month"


def _fineness(column: Column) -> int:
    return len(distinct(column.cells)[1])


def _meaning(label: str, role: str) -> object:
    age = parse_age(label) if role == "age" else None
    return parse_sex(label) if role == "sex" else age.lower if isinstance(age, AgeGroup) else age


def _legibility(column: Column, role: str) -> float:
    """The share of sexes or ages understood: of a code and its label, either may be plainer."""
    labels = _sample(column) if role in ("sex", "age") else []
    understood = [_meaning(label, role) is not None for label in labels]
    return sum(understood) / max(len(labels), 1)


def _check_rivals(block: Block, role: str, chosen: Column, other: Column, reading: Reading) -> None:
    """Two columns may each be the age, or the year, and say different things."""
    samples = [[text_of(cell) for cell in column.cells[:CELLS_JUDGED]] for column in (chosen, other)]
    if role == "period":
        meanings: list[list] = [[label if re.fullmatch(r"\d{4}", label) else None for label in x] for x in samples]
    else:
        meanings = [[_meaning(label, role) for label in labels] for labels in samples]
    if None not in meanings[0] + meanings[1] and meanings[0] != meanings[1]:
        key = "year" if role == "period" else role
        options = " or ".join(flag("column", f"{key}={column.heading}") for column in (chosen, other))
        reading.doubt(
            f"{block.source}: the {key} could be in {chosen.heading!r} or in {other.heading!r}, which differ.",
            f"Add {options}.",
            "The first was used.",
        )


def _without_exponents(column: Column) -> None:
    """Programs that write every number as 1.5E+01 do so with ages and years too."""
    if any(_EXPONENT.fullmatch(label) for label in _sample(column)):
        codes, labels = distinct(column.cells)
        plain = [text_of(float(label)) if _EXPONENT.fullmatch(label) else label for label in labels]
        column.cells = np.array(plain, dtype=object)[codes]


def _named_keys(block: Block, reading: Reading) -> tuple[dict[str, Column], list[Column]]:
    """The key columns, and those passed over because another says the same thing better."""
    offers: dict[str, list[tuple[tuple[int, bool, float, bool, int], Column]]] = {}
    for position, column in enumerate(block.columns):
        asked = [role for role, name in reading.columns.items() if is_called(column, name)]
        stated = column.told or (asked[0] if asked else _stated_key(column))
        chosen = bool(column.told) + bool(asked) + (column.heading in reading.columns.values())
        if stated is None or stated not in KEY_ROLES or (not chosen and _names_the_headings(column, stated, block)):
            continue
        reading.used.update(("column", role) for role in asked)
        _without_exponents(column)
        role = _time_role(column, stated) if stated in KEY_ROLES[:4] else stated
        detail = _fineness(column) if role == "period" else _legibility(column, role)
        merit = (chosen, not column.implied, detail, words(column.heading) == stated, -position)
        offers.setdefault(role, []).append((merit, column))
    keys = {role: max(offered, key=lambda offer: offer[0])[1] for role, offered in offers.items()}
    for role, offered in offers.items():
        best = max(merit for merit, _ in offered)
        for merit, column in offered if len(offered) > 1 and not best[0] else ():
            _check_twins(block, keys[role], column)
            if column is not keys[role] and merit[1] and not best[3] and role in ("sex", "age", "period"):
                _check_rivals(block, role, keys[role], column, reading)
    if "month" in keys:
        keys.pop("quarter", None)
    return keys, [column for offered in offers.values() for _, column in offered if column not in keys.values()]


def _evident_key(column: Column, first: bool, across: set[str]) -> str | None:
    """The key that a column with an unknown heading holds, to judge by its cells."""
    if understand(column.heading).measure or is_remark(column.heading):
        return None
    labels = _sample(column)
    if (
        all(re.fullmatch(r"-?\d+(\.\d{1,3})?", label) for label in labels)
        and not first
        and words(column.heading) != "x"
    ):
        return None
    labels = _without_margins(labels)
    numeric = all(map(is_number, labels))
    if not labels:
        return None
    sexes = {parse_sex(label) for label in labels}
    if not numeric and None not in sexes and sexes & {"female", "male"} and (len(labels) > 1 or len(labels[0]) > 1):
        return "sex"
    if _mostly([is_period(label) for label in labels]) and (first or not numeric) and not names_things(column.heading):
        return "period"
    if not numeric and len(labels) > 3 and _mostly([is_month(label) for label in labels]):
        return "month"
    if not column.heading and set(labels) == MONTH_NUMBERS and len(column.cells) > len(labels):
        return "month"
    ages = [parse_age(label) for label in labels]
    stated = any(isinstance(age, AgeGroup) and not np.isnan(age.width) for age in ages)
    bare = words(column.heading) == "x" or (not column.heading and first and "age" not in across)
    return "age" if _mostly([isinstance(age, AgeGroup) for age in ages]) and (stated or bare) else None


def _hinted_key(column: Column, block: Block, roles: Roles) -> str | None:
    """A key named among other words, as in "month_death", if its cells bear that out and the rows need it."""
    text = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.heading))
    named = {vocabulary.KEYS.get(word) for word in text.split()}
    of_births = any(understand(other.heading).measure == "births" for other in block.columns)
    if not named & {"year", "month", "sex", "age"} or _SUMMARIES.search(text) or ("birth" in text and not of_births):
        return None
    labels = [label for label in _sample(column) if not margin(label)]
    tests = {
        "period": "year" in named and all(map(is_period, labels)),
        "month": "month" in named and "period" in roles.keys and all(map(parse_part_of_year, labels)),
        "sex": "sex" in named and all(label in ("0", "1", "2", "9") or parse_sex(label) for label in labels),
        "age": "age" in named and _mostly([isinstance(parse_age(label), AgeGroup) for label in labels]),
    }
    return next((key for key in tests if tests[key] and len(labels) > 1 and _needs_more(block, roles, column)), None)


def _needs_more(block: Block, roles: Roles, column: Column) -> bool:
    """Whether some rows agree in every key and label but this column."""
    others = [c for c in block.columns if c in roles.keys.values() or (c is not column and not _is_numeric(c))]
    return group_numbers((other.cells for other in others), len(block.rows)).max() + 1 < len(block.rows)


def _is_numeric(column: Column) -> bool:
    return _holds_numbers(column) and not is_place(column.heading)


def _refuse_weeks(block: Block, reading: Reading) -> None:
    for column in block.columns:
        numbered = understand(column.heading).key == "week" and _fineness(column) > 1
        dated = any(WEEK.match(text_of(text)) for text in (*column.levels, *column.cells[:1]))
        chosen = any(is_called(column, name) for name in (*reading.where, *reading.apart.values()))
        if (numbered or dated) and not chosen and not column.told and not _has_longer_periods(column, reading):
            raise InputError(f"{block.source} holds weekly data (column {column.heading!r}). {NOT_WEEKS}")


def _has_longer_periods(column: Column, reading: Reading) -> bool:
    """Whether --where may choose years or months from a column that also lists weeks."""
    return bool(reading.where) and any(map(is_period, _sample(column)))


def _is_row_number(column: Column) -> bool:
    """The unnamed first column that pandas and R write."""
    numbers = not column.heading and all(re.fullmatch(r"\d+", label) for label in _sample(column))
    return numbers and _fineness(column) == len(column.cells)


def facets_of(column: Column) -> dict[str, str]:
    return {facet: label for text in column.levels for facet, label in understand(text).facets.items()}


def _add_evident_keys(block: Block, roles: Roles, others: list[Column], reading: Reading) -> None:
    stated = Counter(facet for column in others for facet in facets_of(column))
    # One heading that looks like an age does not make the ages run across.
    across = {facet for facet, columns in stated.items() if facet != "age" or columns > 1}
    explicit = [column for column in block.columns if not column.implied and (column.letter or not column.told)]
    candidates = [column for column in others if not facets_of(column) and not column.implied and not column.told]
    # Labels before their codes, which may mislead: "Under 15 years" can have the code 15.
    for column in sorted(candidates, key=lambda column: bool(vocabulary.CODES.search(words(column.heading)))):
        first = column is explicit[0] or (not column.heading and len(explicit) > 2 and column is explicit[1])
        if any(is_called(column, name) for name in reading.columns.values()):
            continue
        key = _evident_key(column, first, across) or _hinted_key(column, block, roles)
        numbered = first and _is_row_number(column) and any(not other.implied for other in roles.keys.values())
        taken = key in roles.keys and (not roles.keys[key].implied or (key == "period" and "age" in roles.keys))
        if key and not taken and (key not in across or key == "sex") and not (numbered and roles.keys.keys() - {"sex"}):
            roles.keys[key] = column
            name = f"The column {column.heading!r}" if column.heading else "A column with no heading"
            reading.notes.add(f"{name} was read as the {key}, from labels such as {_sample(column)[0]!r}.")
        elif not numbered:
            continue
        others[:] = [other for other in others if other is not column]


def _is_figures(column: Column, reading: Reading) -> bool:
    if column.told:
        return column.told == "figures"
    if any(is_called(column, name) for role, name in reading.columns.items() if role != "cause"):
        return True
    chosen = [*reading.where, *reading.apart.values(), reading.columns.get("cause", "")]
    if column.implied or any(is_called(column, name) for name in chosen):
        return False
    meanings = [understand(text) for text in column.levels if text]
    if not meanings or names_things(column.levels[-1] or column.heading):
        return False
    understood = not any(meaning.rest for meaning in meanings)
    named = any(meaning.facets or (understood and meaning.measure) for meaning in meanings)
    # An empty "Observation value" is the label that SDMX gives to the figures beside it.
    if not named and (not understood or words(column.heading) == "observation value") and not _sample(column):
        return False
    if not _holds_numbers(column) and _mostly([bool(parse_age(label)) for label in _sample(column)]):
        return False
    return _holds_numbers(column) or (
        understood and any(m.measure or m.facets for m in meanings) and _has_digits(column)
    )


def _has_digits(column: Column) -> bool:
    """Under a measure's name, cells like "about 120" are faulty figures and not labels."""
    return any(character.isdigit() for label in _sample(column) for character in label)


def _beside_sexes(column: Column, block: Block, roles: Roles) -> bool:
    """Whether numbers between the keys and a column for each sex are figures: the rows are told apart without them."""
    across = {facet for other in block.columns for facet in facets_of(other)} - {"margin"}
    later = block.columns[block.columns.index(column) :]
    if across != {"sex"} or not roles.keys or any(key in later for key in roles.keys.values()):
        return False
    return _fineness(column) > 1 and not _needs_more(block, roles, column)


def _label_name(column: Column, taken: dict[str, Column], reading: Reading) -> str:
    texts = [text for text in column.levels if text and not understand(text).key]
    name = re.sub(r"\s*\((?:Labels?)\)$", "", texts[-1]) if texts else "indicator" if column.heading else "label"
    if words(name) in vocabulary.CAUSES or is_called(column, reading.columns.get("cause", "")):
        reading.used.add(("column", "cause"))
        name = "cause"
    while name in taken or name in KEY_ROLES:
        name += "_label"
    return name


def assign_roles(block: Block, reading: Reading) -> Roles:
    reading.headings += [column.heading for column in block.columns if column.heading and not column.implied]
    _refuse_weeks(block, reading)
    keys, spare = _named_keys(block, reading)
    roles = Roles(keys)
    others = [column for column in block.columns if column not in (*keys.values(), *spare)]
    _add_evident_keys(block, roles, others, reading)

    is_figures = [_is_figures(column, reading) for column in others]
    # In a table with years or ages across, what stands to their left labels the rows, even if it is a number.
    faceted = [at for at, column in enumerate(others) if is_figures[at] and facets_of(column).keys() - {"margin"}]
    # So do the codes that repeat to the left of a long table's "Value".
    value = next((at for at, column in enumerate(others) if words(column.heading) in vocabulary.VALUE_COLUMNS), 0)
    for at, column in enumerate(others):
        asked = column.told or any(is_called(column, name) for name in reading.columns.values())
        left = (len(faceted) > 1 and at < faceted[0]) or (at < value and 2 * _fineness(column) <= len(block.rows))
        stub = left and not _beside_sexes(column, block, roles) and bool(understand(column.heading).rest) and not asked
        if is_figures[at] and not stub:
            roles.figures.append(column)
        elif (not column.heading and any(is_figures[:at])) or (
            "period" in facets_of(column) and len(faceted) > 1 and at > faceted[0] and not column.told
        ):
            _note_unnamed(block, column, reading)
        else:
            roles.labels[_label_name(column, roles.labels, reading)] = column
    wanted = [
        name for name in (*reading.where, *reading.apart.values()) if not any(is_called(c, name) for c in keys.values())
    ]
    for column in spare:
        if any(is_called(column, name) for name in wanted) and not column.implied:
            roles.labels.setdefault(column.heading, column)
    if not roles.figures:
        raise InputError(
            f"{block.source} has no column of figures. Its columns are {listing(reading.headings, 20)}. "
            "If one of them holds the figures, name it with --column value=NAME."
        )
    return roles


def _note_unnamed(block: Block, column: Column, reading: Reading) -> None:
    labels = _sample(column)
    if any(map(is_number, labels)):
        row = block.rows[np.flatnonzero(column.cells != "")[0]] if column.cells.dtype == object else block.rows[0]
        problem = f"is not a number, as those under {column.heading!r} should be" if column.heading else ""
        label = next((label for label in labels if is_number(label) != bool(problem)), labels[0])
        raise InputError(
            f"{block.source}, row {row}: {label!r} {problem or 'is in a column with no heading'}. Name the column "
            f"with --layout {column.letter}=NAME, or leave it out with --layout {column.letter}=ignore."
        )
    if labels:
        reading.notes.add("Columns of text beside the figures, with no heading of their own, were left out as flags.")
