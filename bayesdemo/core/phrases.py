"""Numbers and names as a person would write them."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayesdemo.core.summary import TOTAL
from bayesdemo.io.vocabulary import UNIT_SIZES

_SCALES = ((1e9, " billion"), (1e6, " million"))
_DIGITS = 3
_MOST_DIGITS = 7


def number(value: float, digits: int = _DIGITS, *, unit: str = "") -> str:
    """8,123,456 is "8.12 million", and so is 8,123 thousands; 12,345 stays whole; 0.012345 is "0.0123"."""
    if not math.isfinite(value):
        return "undefined"
    value *= UNIT_SIZES.get(unit, 1)
    scale, word = next(((scale, word) for scale, word in _SCALES if abs(value) >= scale), (1.0, ""))
    magnitude = math.floor(math.log10(abs(value) / scale)) if value else digits
    return f"{value / scale:,.{max(0, digits - 1 - magnitude)}f}{word}{'%' if unit == '%' else ''}"


def interval(draws: xr.DataArray | np.ndarray, level: float = 95, *, unit: str = "") -> str:
    """The median and interval of one quantity, with digits enough to tell the bounds apart."""
    low, median, high = np.quantile(np.asarray(draws, dtype=float), [0.5 - level / 200, 0.5, 0.5 + level / 200])
    needed = math.ceil(math.log10(abs(median) / (high - low))) + 2 if median and 0 < high - low < math.inf else 0
    digits = min(max(_DIGITS, needed), _MOST_DIGITS)
    middle, lower, upper = (number(value, digits, unit=unit) for value in (median, low, high))
    return f"{middle} ({level:g}% interval {lower} to {upper})"


def chance(probability: float) -> str:
    """A few thousand draws cannot tell a small chance from none, so neither 0% nor 100% is ever said."""
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def title_of(variable: xr.DataArray) -> str:
    name = str(variable.attrs.get("long_name") or str(variable.name).replace("_", " "))
    return name[:1].upper() + name[1:]


def unit_of(variable: xr.DataArray) -> str:
    return str(variable.attrs.get("units", ""))


def shown(variable: xr.DataArray) -> tuple[float, str]:
    """What to multiply a variable by for a reader, and the unit that it is then in: a share is shown in per cent."""
    return (100.0, "%") if variable.attrs.get("share") else (1.0, unit_of(variable))


def in_sentence(title: str) -> str:
    """A title, for the middle of a sentence. An abbreviation keeps its capitals."""
    return title if title[:2].isupper() else title[:1].lower() + title[1:]


def listed(names: Iterable[object]) -> str:
    *most, last = map(str, names)
    return f"{', '.join(most)} and {last}" if most else last


def span_of(times: np.ndarray) -> str:
    return f"{times[0]} to {times[-1]}" if len(times) > 1 else str(times[0])


def with_unit(label: str, variable: xr.DataArray) -> str:
    return f"{label} ({unit})" if (unit := unit_of(variable)) else label


def cell_name(title: str, sex: str | None, age: int | str | None) -> str:
    """Such as "Population, female, age 65"; a total goes without saying."""
    parts = [title]
    if sex not in (None, TOTAL):
        parts.append(str(sex))
    if age not in (None, TOTAL):
        parts.append(f"age {age}")
    return ", ".join(parts)
