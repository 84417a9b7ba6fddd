"""The words that statistical offices use, and the labels and numbers made of them.

The words are data: one file a language in languages/, and any files that BAYESDEMO_LANGUAGES names.
"""

import os
import re
import tomllib
from pathlib import Path

from bayesdemo.errors import InputError, check_choice
from bayesdemo.io.vocabulary.spelling import any_of, spellings

_SHIPPED = Path(__file__).parent / "languages"


def _language(path: Path) -> dict[str, str]:
    """Its lists by names such as "columns.year"; each month is a list of its own."""
    try:
        sections = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        lists = {f"{section}.{name}": text for section in sections for name, text in sections[section].items()}
        if months := lists.pop("periods.months", None):
            lists |= {f"months.{number}": text for number, text in zip(range(1, 13), months, strict=True)}
        return {name: text.strip(" \n,") for name, text in lists.items()}
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(f"Cannot read the words in {path} ({error}). {_SHIPPED / 'en.toml'} shows the form.") from None


def _all_languages() -> dict[str, str]:
    own = [Path(name).expanduser() for name in os.environ.get("BAYESDEMO_LANGUAGES", "").split(os.pathsep) if name]
    lists = _language(_SHIPPED / "en.toml")
    for path in [*sorted(set(_SHIPPED.glob("*.toml")) - {_SHIPPED / "en.toml"}), *own]:
        for name, text in _language(path).items():
            if name not in lists:
                check_choice(f"list of words in {path}:", name, lists)
            lists[name] = ",".join(filter(None, (lists[name], text)))
    return lists


LISTS = _all_languages()


def listed(*names: str) -> frozenset[str]:
    """The phrases of these lists in every language, in the form that `words` gives."""
    return spellings(",".join(LISTS[name] for name in names))


def pattern(*names: str) -> re.Pattern[str]:
    """Finds any of them as whole words."""
    return re.compile(any_of(listed(*names)))


def section(name: str) -> dict[str, str]:
    """From each phrase of a section to the name of its list."""
    lists = [full for full in LISTS if full.startswith(f"{name}.")]
    return {phrase: full.partition(".")[2] for full in lists for phrase in sorted(listed(full))}


def _unspaced(names: dict[str, str]) -> dict[str, str]:
    """So that "AgeGroup" and "age_group" are one."""
    return {phrase.replace(" ", ""): name for phrase, name in names.items()}


KEY_ROLES = ("year", "time", "month", "quarter", "sex", "age", "age_width")
KEYS = _unspaced({phrase: role for role in (*KEY_ROLES, "week") for phrase in listed(f"columns.{role}")})
PLACES = frozenset(phrase.replace(" ", "") for phrase in listed("columns.place"))
CAUSES, COHORTS, INDICATORS = listed("columns.cause"), listed("columns.cohort"), listed("columns.indicator")
UNIT_COLUMNS, MULTIPLIER_COLUMNS = listed("columns.unit"), listed("columns.multiplier")
# In a long table these head the figures, and the dimensions stand to their left.
VALUE_COLUMNS = listed("columns.value")
# Columns that describe a figure without saying whose it is.
REMARKS = pattern("columns.remark")
# Numbers in these columns name things; they do not measure them.
CODES = re.compile(
    r"(?:\b|loc|var|sex|type|parent)(?:id|code|codigo|код)$|コート$"
    r"|^(?:variant|projected|revision|day|unit mult|cause)$"
)

MEASURE_PHRASES = section("measures")
MEASURES = _unspaced(MEASURE_PHRASES)
FLOWS = frozenset({"deaths", "births", "net_migration", "immigration", "emigration"})
COUNTS = FLOWS | {"population", "exposure", "active", "cumulative_births", "cumulative_deaths"}
# Offices publish these per 1,000 or per 100,000; the models want them per person.
RATES = frozenset({"mx", "death_rate", "qx", "fertility_rate"})
UNIT_SIZES = {"persons": 1.0, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
DAYS = {"01-01": "1 January", "07-01": "1 July", "12-31": "31 December"}

TOTALS, UNKNOWNS = listed("labels.total"), listed("labels.unknown")
SEXES = _unspaced(section("sexes") | section("sex_codes") | dict.fromkeys(TOTALS, "total"))
FOOTNOTE_START = re.compile(r"\s*[©*#_]|" + pattern("text.footnotes").pattern)
