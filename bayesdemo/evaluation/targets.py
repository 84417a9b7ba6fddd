"""What a backtest scores, and on which scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.phrases import title_of, unit_of
from bayesdemo.core.summary import TOTAL, select

_DIMENSIONS = ["time", "region", "sex", "age"]
#: The keys of one outcome, and of one forecast of it. Without regions, `region` is "total".
KEYS = ["variable", *_DIMENSIONS]
CELL = ["origin", *KEYS]
# These span orders of magnitude by age, as counts do: in their own units the oldest ages alone would set the score.
DEATH_RATES = ("death_rate", "force_of_mortality", "qx")


@dataclass(frozen=True)
class Target:
    """A variable's total, its value at the youngest age, or each of its cells; of the whole, or of each region."""

    label: str
    name: str
    title: str
    units: str
    part: Literal["total", "youngest", "cells"]
    logged: bool = False
    by_region: bool = False

    def is_in(self, values: xr.Dataset) -> bool:
        if self.name not in values:
            return False
        regions = values["region"].values if "region" in values[self.name].dims else np.array([TOTAL])
        return bool(((regions != TOTAL) == self.by_region).any())

    def pick(self, values: xr.Dataset) -> xr.DataArray:
        variable = values[self.name] if self.by_region else whole_of(values[self.name])
        if self.part == "total":
            variable = select(variable.assign_attrs(additive=True), sex=TOTAL, age=TOTAL).drop_attrs()
        elif self.part == "youngest" and "age" in variable.dims:
            variable = variable.isel(age=slice(1))
        # Last, when the array is at its smallest, since this copies it.
        return variable.drop_sel(region=TOTAL, errors="ignore") if self.by_region else variable

    def rows(self, values: xr.Dataset, column: str) -> pd.DataFrame:
        """Point values under the keys of forecast.csv."""
        return self.tabulated(self.pick(values), column)

    def tabulated(self, cells: xr.DataArray, column: str) -> pd.DataFrame:
        """A row a cell, with no totals added, and with the keys as text so that tables from any source join."""
        cells = cells.transpose(*_DIMENSIONS, missing_dims="ignore")
        labels = [cells[dim].values if dim in cells.dims else [cells.attrs.get(dim, TOTAL)] for dim in _DIMENSIONS]
        keys = pd.MultiIndex.from_product([[self.label], *(list(map(str, axis)) for axis in labels)], names=KEYS)
        return keys.to_frame(index=False).assign(**{column: cells.values.ravel()}).dropna(subset=column)


def whole_of[Values: (xr.DataArray, xr.Dataset)](values: Values) -> Values:
    """The nation's own values, where there are regions."""
    return values.sel(region=TOTAL, drop=True) if "region" in values.dims else values


def at_age(age: int) -> str:
    return f"at age {age}" if age else "at birth"


def targets_of(history: xr.Dataset, names: Sequence[str]) -> list[Target]:
    """Of those variables that were observed at all: first the whole, then the same by region."""
    observed = [history[name] for name in names if name in history and history[name].notnull().any()]
    targets = [target for variable in observed for target in _parts_of(variable)]
    targets += [
        replace(
            target,
            label=f"{target.label}_by_region",
            title=f"{target.title} {'and' if target.title.endswith('by age') else 'by'} region",
            # In persons, the largest region alone would set the score.
            logged=target.logged or (target.part == "total" and _has_logarithm(history[target.name])),
            by_region=True,
        )
        for target in targets
    ]
    return [target for target in targets if target.is_in(history)]


def _parts_of(variable: xr.DataArray) -> list[Target]:
    name, title, units, by_age = str(variable.name), title_of(variable), unit_of(variable), "age" in variable.dims
    if variable.attrs.get("additive"):
        summary = Target(name, name, title, units, "total")
    elif by_age and name == "life_expectancy":
        summary = Target(name, name, f"{title} {at_age(variable['age'].values[0])}", units, "youngest")
    else:
        logged = by_age and name in DEATH_RATES and _has_logarithm(variable)
        return [Target(name, name, f"{title} by age" if by_age else title, units, "cells", logged)]
    logged = summary.part == "total" and _has_logarithm(variable)
    return [summary, Target(f"{name}_by_age", name, f"{title} by age", units, "cells", logged)] if by_age else [summary]


def _has_logarithm(variable: xr.DataArray) -> bool:
    return bool(variable.min() >= 0 and variable.max() > 0)


def log_floor(values: np.ndarray) -> float:
    """What a zero counts as on the log scale: half the smallest positive value. A monotone map keeps scores proper."""
    positive = values[values > 0]
    return float(positive.min()) / 2 if positive.size else 1.0
