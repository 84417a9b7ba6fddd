"""The questions that a forecast of regions answers."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from bayesdemo.core import phrases
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.large_arrays import let_go
from bayesdemo.core.summary import LEVELS, REGION, TOTAL, bound_columns, quantiles, select
from bayesdemo.errors import InputError, check_choice
from bayesdemo.mortality.actuarial import ActuarialForecast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_OF_A_TABLE = 200
_REGIONS_AT_ONCE = 50


class RegionalForecast(Forecast):
    """`draws` has the dimension `region`, whose first label is "total". So do not sum over it: use `group`.

    Regions are compared by their underlying rates, without the chance in a year's counts, which would put the smallest
    at both ends.
    """

    @property
    def regions(self) -> list[str]:
        return self.draws[REGION].values[1:].tolist()

    @cached_property
    def whole(self) -> Forecast:
        """The total, as a forecast of its own model, with all that model's figures and questions."""
        fit = replace(self.fit, model=self._model.whole, observed=self._model.of_whole(self.fit.observed))
        return fit.model.forecast_type(fit, self.draws.sel({REGION: TOTAL}, drop=True), self.notes, self.scenario)

    def group(self, regions: str | Iterable[str]) -> xr.Dataset:
        """The draws of several regions as one. A province that the data had rows for stands for its regions."""
        return self._together(regions, chance=True)

    def exceeds(
        self, first: str | Iterable[str], second: str | Iterable[str], variable: str | None = None, **cell: Any
    ) -> pd.Series:
        """By period, the probability that one region or group is above another. `cell` is a `sex` and an `age`."""
        name = self._name(variable)
        one, other = (self._one_cell(self._together(each, chance=False)[name], **cell) for each in (first, second))
        return (one > other).mean("draw").to_series().rename("probability")

    def ranks(
        self, variable: str | None = None, *, time: Any = None, growth: bool = False, **cell: Any
    ) -> pd.DataFrame:
        """The regions from highest to lowest, in the last period or at `time`, with the uncertainty of each one's rank.

        With `growth`, they are ranked by their change since the data's end, in per cent.
        """
        values = self._across_regions(variable, time, growth, **cell)
        ranks, columns = rankdata(-values.values, axis=1), bound_columns(LEVELS)
        table = pd.DataFrame(dict(zip(columns, quantiles(values, list(columns.values())), strict=True)), self.regions)
        table[["rank", "best_rank_95", "worst_rank_95"]] = np.quantile(
            ranks, [0.5, 0.025, 0.975], axis=0, method="nearest"
        ).T
        table["chance_highest"], table["chance_lowest"] = (ranks == 1).mean(axis=0), (ranks == len(table)).mean(axis=0)
        table.attrs = dict(values.attrs)
        return table.rename_axis(REGION).sort_values("median", ascending=False)

    def headline(self) -> list[str]:
        (first, *others), ranked = self.whole.headline()[:2], self._at_a_glance
        highest, lowest = (
            f"{ranked[column].idxmax()} (a chance of {phrases.chance(ranked[column].max())})"
            for column in ("chance_highest", "chance_lowest")
        )
        extremes = f"{ranked.attrs['long_name']}: most likely highest in {highest}, and lowest in {lowest}."
        return [f"All {len(self.regions):,} regions together. {first}", *others, extremes]

    def figures(self) -> dict[str, "Figure"]:
        from bayesdemo.regions import figures

        people = self._regional["latest"].sum(["sex", "age"]).to_series().rename(self._model.size_name)
        return {
            "regions-ranked": figures.ranked(self._at_a_glance),
            "size-against-growth": figures.against_size(self.ranks(growth=True), people),
            "total": self.plot(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        ranked = self._at_a_glance
        title = f"{ranked.attrs['long_name']}, by region"
        if len(ranked) > _ROWS_OF_A_TABLE:
            ranked = ranked.iloc[np.r_[: _ROWS_OF_A_TABLE // 2, -_ROWS_OF_A_TABLE // 2 : 0]]
            title += f": the {_ROWS_OF_A_TABLE // 2} highest and lowest"
        table = ranked[["median", "lower_95", "upper_95", "rank", "best_rank_95", "worst_rank_95"]].reset_index()
        return {title: table.astype(dict.fromkeys(table.columns[-3:], int))}

    @cached_property
    def _at_a_glance(self) -> pd.DataFrame:
        """Counts are compared by their growth, and rates as they are."""
        return self.ranks(growth=bool(self.draws[self._name(None)].attrs.get("additive")))

    def _together(self, regions: str | Iterable[str], *, chance: bool) -> xr.Dataset:
        names = self._members(regions)
        draws = self.draws[list(self._model.variables)].sel({REGION: names})
        draws = draws if chance else self._without_chance(draws)
        arrays = self._model.together(draws, self.whole.fit.observed, self._regional.sel({REGION: names}))
        return draws.isel({REGION: 0}, drop=True).copy(data={name: arrays[name] for name in draws.data_vars})

    def _without_chance(self, draws: xr.Dataset) -> xr.Dataset:
        regional = self._regional.sel({REGION: draws[REGION]})
        return draws.assign(self._model.without_chance(draws, self.whole.fit.observed, regional))

    @property
    def _model(self) -> Any:
        return self.fit.model

    @cached_property
    def _regional(self) -> xr.Dataset:
        return self._model.of_regions(self.fit.observed)

    def _name(self, variable: str | None) -> str:
        name = variable or self.fit.model.scored_variables(self.fit.observed)[0]
        check_choice("variable of the regions", name, [key for key, item in self.draws.items() if REGION in item.dims])
        return name

    def _members(self, regions: str | Iterable[str]) -> list[str]:
        provinces = {**self._regional.attrs["provinces"], TOTAL: self.regions}
        asked = [regions] if isinstance(regions, str) else [*map(str, regions)]
        for name in set(asked).difference(self.regions, provinces):
            check_choice("region", name, [*self.regions, *provinces])
        if not asked:
            raise InputError("A group needs at least one region.")
        return list(dict.fromkeys(member for name in asked for member in provinces.get(name, [name])))

    @staticmethod
    def _one_cell(variable: xr.DataArray, sex: str | None = None, age: int | str | None = None) -> xr.DataArray:
        """By default the total of a count; of a rate, the youngest age and the mean of the sexes."""
        if variable.attrs.get("additive"):
            sex, age = sex or TOTAL, TOTAL if age is None else age
        elif age is None and "age" in variable.dims:
            age = int(variable["age"][0])
        title = phrases.cell_name(
            phrases.title_of(variable), sex, age if age or variable.name != "life_expectancy" else None
        )
        chosen = select(variable, sex=sex, age=age)
        if "sex" in chosen.dims:
            chosen, title = chosen.mean("sex", skipna=False), title + " (mean of the sexes)" * (chosen.sizes["sex"] > 1)
        return chosen.assign_attrs(long_name=title, units=phrases.unit_of(variable))

    def _of_each_region(self, name: str, time: Any, **cell: Any) -> xr.DataArray:
        """Of (draw, region)."""
        draws, pieces = self.draws[list(self._model.variables)], []
        for first in range(1, draws.sizes[REGION], _REGIONS_AT_ONCE):
            at = draws.get_index("time").get_loc(time)
            some = draws.isel({REGION: slice(first, first + _REGIONS_AT_ONCE), "time": slice(at, at + 1)})
            pieces.append(self._one_cell(self._without_chance(some)[name].isel(time=0), **cell))
            for variable in draws.data_vars.values():
                let_go(variable.values)
        return xr.concat(pieces, REGION)

    def _across_regions(self, variable: str | None, time: Any, growth: bool, **cell: Any) -> xr.DataArray:
        name, times = self._name(variable), self.draws["time"].values
        time = times[-1] if time is None else time
        check_choice("period of the forecast", time, times.tolist())
        values = self._of_each_region(name, time, **cell)
        title = values.attrs["long_name"]
        if not growth:
            return values.assign_attrs(long_name=f"{title} in {time}")
        if name in self.history and self.draws[name].attrs.get("additive"):
            past = self._one_cell(self.history[name].assign_attrs(self.draws[name].attrs), **cell)
            past = past.isel({REGION: slice(1, None)}).dropna("time", how="all")
            start, since = pd.DataFrame(past.values).ffill().iloc[-1].to_numpy(), past["time"].values[-1]
        else:
            # The last year's recorded rate is too noisy to start from.
            start, since = self._of_each_region(name, times[0], **cell).values, times[0]
        change = 100 * (values / np.where(start > 0, start, np.nan) - 1)
        return change.fillna(0).assign_attrs(
            long_name=f"Change in {phrases.in_sentence(title)}, {since} to {time}", units="%"
        )


class RegionalMortalityForecast(RegionalForecast, ActuarialForecast):
    """Life tables and annuities have the dimension `region` too."""
