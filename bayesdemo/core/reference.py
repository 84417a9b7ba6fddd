"""What a paper's deterministic method gives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from bayesdemo.core.summary import LEVELS, bound_columns, checked_levels, tabulate


@dataclass(frozen=True, eq=False)
class Reference:
    """`median` is laid out as a forecast's draws are, without `draw`; `bounds` maps a level to (lower, upper)."""

    method: str
    median: xr.Dataset
    bounds: Mapping[float, tuple[xr.Dataset, xr.Dataset]] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def summary(self, levels: Iterable[float] = LEVELS) -> pd.DataFrame:
        """The table of `Forecast.summary`, with bounds left empty where the method has none."""
        table = tabulate(self.median, "median")
        keys = table.columns.drop("median").tolist()
        for level, sides in self.bounds.items():
            for side, values in zip(("lower", "upper"), sides, strict=True):
                table = table.merge(tabulate(values, f"{side}_{level:g}"), on=keys, how="left")
        return table.reindex(columns=[*keys, *bound_columns(checked_levels(levels))])
