"""--where and --by: finding the column that the user means, and the rows."""

import numpy as np

from bayesdemo.errors import InputError
from bayesdemo.io.cells.sheets import Block, Column
from bayesdemo.io.layout.keys import Key, means
from bayesdemo.io.layout.roles import Roles, is_called
from bayesdemo.io.request import Reading
from bayesdemo.io.text import distinct, flag, listing, matches
from bayesdemo.io.vocabulary.headings import is_place, same_name, understand


def _label_column(wanted: str, roles: Roles) -> str | None:
    named = [name for name, column in roles.labels.items() if same_name(wanted, name) or is_called(column, wanted)]
    return wanted if wanted in named else next(iter(named), None)


def _place_column(wanted: str, values: list[str], roles: Roles) -> str | None:
    """Files call the country by many names, so any column of places serves: first the one that has the value."""
    places = [name for name in roles.labels if is_place(name) and is_place(wanted)]
    holding = (name for name in places if any(matches(x, distinct(roles.labels[name].cells)[1]).any() for x in values))
    return next(holding, next(iter(places), None))


def _key_role(wanted: str, keys: dict[str, Column | None]) -> str | None:
    for role, column in keys.items():
        if column and is_called(column, wanted):
            return role
    key = understand(wanted).key
    key = "period" if key in ("year", "time") else key
    return key if key in keys else None


def _chosen(name: str, labels: list[str], found: dict[str, np.ndarray], reading: Reading) -> np.ndarray:
    reading.offered.setdefault(name, []).extend(labels)
    reading.matched.update((name, value) for value, hits in found.items() if hits.any())
    return np.any([*found.values(), np.zeros(len(labels), dtype=bool)], axis=0)


def select_by_labels(block: Block, roles: Roles, reading: Reading) -> None:
    """Done first, so that the rest of a large file is never parsed."""
    for name, values in reading.where.items():
        if label := _label_column(name, roles) or _place_column(name, values, roles):
            codes, labels = distinct(roles.labels[label].cells)
            block.keep(_chosen(name, labels, {value: matches(value, labels) for value in values}, reading)[codes])
    for option, name in reading.apart.items():
        if label := _label_column(name, roles):
            reading.kept_apart[option] = label


def select_by_keys(keys: dict[str, Key], roles: Roles, size: int, reading: Reading) -> np.ndarray:
    columns = {role: roles.keys.get(role) for role in keys}
    kept = np.ones(size, dtype=bool)
    for name, values in reading.where.items():
        if not _label_column(name, roles) and (role := _key_role(name, columns)):
            key = keys[role]
            found = {
                value: matches(value, key.labels) | np.array([means(role, value, meaning) for meaning in key.meanings])
                for value in values
            }
            kept &= _chosen(name, key.labels, found, reading)[key.codes]
    if "by" in reading.apart and (role := _key_role(reading.apart["by"], columns)) in ("sex", "age", "period"):
        reading.kept_apart.setdefault("by", role)
    return kept


def check_selection(reading: Reading) -> None:
    """Refuse an option that found nothing: ignoring it would give a result for other data than were meant."""
    columns = f"The columns are {listing(dict.fromkeys(reading.headings), 20)}."
    for name, values in reading.where.items():
        for value in values:
            if name in reading.offered and (name, value) not in reading.matched:
                offered = list(dict.fromkeys(reading.offered[name]))
                near = [label for label in offered if value.casefold()[:4] in label.casefold()]
                raise InputError(
                    f"--where {name}={value}: no row has that value. "
                    f"Choose from: {listing(dict.fromkeys([*near[:5], *offered]), 12)}."
                )
    if not reading.offered.keys() >= reading.where.keys() and reading.rows_found:
        name = next(name for name in reading.where if name not in reading.offered)
        raise InputError(f"--where {name}: there is no such column of labels. {columns}")
    if not reading.rows_found:
        raise InputError("No row meets all the --where conditions together. Leave one out.")
    for role, name in reading.columns.items():
        if ("column", role) not in reading.used:
            raise InputError(f"--column {role}={name}: there is no column {name!r}. {columns}")
    for option in reading.apart.keys() - reading.kept_apart.keys():
        across = flag("layout", f"across={reading.apart[option]}")
        raise InputError(
            f"--{option} {reading.apart[option]}: there is no such column of labels. {columns} "
            f"If each has columns of its own, add {across}."
        )
