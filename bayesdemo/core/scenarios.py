"""What a user assumes about the future: a number, a table of years or "constant", read as a path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayesdemo.errors import InputError

CONSTANT = "constant"


@dataclass(frozen=True)
class Setting:
    """One thing that a scenario may set. `meaning` completes "The scenario's tfr is ..."."""

    meaning: str
    lowest: float = -math.inf
    highest: float = math.inf
    #: For a shift, the value that changes nothing; a setting without one fixes its component.
    neutral: float | None = None

    def number(self, name: str, value: Any) -> float:
        if isinstance(value, Real) and not isinstance(value, bool):
            number = float(value)
            if math.isfinite(number) and self.lowest <= number <= self.highest:
                return number
        limits = f" from {self.lowest:g} to {self.highest:g}" if math.isfinite(self.lowest) else ""
        held = f', or "{CONSTANT}"' if self.neutral is None else ""
        raise InputError(
            f"The scenario's {name} is {self.meaning}, and cannot be {value!r}. "
            f"Give a number{limits}, or a table of years and such numbers{held}."
        )


def is_constant(given: Any) -> bool:
    return isinstance(given, str) and given == CONSTANT


def scenario_paths(
    scenario: Mapping[str, Any],
    settings: Mapping[str, Setting],
    origin: int,
    years: np.ndarray,
    latest: Mapping[str, float],
) -> dict[str, np.ndarray]:
    """The value in each of `years` of those of the scenario's settings that are among `settings`.

    A number holds from the first step, and "constant" holds the latest observed value. A table of years and values is
    joined by straight lines, starting from the latest value at `origin`, and stays level after its last year.
    """
    paths = {}
    for name, setting in settings.items():
        if name not in scenario:
            continue
        given, start = scenario[name], latest[name] if setting.neutral is None else setting.neutral
        if isinstance(given, Mapping):
            points = {origin: start}
            points |= {_year(name, year, origin): setting.number(name, value) for year, value in given.items()}
            paths[name] = np.interp(years, sorted(points), [points[year] for year in sorted(points)])
        else:
            held = is_constant(given) and setting.neutral is None
            paths[name] = np.full(len(years), start if held else setting.number(name, given))
    return paths


def _year(name: str, year: Any, origin: int) -> int:
    if not str(year).isdecimal() or int(year) < origin:
        raise InputError(f"The scenario's {name} has a value for {year!r}. Name whole years, from {origin} on.")
    return int(year)
