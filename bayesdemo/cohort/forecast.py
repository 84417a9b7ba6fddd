"""The questions that people ask of a population forecast, answered from its draws."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.cohort.outputs import WORKING_AGES
from bayesdemo.core import phrases
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.summary import LEVELS, TOTAL, select, summarise
from bayesdemo.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MILESTONES = 5
_ACCOUNTS_SHOWN = 12


class CohortForecast(Forecast):
    """Ages are bounded as in Python's ranges: from `start` up to, but not including, `stop`."""

    def age_band(self, start: int = 0, stop: int | None = None, *, sex: str = TOTAL) -> xr.DataArray:
        """Draws of (draw, time) of the number of people in a band: `age_band(15, 65)`, or `age_band(80)` for 80+."""
        return _band(self.draws["population"], start, stop, sex)

    def dependency_ratios(self, start: int = WORKING_AGES[0], stop: int = WORKING_AGES[1]) -> xr.Dataset:
        """Draws of the `child`, `old_age` and `total` dependency ratios, for these working ages."""
        working, everyone, old = self.age_band(start, stop), self.age_band(), self.age_band(stop)
        dependants = {"child": everyone - working - old, "old_age": old, "total": everyone - working}
        return xr.Dataset({name: (count / working).drop_attrs() for name, count in dependants.items()})

    def chance_of_decline(
        self, year: int | None = None, *, start: int = 0, stop: int | None = None, sex: str = TOTAL
    ) -> float:
        """That the population, or a band of it, is smaller in a year (by default the last) than it was last counted."""
        then, today = self.draws["population"].sel(time=self._checked_year(year)), self.history["population"][-1]
        return float((_band(then, start, stop, sex) < _band(today, start, stop, sex).item()).mean())

    def yearly(self) -> xr.Dataset:
        """The draws for every year. Steps of five or more years are divided smoothly, and the accounts still close."""
        from bayesdemo.cohort.yearly import in_years

        step = self.fit.observed.attrs["step"]
        return self.draws if step == 1 else in_years(self.draws, self.history["population"][-1], step)

    def summary(self, levels: Iterable[float] = LEVELS) -> pd.DataFrame:
        return summarise(self.yearly() if self.fit.model.options.get("yearly") else self.draws, levels)

    def plot_pyramid(self, year: int | None = None) -> "Figure":
        """The population by age and sex in a year (by default the last), with its bands and today's outline."""
        from bayesdemo.cohort.figures import pyramid

        return pyramid(self.draws["population"].sel(time=self._checked_year(year)), self.history["population"][-1])

    def _checked_year(self, year: int | None) -> int:
        years = self.draws["time"].values.tolist()
        if year is not None and year not in years:
            step = self.fit.observed.attrs["step"]
            covered = f"{years[0]} to {years[-1]}" + (f", every {step} years" if step > 1 else "")
            raise InputError(f"The forecast covers {covered}, and not {year!r}. Choose one of its years.")
        return years[-1] if year is None else year

    def headline(self) -> list[str]:
        last, today = self.draws.isel(time=-1), self.history.isel(time=-1)
        year, origin = int(last["time"]), int(today["time"])
        assumed = "; ".join(f"{name} = {value}" for name, value in self.scenario.items())
        size = phrases.number(float(today["population"].sum()), unit=phrases.unit_of(last["population"]))
        return [
            *super().headline(),
            f"The chance that it is then smaller than in {origin} ({size}) "
            f"is {phrases.chance(self.chance_of_decline())}.",
            f"For 100 people aged 15 to 64 there will be {phrases.interval(100 * last['old_age_dependency'])} aged 65 "
            f"or more in {year}, against {phrases.number(100 * float(today['old_age_dependency']))} in {origin}.",
            *([f"These figures assume the scenario {assumed}."] if assumed else []),
        ]

    def figures(self) -> dict[str, "Figure"]:
        from bayesdemo.cohort.figures import fans
        from bayesdemo.cohort.lexis_figure import population_diagram

        return {
            "population": self.plot(),
            "pyramid": self.plot_pyramid(),
            "rates": fans(self, "tfr", "life_expectancy"),
            "flows": fans(self, "births", "deaths", "net_migration"),
            "ageing": fans(self, "old_age_dependency", "child_dependency", "median_age"),
            "lexis": population_diagram(self.history["population"], self.draws["population"]),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "Chance of being smaller than today, in percent": self._chances(),
            "The latest accounts": self._accounts(),
        }

    def _chances(self) -> pd.DataFrame:
        times, ages = self.draws["time"].values, {*self.draws["age"].values.tolist(), None}
        years = np.unique(times[np.linspace(0, len(times) - 1, _MILESTONES + 1).round().astype(int)[1:]]).tolist()
        young, old = WORKING_AGES
        bands = [(0, None), (0, young), (young, old), (old, None)]
        rows = [
            {"ages": _band_name(start, stop)}
            | {str(year): round(100 * self.chance_of_decline(year, start=start, stop=stop)) for year in years}
            for start, stop in bands
            if {start, stop} <= ages
        ]
        return pd.DataFrame(rows)

    def _accounts(self) -> pd.DataFrame:
        past = self.history[["births", "deaths", "net_migration", "population"]].sum(["sex", "age"], skipna=False)
        table = past.reset_coords(drop=True).to_dataframe().dropna(how="all").tail(_ACCOUNTS_SHOWN)
        table = table.dropna(axis="columns", how="all")
        table.attrs["unit"] = phrases.unit_of(self.draws["population"])
        return table.rename_axis("step ending in").reset_index()


def _band(population: xr.DataArray, start: int, stop: int | None, sex: str) -> xr.DataArray:
    ages = population["age"].values.tolist()
    for bound in (start, *([] if stop is None else [stop])):
        if bound not in ages:
            shown = ", ".join(map(str, ages[:3]))
            raise InputError(
                f"No age group begins at {bound!r}; they begin at {shown}, ... {ages[-1]}. A band runs from one such "
                "age up to, but not including, another: 15 to 65 is those aged 15 to 64."
            )
    if stop is not None and stop <= start:
        raise InputError(f"The band from {start} to {stop} is empty. Put the younger age first.")
    inside = population.isel(age=slice(ages.index(start), None if stop is None else ages.index(stop)))
    return select(inside, sex=sex, age=TOTAL).assign_attrs(long_name=f"population, ages {_band_name(start, stop)}")


def _band_name(start: int, stop: int | None) -> str:
    return f"{start}+" if stop is None else f"{start}–{stop - 1}"
