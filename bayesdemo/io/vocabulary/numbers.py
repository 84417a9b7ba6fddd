"""Numbers as people write them: decimal commas, separators between thousands, flags, and marks for what is missing."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np
import pandas as pd

from bayesdemo.io.vocabulary.spelling import LONGEST_LABEL

type DecimalMark = Literal[".", ","]

DASHES = frozenset({"-", "–", "—", "−", "―"})
MISSING = DASHES | {
    *("", ":", ".", "..", "...", "....", ".....", "......", "--", "---", "/", "x", "х", "*", "?", "na", "n/a", "n.a."),
    *("n.a", "nan", "null", "none", "<na>", "#n/a", "#na", "#nv", "#н/д", "nd", "n.d.", "n/d", "н/д", "н.д.", "k.a."),
    *("missing", "suppressed", "unreliable", "not available", "not applicable", "[x]", "[z]", "[c]", "(x)", "(na)"),
    *("confidential", "..c", "np", "(s)", "(d)", "***", "·", "•", "[u]", "[w]", "n.p."),
}
# This many telling cells settle which mark a table uses; the rest are then held to it.
VOTES = 200
# Beside "987", "1.234" read as a fraction would be a jump of over a hundredfold; beside "2" it would be none.
JUMP, NO_JUMP = 100, 10

# Eurostat's and INSEE's letters. "k" and "m" are not among them, as they may mean thousands and millions.
_FLAG = re.compile(
    r"(?<=[\d:])(?:\s+[bcdefinprsuz]{1,4}|(?<=:)\s*[a-z@]{1,4}|[per]|\s*\([a-z]{1,2}\)|\s*\[[a-z ]+\]|\s*\*+)$"
)
_SUPERSCRIPT = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]+[)⁾]?$")
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def _number_pattern(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


@dataclass
class Numbers:
    values: np.ndarray
    unreadable: np.ndarray
    worded: np.ndarray  # the cells that are more than a plain number
    flags: Counter[str]
    marks: Counter[str]  # of missing values


def _split_flag(cell: str) -> tuple[str, str]:
    if _PLAIN.fullmatch(cell) or len(cell) > LONGEST_LABEL:
        return cell, ""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub("", cell)).lower().strip()
    if text in MISSING:
        return text, ""
    flag = _FLAG.search(text)
    text = text[: flag.start()] if flag else text
    return re.sub(r"^[−–-]\s?", "-", text).removesuffix("%").rstrip() or text, flag[0].strip(" ()[]") if flag else ""


def stated_limit(cell: str) -> int | None:
    """10 for "<10" and for "≤9"."""
    below = re.fullmatch(r"(<=?|≤) ?(\d{1,3})", cell)
    return int(below[2]) + (below[1] != "<") if below else None


def parse_number(cell: str, decimal: DecimalMark) -> float | None:
    """The value of one cell: NaN if it is marked as missing, None if it is not a number."""
    text, _ = _split_flag(cell)
    if text in MISSING:
        return np.nan
    match = _NUMBER[decimal].fullmatch(text)
    if not match:
        return None
    value = float((text.replace(match["gap"], "") if match["gap"] else text).replace(decimal, "."))
    return value if np.isfinite(value) else None


def is_missing(cell: object) -> bool:
    return _split_flag(cell)[0] in MISSING if isinstance(cell, str) else bool(pd.isna(cell))


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return not pd.isna(cell)
    text, _ = _split_flag(cell)
    return bool(_PLAIN.fullmatch(text) or _NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def _marked(cells: Iterable[object]) -> Iterable[str]:
    return (_split_flag(cell)[0] for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))


def evident_decimal(cells: Iterable[object]) -> DecimalMark | None:
    """The decimal mark, if some cells can be read in one way only: "0,5", "1.234.567"."""
    readings = ([mark for mark in (".", ",") if _NUMBER[mark].fullmatch(text)] for text in _marked(cells))
    votes = Counter(islice((marks[0] for marks in readings if len(marks) == 1), VOTES))
    if not votes:
        return None
    return "." if votes["."] >= votes[","] else ","


def first_ambiguous(cells: np.ndarray) -> tuple[int, DecimalMark] | None:
    """The position and the mark of the first cell like "1.234", which is a fraction or else over a thousand."""
    for cell in pd.unique(cells):
        for text in _marked([cell]):
            if match := _EITHER.fullmatch(text):
                return int((cells == cell).argmax()), "." if match[1] == "." else ","
    return None


def other_mark(mark: DecimalMark) -> DecimalMark:
    return "," if mark == "." else "."


def decimal_by_neighbours(cells: np.ndarray, mark: DecimalMark) -> DecimalMark | None:
    """Settle "1.234" by the unmarked numbers next to such cells: a series does not jump a thousandfold."""
    sizes = np.abs(parse_numbers(cells, mark).values)
    marked = np.array([isinstance(cell, str) and mark in cell for cell in cells])[sizes > 0]
    sizes = sizes[sizes > 0]
    ratios = np.where(marked[1:], sizes[:-1] / sizes[1:], sizes[1:] / sizes[:-1])[marked[1:] != marked[:-1]]
    if len(ratios) and np.median(ratios) > JUMP:
        return other_mark(mark)
    # Small counts sit beside large ones in a table by age, so the smallest ratio would prove nothing.
    return mark if len(ratios) and ratios.min() > 1 / NO_JUMP and ratios.max() < NO_JUMP and _level(sizes) else None


def _level(sizes: np.ndarray) -> bool:
    return bool(sizes.max() < NO_JUMP * sizes.min())


def _plain_numbers(cells: np.ndarray, decimal: DecimalMark) -> np.ndarray:
    """Most cells are digits alone, and are converted all at once. The others are NaN."""
    texts = pd.Series([cell if type(cell) is str else "" for cell in cells.tolist()], dtype="str")
    plain = texts.str.fullmatch(_PLAIN.pattern if decimal == "." else "-?[0-9]+").to_numpy(dtype=bool)
    values = np.full(len(cells), np.nan)
    values[plain] = cells[plain].astype(float)
    return values


def parse_numbers(cells: np.ndarray, decimal: DecimalMark, *, dash_is_zero: bool = False) -> Numbers:
    if cells.dtype != object:
        values = cells.astype(float)
        return Numbers(values, np.isinf(values), np.zeros(len(cells), dtype=bool), Counter(), Counter())
    codes, uniques = pd.factorize(cells, use_na_sentinel=False)
    counts = np.bincount(codes, minlength=len(uniques))
    values = _plain_numbers(uniques, decimal)
    worded = np.isnan(values)
    flags: Counter[str] = Counter()
    marks: Counter[str] = Counter()
    for code, cell in zip(np.flatnonzero(worded), uniques[worded], strict=True):
        if not isinstance(cell, str):
            values[code] = float(cell)
            continue
        value = (
            0.0 if dash_is_zero and cell in DASHES else np.nan if stated_limit(cell) else parse_number(cell, decimal)
        )
        values[code] = np.inf if value is None else value
        if value is not None and np.isnan(value):
            marks[cell] += counts[code]
        elif flag := _split_flag(cell)[1]:
            flags[flag] += counts[code]
    return Numbers(values[codes], np.isinf(values)[codes], worded[codes], flags, marks)
