"""Made-up records whose future is known. Each model has a module here, with:

- `own_world(rng) -> World`: raw counts from the model's own process, with parameters from its priors, for
  calibration.py;
- `WORLDS: dict[str, Callable[[Generator], World]]`: clean records from other processes, for battery.py;
- `FLAWS: dict[str, Flaw]`: what real records suffer (short, tiny, rounded, cut, revised, incomplete at the end).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Outcome:
    """What one cell of the forecast turned out to be. Without a `time`, it is of the last period."""

    variable: str
    value: float
    time: Any = None
    sex: str | None = None
    age: int | str | None = None
    region: str = "total"


@dataclass(frozen=True)
class World:
    model: Any
    data: pd.DataFrame
    horizon: int
    #: A few, under the same names in every world of a model, such as "life expectancy, 10 years on".
    outcomes: dict[str, Outcome]


@dataclass(frozen=True)
class Flaw:
    spoil: Callable[[World, np.random.Generator], World]
    #: A pattern that the warning or refusal must match if it is to excuse a miss.
    named_by: str | None = None
