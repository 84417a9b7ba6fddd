"""What a mortality forecast says in a report. Its life tables and annuities are those of `ActuarialForecast`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import fast_path, phrases
from bayesdemo.errors import Notes
from bayesdemo.mortality.actuarial import ActuarialForecast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PENSION_AGE = 65
# The report values a pension at this rate of interest.
REPORT_INTEREST = 0.03
_REPORT_YEARS = 5
_WHOSE = {"female": " for women", "male": " for men", "total": ""}


class MortalityForecast(ActuarialForecast):
    """The methods answer for one `year`, by default the first forecast, with draws of (draw, sex).

    A period answer holds that year's force of mortality fixed. With `cohort=True` it follows those who are of the given
    age in that year to the end of their lives, carrying each draw on past the horizon as far as that takes.
    Neither includes the chance in one year's counts, as the variables `death_rate` and `life_expectancy` do.
    """

    def headline(self) -> list[str]:
        last = self.draws["life_expectancy"].isel(time=-1)
        return [
            f"Life expectancy at {age or 'birth'} in {last['time'].item()}: "
            + "; ".join(f"{text} years{_WHOSE[sex]}" for sex, text in _by_sex(last.sel(age=age)).items())
            + "."
            for age in self._main_ages
        ]

    def figures(self) -> dict[str, "Figure"]:
        from bayesdemo.mortality import figures

        model: Any = self.fit.model
        ends = np.unique(self.draws["time"].values[[0, -1]]).tolist()
        return {
            "life-expectancy": self.plot("life_expectancy"),
            "force-of-mortality": figures.force_by_age(self.draws["force_of_mortality"], self.history["death_rate"]),
            "survival": figures.survival_curves(
                {year: self.life_table(year=year) for year in ends}, self.draws["sex"].values
            ),
            "residuals": figures.residual_map(model._residuals(self.fit.observed)),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        if PENSION_AGE not in self._main_ages:
            return {}
        times, expectancy = self.draws["time"].values, self.draws["life_expectancy"].sel(age=PENSION_AGE)
        shown = np.unique(times[np.linspace(0, len(times) - 1, _REPORT_YEARS).round().astype(int)])
        by_year = [{"year": year} | _by_sex(expectancy.sel(time=year)) for year in shown]
        return {
            f"Life expectancy at {PENSION_AGE}": pd.DataFrame(by_year),
            f"At age {PENSION_AGE} in {times[0]}": pd.DataFrame(self._pension_rows()),
        }

    def _pension_rows(self) -> list[dict[str, str]]:
        measures: dict[str, Callable[..., xr.DataArray]] = {
            "Life expectancy": partial(self.life_expectancy, PENSION_AGE),
            "Per cent who live 20 more years": lambda cohort: 100 * self.survival(PENSION_AGE, 20, cohort=cohort),
            f"Annuity of 1 a year at {REPORT_INTEREST:.0%}": partial(
                self.annuity, PENSION_AGE, interest=REPORT_INTEREST
            ),
        }
        return [
            {"measure": name, "basis": basis} | _by_sex(measure(cohort=basis == "cohort"))
            for name, measure in measures.items()
            for basis in ("period", "cohort")
        ]

    @property
    def _main_ages(self) -> list[int]:
        ages = self.draws["age"].values
        return ages[(ages == ages[0]) | (ages == PENSION_AGE)].tolist()

    def _force_for(self, steps: int) -> xr.DataArray:
        fit = self.fit
        model: Any = fit.model
        rates = model.rates(fit.observed, model.future(fit.observed, steps, None), self.scenario, Notes())
        return fast_path.run(rates, fit._forecast_posterior(), fit._stream("forecast"))["force_of_mortality"]


def _by_sex(draws: xr.DataArray) -> dict[str, str]:
    return {str(sex): phrases.interval(draws.sel(sex=sex)) for sex in draws["sex"].values}
