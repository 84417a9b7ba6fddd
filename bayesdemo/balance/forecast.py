"""The paper's questions, answered as probabilities."""

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdemo.core import phrases
from bayesdemo.core.forecast import Forecast
from bayesdemo.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An event rarer than this has too few draws for its date to be described.
_RARE = 0.05
_MILESTONES = 6


class BalanceForecast(Forecast):
    def peak(self) -> pd.DataFrame:
        """For each draw, the `year` and size of the largest `population`, observed years included.

        Both are missing where the last year is the largest, since the peak is then still to come.
        """
        past, future = self.history["population"].dropna("time"), self.draws["population"]
        paths = np.hstack([np.tile(past.values, (future.sizes["draw"], 1)), future.values])
        years = np.append(past["time"], future["time"])[paths.argmax(axis=1)]
        peaks = pd.DataFrame({"year": years, "population": paths.max(axis=1)}).rename_axis("draw")
        return peaks.where(peaks["year"] < self._last_year)

    def first_natural_decrease(self) -> pd.Series:
        """For each draw, the first forecast year with more deaths than births; missing where there is none."""
        decrease = (self.draws["deaths"] > self.draws["births"]).values
        years = np.where(decrease.any(axis=1), self.draws["time"].values[decrease.argmax(axis=1)], np.nan)
        return pd.Series(years, name="year").rename_axis("draw")

    def chance_of_peak(self, *, by: int | None = None) -> float:
        """That the population has peaked by a year, or by the horizon. The rest is the chance that it has not."""
        return float((self.peak()["year"] <= self._checked_year(by)).mean())

    def chance_of_natural_decrease(self, *, by: int | None = None) -> float:
        """That deaths exceed births in some forecast year up to this one, or up to the horizon."""
        return float((self.first_natural_decrease() <= self._checked_year(by)).mean())

    def chance_of_passing(self, size: float, *, by: int | None = None) -> float:
        """That the population rises to `size` in some year up to this one, or falls to it if it is now larger."""
        if not (isinstance(size, Real) and 0 < float(size) < np.inf):
            raise InputError(f"The size to pass is a positive number in the data's own unit, not {size!r}.")
        paths = self.draws["population"].sel(time=slice(None, self._checked_year(by)))
        passed = paths >= size if size >= self._latest_population else paths <= size
        return float(passed.any("time").mean())

    @property
    def _last_year(self) -> int:
        return int(self.draws["time"][-1])

    @property
    def _unit(self) -> str:
        return phrases.unit_of(self.draws["population"])

    @property
    def _latest_population(self) -> float:
        return float(self.history["population"].dropna("time")[-1])

    def _checked_year(self, year: int | None) -> int:
        if year is not None and year not in self.draws["time"].values.tolist():
            first = int(self.draws["time"][0])
            raise InputError(
                f"The forecast covers {first} to {self._last_year}, not {year!r}. Choose one of its years."
            )
        return self._last_year if year is None else year

    def headline(self) -> list[str]:
        return [*super().headline(), self._peak_sentence(), self._decrease_sentence()]

    def _peak_sentence(self) -> str:
        peaks, past = self.peak(), self.history["population"]
        record = int(past.to_series().idxmax())
        if (already := (peaks["year"] == record).mean()) > 0.5:
            return (
                f"The population's peak so far was {phrases.number(float(past.max()), unit=self._unit)}, in {record}; "
                f"the chance that it is not passed by {self._last_year} is {phrases.chance(already)}."
            )
        chance = self.chance_of_peak()
        text = (
            f"The chance of a peak before {self._last_year} is {phrases.chance(chance)}, "
            f"and of none {phrases.chance(1 - chance)}."
        )
        if chance < _RARE:
            return text
        year, size = peaks.dropna().to_numpy().T
        return f"{text} If it comes, it is in {_year_interval(year)}, at {phrases.interval(size, unit=self._unit)}."

    def _decrease_sentence(self) -> str:
        surplus = (self.history["births"] - self.history["deaths"]).dropna("time")
        if surplus[-1] < 0:
            still = float((self.draws["deaths"] > self.draws["births"]).isel(time=-1).mean())
            return (
                f"Deaths already exceeded births in {int(surplus['time'][-1])}; the chance that they do in "
                f"{self._last_year} is {phrases.chance(still)}."
            )
        chance = self.chance_of_natural_decrease()
        text = f"The chance of a year with more deaths than births by {self._last_year} is {phrases.chance(chance)}."
        if chance < _RARE:
            return text
        return f"{text} If there is one, the first is {_year_interval(self.first_natural_decrease().to_numpy())}."

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Chances, in percent": self._chances(), "The observed accounts": self._accounts()}

    def _chances(self) -> pd.DataFrame:
        times = self.draws["time"].values
        years = sorted({*_round_numbers(times[0], times[-1]).astype(int).tolist(), self._last_year})
        peaks, decreases = self.peak()["year"], self.first_natural_decrease()
        rows = {
            "The population has peaked": [(peaks <= year).mean() for year in years],
            "Deaths have exceeded births": [(decreases <= year).mean() for year in years],
        }
        for size in _round_numbers(*np.quantile(self.draws["population"], [0.025, 0.975])):
            verb = "risen" if size >= self._latest_population else "fallen"
            event = f"It has {verb} to {phrases.number(size, unit=self._unit)}"
            rows[event] = [self.chance_of_passing(size, by=year) for year in years]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=[f"by {year}" for year in years])
        return (100 * table).round().astype(int).rename_axis("event").reset_index()

    def _accounts(self) -> pd.DataFrame:
        columns = ["population", "births", "deaths", "stated_migration", "residual", "net_migration"]
        table = self.fit.observed[columns].to_dataframe()[columns].dropna(axis=1, how="all")
        table.attrs["unit"] = self._unit
        return table.rename_axis("year").reset_index().rename(columns=lambda name: name.replace("_", " "))

    def figures(self) -> dict[str, "Figure"]:
        from bayesdemo.balance import figures

        return figures.all_figures(self)


def _year_interval(years: np.ndarray) -> str:
    low, median, high = np.nanquantile(years, [0.025, 0.5, 0.975], method="nearest")
    return f"{median:.0f} (95% interval {low:.0f} to {high:.0f})"


def _round_numbers(low: float, high: float) -> np.ndarray:
    """A few multiples of 1, 2 or 5 times a power of ten, above `low` and up to `high`."""
    if high <= low:
        return np.empty(0)
    least = (high - low) / _MILESTONES
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return step * np.arange(low // step + 1, high // step + 1)
