"""A forecast of participation, and of the labour force once there is a population to apply it to."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import phrases
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.summary import TOTAL
from bayesdemo.errors import ForecastWarning, Notes
from bayesdemo.labour import joining, workforce
from bayesdemo.labour.ages import WorkingAges
from bayesdemo.labour.changes import Record
from bayesdemo.labour.retirement import LaterRetirement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_YEARS_AGED = 20
AGED = "The labour force rests on the table's own population, aged by its recent cohort changes."
LONG_AGED = (
    f"Past {MOST_YEARS_AGED} years that population is rough, since it knows nothing of births or of longer lives. "
    "Join a cohort forecast instead."
)


@dataclass(frozen=True, eq=False, repr=False)
class LabourForecast(Forecast):
    """`population` is the cohort forecast that was joined, if any."""

    population: Forecast | None = None

    def with_population(self, population: Forecast) -> Self:
        """Add the labour force and the workers per older inactive person, from a cohort forecast's population.

        The two are joined draw by draw, and are independent of each other. The rates stay as they are. A
        forecast of regions gives each region's labour force at the nation's rates, and their sum.
        """
        rates = self.draws["participation_rate"]
        notes = Notes([text for text in self.notes.remarks if text not in (AGED, LONG_AGED)], list(self.notes.warnings))
        people = joining.population_draws(population, rates, self.fit.observed, notes)
        for text in notes.warnings[len(self.notes.warnings) :]:
            warnings.warn(text, ForecastWarning, stacklevel=2)
        draws = workforce.labelled(rates, self._ages, people, unit=phrases.unit_of(population.draws["population"]))
        return replace(self, draws=draws, notes=notes, population=population)

    @cached_property
    def history(self) -> xr.Dataset:
        past = self.fit.model.history(self.fit.observed)
        if self.population is None:
            return past
        rates = past["participation_rate"]
        people, unit = joining.past_population(self.population, rates), phrases.unit_of(self.draws["labour_force"])
        return workforce.labelled(rates, self._ages, people, unit=unit)

    @property
    def _ages(self) -> WorkingAges:
        return WorkingAges.of(self.fit.observed)

    def _latest_rates(self) -> np.ndarray:
        return Record.of(self.fit.observed).latest()[0]

    def headline(self) -> list[str]:
        last = _nation(self.draws.isel(time=-1))
        year, lines = last["time"].item(), []
        if "labour_force" in last:
            force = last["labour_force"].sum(["sex", "age"])
            unit = phrases.unit_of(last["labour_force"])
            lines.append(f"Labour force in {year}: {phrases.interval(force, unit=unit)}.")
            past = _nation(self.history)["labour_force"].sum(["sex", "age"], skipna=False).dropna("time")
            if past.size:
                size = phrases.number(float(past[-1]), unit=unit)
                lines.append(
                    f"The chance that it is smaller than in {past['time'][-1].item()} "
                    f"({size}) is {phrases.chance(float((force < past[-1]).mean()))}."
                )
        if workforce.SUPPORT in last:
            support = last[workforce.SUPPORT]
            lines.append(f"{phrases.title_of(support)} in {year}: {phrases.interval(support)}.")
        changes = self._largest_changes(last["participation_rate"])
        # The first line opens the report, and should speak of both sexes.
        lines += changes if lines else [" ".join(changes)]
        if self.scenario:
            lines.append(LaterRetirement.of(self.scenario, self.fit.observed).describe())
        return lines

    def _largest_changes(self, rates: xr.DataArray) -> list[str]:
        """A sentence for each sex, on the age group whose median moves furthest."""
        lines = []
        for sex, now in zip(rates["sex"].values, self._latest_rates(), strict=True):
            draws = rates.sel(sex=sex).values
            age = np.abs(np.median(draws, axis=0) - now).argmax()
            who = {"female": "women", "male": "men"}.get(sex, "people")
            low, median, high = np.quantile(draws[:, age], [0.025, 0.5, 0.975])
            lines.append(
                f"Participation of {who} changes most at {self._ages.labels[age]}: from {now[age]:.1%} to {median:.1%} "
                f"in {rates['time'].item()} (95% interval {low:.1%} to {high:.1%})."
            )
        return lines

    def figures(self) -> dict[str, "Figure"]:
        from bayesdemo.labour import figures

        rates, past = self.draws["participation_rate"], self.history["participation_rate"]
        counted = [name for name in ("labour_force", workforce.SUPPORT) if name in self.draws]
        return {name.replace("_", "-"): self.plot(name) for name in counted} | {
            "participation-by-age": figures.profiles(rates, past, self._ages),
            "participation-over-time": figures.paths(rates, past, self._ages),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        last = self.draws["participation_rate"].isel(time=-1)
        cells = pd.MultiIndex.from_product([last["sex"].values, self._ages.labels], names=["sex", "age"])
        low, median, high = np.quantile(last.values, [0.025, 0.5, 0.975], axis=0)
        columns = {"latest observed": self._latest_rates(), "median": median, "lower 95%": low, "upper 95%": high}
        table = pd.DataFrame({name: (100 * values).round(1).ravel() for name, values in columns.items()}, cells)
        return {f"Participation in {last['time'].item()}, percent": table.reset_index()}


def _nation(variables: xr.Dataset) -> xr.Dataset:
    return variables.sel(region=TOTAL) if "region" in variables.dims else variables
