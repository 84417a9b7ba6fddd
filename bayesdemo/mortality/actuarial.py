"""Life tables, annuities and projected tables, period and cohort, draw by draw from a forecast of mortality."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdemo.core.fit import check_forecast_size
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.summary import REGION, quantiles
from bayesdemo.core.timeline import step_of
from bayesdemo.demography import old_age
from bayesdemo.demography.annuities import Interest
from bayesdemo.demography.cohorts import rates_met
from bayesdemo.demography.life_table import LifeTable, from_rates
from bayesdemo.errors import ForecastWarning, InputError, check_choice

_FORCE = "force_of_mortality"
_SPOUSES = {"female": "male", "male": "female", "total": "total"}


class ActuarialForecast(Forecast):
    """The methods answer for one `year`, by default the first forecast, with draws of (draw, sex).

    Regions add the dimension `region` before `sex`, and an array of ages adds `age` after it. A period answer holds
    that year's force of mortality fixed. With `cohort=True` it follows those who are of the given age in that year to
    the end of their lives, carrying each draw on past the horizon as far as that takes. Neither includes the chance in
    one year's counts. `extend_to` replaces the open group by Kannisto's law up to that age.
    """

    def life_table(
        self, age: int | None = None, *, year: int | None = None, cohort: bool = False, extend_to: int | None = None
    ) -> LifeTable:
        """Every draw's table from `age` up, with columns of (draw, sex, age)."""
        ages = self._ages(extend_to)
        age = ages[0] if age is None else age
        if age not in ages:
            nearest = ages[np.abs(ages - age).argmin()]
            raise InputError(f"No age group starts at {age}. The nearest starts at {nearest}.")
        return self._table_from(age, year, cohort, extend_to)

    def life_expectancy(self, age: ArrayLike = 0, *, year: int | None = None, cohort: bool = False) -> xr.DataArray:
        """The years left to someone of this age."""
        return self._each_age("life_expectancy", LifeTable.life_expectancy, age, year, cohort)

    def survival(self, age: ArrayLike, years: float, *, year: int | None = None, cohort: bool = False) -> xr.DataArray:
        """The probability that someone of this age lives so many more years."""
        return self._each_age("survival", lambda table, ages: table.survival(ages, years), age, year, cohort)

    def annuity(
        self,
        age: ArrayLike,
        *,
        interest: Interest,
        term: float | None = None,
        deferred: float = 0,
        per_year: int = 1,
        arrears: bool = False,
        escalation: float = 0,
        guaranteed: float = 0,
        year: int | None = None,
        cohort: bool = False,
        extend_to: int | None = None,
    ) -> xr.DataArray:
        """The present value of 1 a year while alive, as `LifeTable.annuity` describes it."""
        terms: dict[str, Any] = {"interest": interest, "term": term, "deferred": deferred, "per_year": per_year}
        terms |= {"arrears": arrears, "escalation": escalation, "guaranteed": guaranteed}
        return self._each_age("annuity", lambda table, ages: table.annuity(ages, **terms), age, year, cohort, extend_to)

    def joint_annuity(self, age: ArrayLike, other_age: ArrayLike, **terms: Any) -> xr.DataArray:
        """1 a year while both of two lives survive. They share each draw's mortality, and are otherwise independent.

        `terms` are those of `annuity`. The dimension `sex` is the first life's; the second is of the other sex, unless
        `other_sex` names one.
        """
        return self._two_lives(LifeTable.joint_annuity, age, other_age, **terms)

    def last_survivor_annuity(self, age: ArrayLike, other_age: ArrayLike, **terms: Any) -> xr.DataArray:
        """1 a year while either of two lives survives. See `joint_annuity`."""
        return self._two_lives(LifeTable.last_survivor_annuity, age, other_age, **terms)

    def reversionary_annuity(self, age: ArrayLike, other_age: ArrayLike, **terms: Any) -> xr.DataArray:
        """1 a year to the second life, once the first has died and any guarantee has run out. See `joint_annuity`."""
        return self._two_lives(LifeTable.reversionary_annuity, age, other_age, **terms)

    def projected_table(
        self,
        years: int | Iterable[int] | None = None,
        *,
        cohort: bool = False,
        quantile: float | None = None,
        improvement: bool = False,
        extend_to: int | None = None,
    ) -> pd.DataFrame:
        """qx by sex and age, with a column for each of the `years`: the mean of the draws, or each cell's `quantile`.

        With `cohort=True` they are years of birth, by default of all who are alive at the start. With `improvement`,
        the cells are that table's yearly rates of improvement, 1 - q(x, t) / q(x, t - 1). Past years are NaN.
        """
        if quantile is not None and not 0 < quantile < 1:
            raise InputError(f"A quantile lies between 0 and 1, such as 0.005 for 1 in 200, but got {quantile}.")
        ages, step = self._ages(extend_to), step_of(self.fit.observed)
        usual = self._first_year - np.arange(ages[-1], ages[0] - 1, -1) if cohort else self.draws["time"].values
        columns = usual if years is None else np.atleast_1d(list(years) if isinstance(years, Iterable) else years)
        if columns.dtype.kind not in "iu" or columns.ndim > 1:
            raise InputError(f"A projected table is of whole years, such as 2030 or range(2030, 2051), not {years!r}.")
        # A cohort meets a wide group's rate in the middle of its stay there.
        reached = ages + (np.diff(ages, append=ages[-1] + 1) - 1) // 2
        cells = columns + cohort * reached[:, None]
        if cohort and cells[-1].min() < self._first_year:
            raise InputError(
                f"Those born in {columns.min()} are past the oldest age by {self._first_year}. Start later."
            )
        self._checked_year(cells[-1].min())
        periods = (cells - self._first_year) // step
        self._force(periods.max())
        qx = np.full((*self._shape, len(ages), periods.max() + 2), np.nan)  # the last, still NaN, stands for the past
        for period in np.setdiff1d([periods, periods - improvement], np.arange(periods.min() - 1, 0)):
            draws = from_rates(self._rates(period, extend_to), ages, sex=self._sexes).qx
            by_draw = xr.DataArray(draws).rename(dim_0="draw")
            qx[..., period] = draws.mean(axis=0) if quantile is None else quantiles(by_draw, [quantile])[0]
        now, before = (qx[..., np.arange(len(ages))[:, None], np.maximum(periods - lag, -1)] for lag in (0, 1))
        values = 1 - (now / before) ** (1 / step) if improvement else now
        rows = pd.MultiIndex.from_product([*self._labels.values(), ages], names=[*self._labels, "age"])
        heading = pd.Index(columns, name="year_of_birth" if cohort else "year")
        return pd.DataFrame(values.reshape(len(rows), -1), rows, heading)

    def _force_for(self, steps: int) -> xr.DataArray:
        """The same paths of the force of mortality, for more steps. A model may have a cheaper way to them."""
        with warnings.catch_warnings(action="ignore", category=ForecastWarning):
            return self.fit.forecast(steps, scenario=self.scenario).draws[_FORCE]

    def _two_lives(
        self,
        value: Callable[..., np.ndarray],
        age: ArrayLike,
        other_age: ArrayLike,
        *,
        other_sex: str | None = None,
        year: int | None = None,
        cohort: bool = False,
        extend_to: int | None = None,
        **terms: Any,
    ) -> xr.DataArray:
        sexes = self._sexes.tolist()
        others = [other_sex or _SPOUSES[sex] for sex in sexes]
        for sex in others:
            check_choice("other_sex", sex, sexes)
        order = [sexes.index(sex) for sex in others]
        age, other_age = np.broadcast_arrays(self._checked_ages(age), self._checked_ages(other_age))
        self._table_from(min(age.min(), other_age.min()), year, cohort, extend_to)  # the longest paths, drawn once
        values = []
        for first, second in zip(age.flat, other_age.flat, strict=True):
            table, other = (self._table_from(start, year, cohort, extend_to) for start in (first, second))
            other = replace(other, mx=other.mx[..., order, :], ax=other.ax[..., order, :])
            values.append(value(table, first, second, other=other, **terms))
        return self._by_age(value.__name__, np.stack(values, axis=-1), age)

    def _each_age(
        self,
        name: str,
        value: Callable[[LifeTable, np.ndarray], np.ndarray],
        age: ArrayLike,
        year: int | None,
        cohort: bool,
        extend_to: int | None = None,
    ) -> xr.DataArray:
        age = self._checked_ages(age)
        ages = age.ravel()
        starts = np.floor(ages) if cohort else np.full(len(ages), self._ages(extend_to)[0])
        values = np.empty((self.draws.sizes["draw"], *self._shape, len(ages)))
        for start in np.unique(starts):  # the youngest first, whose paths are long enough for all
            values[..., starts == start] = value(
                self._table_from(start, year, cohort, extend_to), ages[starts == start]
            )
        return self._by_age(name, values, age)

    def _by_age(self, name: str, values: np.ndarray, age: np.ndarray) -> xr.DataArray:
        labelled = xr.DataArray(values, self._labels | {"age": age.ravel()}, ("draw", *self._labels, "age"), name)
        return labelled if age.ndim else labelled.squeeze("age", drop=True)

    def _table_from(self, age: float, year: int | None, cohort: bool, extend_to: int | None) -> LifeTable:
        step = step_of(self.fit.observed)
        ahead = self._checked_year(self._first_year if year is None else year) - self._first_year

        def schedule(later: int) -> np.ndarray:
            return self._rates((ahead + cohort * later) // step, extend_to)

        return from_rates(*rates_met(schedule, self._ages(extend_to), age), sex=self._sexes)

    def _ages(self, extend_to: int | None) -> np.ndarray:
        return self._extended(0, extend_to)[1]

    def _rates(self, period: int, extend_to: int | None) -> np.ndarray:
        """One period's, as (draw, ..., age)."""
        return self._extended(period, extend_to)[0]

    def _extended(self, period: int, extend_to: int | None) -> tuple[np.ndarray, np.ndarray]:
        rates, ages = self._force(period)[:, period], self.draws["age"].values
        width = np.nan_to_num(self.fit.observed["age_width"].values[-1], nan=np.inf, posinf=np.inf)
        if extend_to is None:
            if np.isinf(width):
                return rates, ages
            extend_to = int(ages[-1] + width)
        if (period, extend_to) not in self._kept:
            self._kept[period, extend_to] = old_age.extend(rates, ages, to=extend_to, last_width=width)
        return self._kept[period, extend_to]

    def _force(self, period: int) -> np.ndarray:
        """The longest paths drawn so far, which reach this period at least, as (draw, time, ..., age)."""
        if _FORCE not in self._kept or period >= self._kept[_FORCE].shape[1]:
            force = self.draws[_FORCE]
            if period >= force.sizes["time"]:
                check_forecast_size(self.fit.observed, int(period) + 1, force.sizes["draw"])
                force = self._force_for(int(period) + 1)
                self._kept.clear()
            self._kept[_FORCE] = force.transpose("draw", "time", *self._labels, "age").values
        return self._kept[_FORCE]

    @cached_property
    def _kept(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def _labels(self) -> dict[str, np.ndarray]:
        return {dim: self.draws[dim].values for dim in (REGION, "sex") if dim in self.draws[_FORCE].dims}

    @property
    def _sexes(self) -> np.ndarray:
        return self._labels["sex"]

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(map(len, self._labels.values()))

    @property
    def _first_year(self) -> int:
        return int(self.draws["time"].values[0])

    def _checked_year(self, year: Any) -> int:
        if not isinstance(year, int | np.integer) or year < self._first_year:
            raise InputError(
                f"The forecast starts in {self._first_year}, so it has no table for {year}. "
                "Give a later year, or make an observed year's table with `bayesdemo.life_table`."
            )
        return int(year)

    def _checked_ages(self, age: ArrayLike) -> np.ndarray:
        ages, youngest = np.asarray(age), self.draws["age"].values[0]
        if ages.ndim > 1 or not ages.size or ages.dtype.kind not in "fiu" or not np.isfinite(ages).all():
            raise InputError(f"Give one age, or a list of ages, as numbers. Got {age!r}.")
        if ages.min() < youngest:
            raise InputError(
                f"The data start at age {youngest}, so they say nothing of age {ages.min()}. Give a higher age."
            )
        return ages
