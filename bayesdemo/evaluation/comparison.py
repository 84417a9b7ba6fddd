"""A backtest's scored cells, and their means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import timeline
from bayesdemo.core.model import Model
from bayesdemo.core.summary import TOTAL
from bayesdemo.demography import periods
from bayesdemo.demography.periods import Period
from bayesdemo.errors import Notes
from bayesdemo.evaluation.cells import MEASURES
from bayesdemo.evaluation.differences import reading_of, score_ratio
from bayesdemo.evaluation.targets import Target

_DIFFERENCES = ["method", "variable", "against", "wis_ratio", "lower_95", "upper_95", "origins", "result"]


@dataclass(frozen=True)
class Method:
    kind: Literal["model", "reference", "naive", "outside"]
    description: str
    model: Model | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """`cells` has every forecast that was scored, beside its outcome; the other tables are means of its rows.

    The first of `methods` is the one on trial. `loo` is empty where no such comparison is valid.
    """

    cells: pd.DataFrame
    methods: Mapping[str, Method]
    targets: Mapping[str, Target]
    origins: Sequence[Period]
    horizon: int
    loo: pd.DataFrame
    data: pd.DataFrame
    observed: xr.Dataset
    notes: Notes
    settings: Mapping[str, Any]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """By method, variable and horizon, as in scores.csv."""
        return self._means(self.cells, ["horizon"])

    @cached_property
    def overall(self) -> pd.DataFrame:
        """By method and variable, over all horizons."""
        return self._means(self.cells, [])

    @cached_property
    def by_age(self) -> pd.DataFrame:
        """By method, variable and age, for the variables that have more than one."""
        aged = self.cells[self.cells["age"] != TOTAL].astype({"age": int})
        return self._means(aged[aged.groupby("variable")["age"].transform("nunique") > 1], ["age"])

    @cached_property
    def by_region(self) -> pd.DataFrame:
        """By method, variable and region; empty without regions."""
        cells = self.cells if "region" in self.cells else self.cells[:0].assign(region=TOTAL)
        return self._means(cells[cells["region"] != TOTAL], ["region"])

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each method's score as a multiple of the first's, with a 95% interval and what that says of the method."""
        first, step, rows = next(iter(self.methods)), timeline.step_of(self.observed), []
        for variable, cells in self.cells.groupby("variable", sort=False):
            totals = cells.pivot_table("wis", index="origin", columns="method", aggfunc="sum")
            starts, length = periods.ordinals(totals.index) / step, cells["horizon"].max()
            for name in (name for name in self.methods if name != first and name in totals):
                ratio, low, high = score_ratio(totals[name].to_numpy(), totals[first].to_numpy(), starts, length)
                rows.append((name, variable, first, ratio, low, high, len(totals), reading_of(low, high)))
        return pd.DataFrame(rows, columns=_DIFFERENCES)

    def _means(self, cells: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        orders = {
            "variable": pd.CategoricalDtype(list(self.targets)),
            "method": pd.CategoricalDtype(list(self.methods)),
        }
        groups = cells.astype(orders).groupby(["variable", "method", *by], observed=True)
        means = groups[MEASURES].mean().assign(n=groups.size()).reset_index().astype(dict.fromkeys(orders, str))
        logged = [label for label, target in self.targets.items() if target.logged]
        means["scale"] = np.where(means["variable"].isin(logged), "log", "natural")
        return means[["method", "variable", *by, *MEASURES, "n", "scale"]]
