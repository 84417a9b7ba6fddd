"""A forecast: posterior predictive draws, and what can be read from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesdemo.core import phrases
from bayesdemo.core.summary import LEVELS, TOTAL, select, summarise
from bayesdemo.errors import Notes, check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesdemo.core.fit import Fit

# A fan shows this many times its own length of history, and never fewer steps than the minimum.
_HISTORY_MULTIPLE = 4
_LEAST_HISTORY = 72


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """`draws` has the dimensions `draw` and `time`, and `sex` and `age` where they apply.

    A variable's attributes may hold `long_name`, `units`, `additive` (its sums over sex and age mean something) and
    `age` (it has no age dimension because it refers to this one age).
    """

    fit: "Fit"
    draws: xr.Dataset
    notes: Notes
    scenario: Mapping[str, Any] = field(default_factory=dict)

    def summary(self, levels: Iterable[float] = LEVELS) -> pd.DataFrame:
        """The median and equal-tailed intervals of every variable, as in forecast.csv."""
        return summarise(self.draws, levels)

    @cached_property
    def history(self) -> xr.Dataset:
        """What was observed of the forecast's variables."""
        return self.fit.model.history(self.fit.observed)

    def plot(
        self, variable: str | None = None, *, sex: str | None = None, age: int | str | None = None, region: str = TOTAL
    ) -> "Figure":
        """A fan chart: by default of the total, or of each sex at the youngest age where there is no total."""
        from bayesdemo.core import figures

        figure, (axes,) = figures.new_figure()
        # A user's own `series` need not know of regions.
        figures.fan(axes, *self.series(variable, sex=sex, age=age, **({} if region == TOTAL else {"region": region})))
        return figure

    def series(
        self, variable: str | None = None, *, sex: str | None = None, age: int | str | None = None, region: str = TOTAL
    ) -> tuple[xr.DataArray, xr.DataArray | None]:
        """The draws that `plot` shows, and the recent history before them if there is one."""
        name = variable or self.fit.model.scored_variables(self.fit.observed)[0]
        check_choice("variable", name, list(self.draws.data_vars))
        draws = self.draws[name]
        if draws.attrs.get("additive"):
            sex, age = sex or TOTAL, TOTAL if age is None else age
        elif age is None and "age" in draws.dims:
            age = int(draws["age"][0])
        title = phrases.cell_name(phrases.title_of(draws), sex, age) + f", {region}" * (region != TOTAL)
        chosen = select(draws, sex=sex, age=age, region=region).assign_attrs(long_name=title)
        if name not in self.history or (
            isinstance(age, int) and age not in self.history[name].coords.get("age", [age])
        ):
            return chosen, None
        steps = max(_HISTORY_MULTIPLE * draws.sizes["time"], _LEAST_HISTORY)
        past = self.history[name].assign_attrs(draws.attrs).isel(time=slice(-steps, None))
        return chosen, select(past, sex=sex, age=age, region=region)

    def headline(self) -> list[str]:
        """The answer in a few plain sentences."""
        last = self.series()[0].isel(time=-1)
        title, time, unit = phrases.title_of(last), last["time"].item(), phrases.unit_of(last)
        if "sex" not in last.dims or last.sizes["sex"] == 1:
            return [f"{title} in {time}: {phrases.interval(last, unit=unit)}."]
        return [
            f"{title}, {sex}, in {time}: {phrases.interval(last.sel(sex=sex), unit=unit)}."
            for sex in last["sex"].values
        ]

    def figures(self) -> dict[str, "Figure"]:
        """The model's own figures, the main one first, under names fit for files."""
        return {"forecast": self.plot()}

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model's own tables for the report, by title. `attrs["unit"]` of a table names the unit of its counts."""
        return {}

    def __repr__(self) -> str:
        return "\n".join(self.headline())
