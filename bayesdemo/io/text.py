"""Cells as text, and lists and counts as a message words them."""

import re
import shlex
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]")


def clean(text: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\u00a0", " ")).strip()


def text_of(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return str(cell)


def distinct(cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code for each cell, and the text of each code: labels repeat, so each is parsed once."""
    codes, uniques = pd.factorize(cells, use_na_sentinel=False)
    return codes, [cell if type(cell) is str else text_of(cell) for cell in uniques.tolist()]


def as_text(cells: np.ndarray) -> np.ndarray:
    codes, labels = distinct(cells)
    return np.array(labels, dtype=object)[codes]


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The first few of many, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def quoted(text: str, limit: int = 60) -> str:
    return repr(text if len(text) <= limit else text[:limit] + "…")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def flag(name: str, value: str) -> str:
    """An option as it can be pasted into a shell."""
    plain = re.fullmatch(r"[\w=.,:+/-]+", value) or re.search(r'["$`\\!]', value)
    return f"--{name} {shlex.quote(value) if plain else f'"{value}"'}"


def matches(wanted: str, labels: list[str]) -> np.ndarray:
    """In any case, and by either half of "BE:Belgium", and without the dots that indent ".Alabama"."""
    wanted = clean(wanted)
    halves = ([label, label.lstrip("."), *label.split(":", 1)] for label in labels)
    return np.array([wanted.casefold() in (half.strip().casefold() for half in parts) for parts in halves], dtype=bool)


def group_numbers(columns: Iterable[np.ndarray | pd.Series], size: int) -> np.ndarray:
    """A number for each set of rows that agree in all these columns, in the order of their first rows."""
    groups = np.zeros(size, dtype=np.int64)
    for column in columns:
        codes, uniques = pd.factorize(column, use_na_sentinel=False)
        groups = pd.factorize(groups * len(uniques) + codes)[0] if len(uniques) > 1 else groups
    return groups


def follows(labels: np.ndarray | pd.Series, key: np.ndarray) -> bool:
    """Whether a column is one more name for a key, such as its code: each of its labels goes with one key only."""
    codes, uniques = pd.factorize(labels, use_na_sentinel=False)
    own = np.empty(len(uniques), dtype=key.dtype)
    own[codes] = key
    return bool((own[codes] == key).all())
