"""A fitted curve's life table, draw by draw."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdemo.core.forecast import Forecast
from bayesdemo.core.points import replication_of
from bayesdemo.core.summary import TOTAL, select
from bayesdemo.demography.life_table import LifeTable, from_rates
from bayesdemo.errors import InputError, check_choice
from bayesdemo.mortality.forecast import PENSION_AGE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VARIABLES = {
    "force_of_mortality": {"long_name": "force of mortality", "units": "per person-year"},
    "death_rate": {"long_name": "death rate as observed", "units": "per person-year"},
    "life_expectancy": {"long_name": "life expectancy", "units": "years"},
    "qx": {"long_name": "probability of dying in the age group"},
    "ax": {"long_name": "years lived in the age group by those who die in it", "units": "years"},
    "lx": {"long_name": "survivors", "units": "of 100,000"},
    "dx": {"long_name": "deaths in the age group", "units": "of 100,000"},
    "Lx": {"long_name": "years lived in the age group", "units": "person-years"},
    "Tx": {"long_name": "years lived above the age", "units": "person-years"},
}
# The report's table shows every tenth age; forecast.csv has them all.
SHOWN_EVERY = 10


class CurveForecast(Forecast):
    """Its one `time` is the period observed."""

    def life_table(self, sex: str | None = None) -> LifeTable:
        """The life table of every draw at once: each column, probability or annuity has the draws on its first axis."""
        sexes = self._sexes
        if sex is None and len(sexes) > 1:
            raise InputError(f"There is a table for each of {', '.join(sexes)}. Choose one with sex=.")
        sex = sex or sexes[0]
        rates = select(self.draws["force_of_mortality"], sex=sex).isel(time=0)
        return from_rates(rates.values, rates["age"].values, sex=sex)

    def plot(
        self, variable: str | None = None, *, sex: str | None = None, age: int | str | None = None, region: str = TOTAL
    ) -> "Figure":
        """A variable against age, with its bands."""
        from bayesdemo.mortality.curves import figures

        variable = variable or "force_of_mortality"
        check_choice("variable", variable, VARIABLES)
        check_choice("region", region, [TOTAL])
        if age is not None:
            raise InputError("A curve is plotted against age. Leave `age` out, or read one age from `summary()`.")
        if sex is not None:
            check_choice("sex", sex, self._sexes)
        which = {"sex": self._sexes if sex is None else [sex]}
        return figures.by_age(self.draws[variable].sel(which), self.history["death_rate"].sel(which))

    def headline(self) -> list[str]:
        ages, time = self.draws["age"].values, self.draws["time"].item()
        sentences = []
        for age, sex in product(ages[(ages == ages[0]) | (ages == PENSION_AGE)], self._sexes):
            low, median, high = np.quantile(self.draws["life_expectancy"].sel(sex=sex, age=age), [0.025, 0.5, 0.975])
            whose = ", ".join(filter(None, [f"at {age or 'birth'}", sex != "total" and sex, time and f"in {time}"]))
            sentences.append(f"Life expectancy {whose}: {median:.2f} years (95% interval {low:.2f} to {high:.2f}).")
        return sentences

    def figures(self) -> dict[str, "Figure"]:
        from bayesdemo.mortality.curves import figures

        return {
            "force-of-mortality": self.plot(),
            "survival": self.plot("lx"),
            "life-expectancy": self.plot("life_expectancy"),
            "residuals": figures.residuals(replication_of(self.fit)),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        ages = self.draws["age"].values
        shown = (ages % SHOWN_EVERY == 0) | np.isin(ages, [ages[0], PENSION_AGE, ages[-1]])
        draws = self.draws.isel(time=0, age=shown, drop=True)
        columns = draws[["force_of_mortality", "qx", "lx", "life_expectancy"]].median("draw")
        columns = columns.rename(force_of_mortality="force of mortality", life_expectancy="life expectancy")
        for side, probability in (("95% lower", 0.025), ("95% upper", 0.975)):
            columns[side] = draws["life_expectancy"].quantile(probability, "draw").drop_vars("quantile")
        return {"The life table at selected ages": columns.to_dataframe(["sex", "age"]).reset_index()}

    @property
    def _sexes(self) -> list[str]:
        return self.draws["sex"].values.tolist()
