"""A table of regions as arrays of (period, region, cell), where a cell is a sex and an age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesdemo import io
from bayesdemo.core import timeline
from bayesdemo.core.summary import TOTAL


@dataclass(frozen=True, eq=False)
class Counts:
    """`figures` are by column, the regions' sizes first.

    Of those filled in, the `estimated` are no evidence of their region, and the `withheld` are known to be small.
    """

    years: np.ndarray
    regions: np.ndarray
    sexes: np.ndarray
    ages: np.ndarray
    figures: dict[str, np.ndarray]
    estimated: dict[str, np.ndarray]
    withheld: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def sizes(self) -> np.ndarray:
        return next(iter(self.figures.values()))

    @property
    def reported(self) -> np.ndarray:
        """Whether each region has any people in each period."""
        return (self.sizes > 0).any(axis=-1)

    def of_regions(self, chosen: np.ndarray) -> Self:
        figures, estimated = (
            {name: each[:, chosen] for name, each in d.items()} for d in (self.figures, self.estimated)
        )
        return replace(self, regions=self.regions[chosen], figures=figures, estimated=estimated)

    def on_grid(
        self, values: np.ndarray, years: np.ndarray, sexes: Sequence[str], ages: np.ndarray, end: float = np.inf
    ) -> np.ndarray:
        """`values` added up to (year, region, sex, age), for groups from `ages` to `end`. NaN where there are none."""
        given = np.isfinite(values).any(axis=(0, 1)) & (self.ages >= ages[0]) & (self.ages < end)
        group = np.searchsorted(ages, np.nan_to_num(self.ages), side="right") - 1
        by_sex = []
        for sex in sexes:
            own = given & (self.sexes == sex)
            by_sex.append((own if own.any() else given)[:, None] & (group[:, None] == np.arange(len(ages))))
        adding = np.stack(by_sex, axis=1).astype(float)
        at = np.searchsorted(self.years, years).clip(max=len(self.years) - 1)
        values = np.where((self.years[at] == years)[:, None, None], values[at], np.nan)
        sums, parts = (np.tensordot(array, adding, 1) for array in (np.nan_to_num(values), np.isfinite(values)))
        return np.where(parts > 0, sums, np.nan)


@dataclass(frozen=True, eq=False)
class Places:
    """Where each row of a table stands in the arrays."""

    table: pd.DataFrame
    period: np.ndarray
    region: np.ndarray
    cell: np.ndarray
    empty: Counts

    @classmethod
    def of(cls, table: pd.DataFrame, column: str) -> Self:
        ordinals, per_year = timeline.row_ordinals(table)
        years, period = np.unique(ordinals // per_year, return_inverse=True)
        region, names = pd.factorize(table[column])
        keys = pd.DataFrame({"sex": table.get("sex", TOTAL), "age": table.get("age", np.nan)}, table.index)
        cell = keys.groupby(["sex", "age"], dropna=False, sort=False).ngroup().to_numpy()
        cells = keys.iloc[np.unique(cell, return_index=True)[1]]
        labels = np.array(names, dtype=str), cells["sex"].to_numpy(str), cells["age"].to_numpy(float, na_value=np.nan)
        return cls(table, period, region, cell, Counts(years, *labels, {}, {}))

    def array(self, values: pd.Series) -> np.ndarray:
        """Rows may repeat a figure, or leave it empty, but not contradict it."""
        figures, empty = values.to_numpy(float, na_value=np.nan), self.empty
        array = np.full((len(empty.years), len(empty.regions), len(empty.ages)), np.nan)
        known = ~np.isnan(figures)
        array[self.period[known], self.region[known], self.cell[known]] = figures[known]
        io.refuse_rows(
            self.table,
            known & (array[self.period, self.region, self.cell] != figures),
            str(values.name),
            "a region has two different figures for the same period, sex and age",
            "If two places share a name, give --regions a column of codes; for several countries, add --by or --where.",
        )
        return array

    def table_of(self, figures: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """A tidy table of one place, from arrays of (period, cell)."""
        first = np.unique(self.period * len(self.empty.ages) + self.cell, return_index=True)[1]
        rows = self.table.iloc[first].filter(["year", "time", "sex", "age", "age_width"])
        rows = rows.assign(**{name: array[self.period[first], self.cell[first]] for name, array in figures.items()})
        rows.attrs = {name: value for name, value in self.table.attrs.items() if name not in ("regions", "notes")}
        return rows


def some(names: Sequence[str] | np.ndarray, most: int = 4) -> str:
    """Such as "Ely, Wells and 12 more"."""
    shown = (
        [*map(str, names)] if len(names) <= most else [*map(str, names[: most - 1]), f"{len(names) - most + 1} more"]
    )
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else shown[0]
