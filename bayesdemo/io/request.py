"""What the user asked of a reading, and what the stages learn on the way."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bayesdemo.errors import InputError, Notes, check_choice
from bayesdemo.io import origin
from bayesdemo.io.text import listing, text_of
from bayesdemo.io.vocabulary import KEY_ROLES, MEASURES
from bayesdemo.io.vocabulary.numbers import DecimalMark
from bayesdemo.io.vocabulary.periods import DateOrder
from bayesdemo.io.vocabulary.spelling import words

ROLES = (*KEY_ROLES, "cause", "value", *dict.fromkeys(MEASURES.values()))


@dataclass
class Reading:
    where: Mapping[str, list[str]] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    apart: Mapping[str, str] = field(default_factory=dict)  # the columns named by "by" and "regions"
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    sheets: list[str] = field(default_factory=list)
    labels: Mapping[str, str] = field(default_factory=dict)
    corrections: Mapping[str, str] = field(default_factory=dict)  # of the layout
    anyway: bool = False
    of_files: bool = True  # and not of a DataFrame

    notes: Notes = field(default_factory=Notes)
    several_tables: bool = False
    layouts: list[list[str]] = field(default_factory=list)  # in words, for each table
    places: origin.Places = field(default_factory=list)
    accounted: list[np.ndarray] = field(default_factory=list)  # the addresses of figures that were left out
    headings: list[str] = field(default_factory=list)
    used: set[tuple[str, str]] = field(default_factory=set)  # (option, its name) that found something
    offered: dict[str, list[str]] = field(default_factory=dict)  # the labels that each `where` could choose from
    matched: set[tuple[str, str]] = field(default_factory=set)
    kept_apart: dict[str, str] = field(default_factory=dict)  # what `apart` was found to name
    limits: dict[str, int] = field(default_factory=dict)  # below which counts are suppressed, by column
    rows_found: bool = False
    implied: set[str] = field(default_factory=set)
    reference_dates: set[str] = field(default_factory=set)

    @classmethod
    def asked(
        cls,
        where: Mapping[str, object] | None,
        columns: Mapping[str, str] | None,
        by: str | None,
        regions: str | None,
        decimal: DecimalMark | None,
        date_order: DateOrder | None,
    ) -> Self:
        if decimal is not None:
            check_choice("decimal mark", decimal, (".", ","))
        if date_order is not None:
            check_choice("date order", date_order, ("dmy", "mdy"))
        conditions = {str(name): texts(value) for name, value in (where or {}).items()}
        roles = {_role(role): str(name) for role, name in (columns or {}).items()}
        if len(set(roles.values())) < len(roles):
            raise InputError(f"--column gives one column two roles: {listing(f'{r}={n}' for r, n in roles.items())}.")
        apart = {option: name for option, name in (("by", by), ("regions", regions)) if name}
        return cls(conditions, roles, apart, decimal, date_order)

    def told(self, source: str, tab: str = "") -> dict[str, str]:
        """The corrections of a sheet's layout: those for all, and those written as "SHEET:part" or "FILE:part"."""
        names, found = ("", tab.casefold(), source.partition(", sheet ")[0].casefold()), {}
        for given in sorted(self.corrections, key=lambda given: ":" in given):
            name, _, part = given.rpartition(":")
            if name.casefold() in names:
                found[part] = self.corrections[given]
                self.used.add(("layout", given))
        return found

    def leave_out(self, addresses: np.ndarray, note: str) -> None:
        """The one way for figures to be dropped: the audit refuses a reading that loses any other."""
        self.accounted.append(np.ravel(addresses))
        self.notes.add(note)

    def doubt(self, problem: str, fix: str, outcome: str = "It was read all the same.") -> None:
        """Refuse a reading that may be wrong, unless the user has taken the risk."""
        if not self.anyway:
            raise InputError(f"{problem} {fix} To go on regardless, add --read-anyway.")
        self.notes.warn(f"{problem} {outcome}")


def texts(value: object) -> list[str]:
    """An option's one value, or several."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [text_of(each) for each in value] if several and isinstance(value, Iterable) else [text_of(value)]


def rows_named(part: str, value: str, rows: np.ndarray) -> np.ndarray:
    """Which of these row numbers lie in "5-40", "5-" or "3,7-9"."""
    ranges = [re.fullmatch(r"\s*(\d{1,9})(-(\d{0,9}))?\s*", each) for each in value.split(",")]
    if not all(ranges):
        raise InputError(f"--layout {part}={value}: give row numbers, such as 4, 5-40 or 3,7-9.")
    ends = [(int(each[1]), int(each[3] or 2**32) if each[2] else int(each[1])) for each in ranges if each]
    return np.any([(rows >= first) & (rows <= last) for first, last in ends], axis=0)


def _role(name: str) -> str:
    known = next((role for role in (name, name.lower()) if role in ROLES), MEASURES.get(words(name).replace(" ", "")))
    if known is None and not name.lower().startswith("deaths_"):
        check_choice("role for --column", name, ROLES)
    return known or name.lower()
