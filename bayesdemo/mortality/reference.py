"""Lee and Carter's (1992) method, for each sex: the reference."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.reference import Reference
from bayesdemo.core.summary import LEVELS
from bayesdemo.errors import Notes
from bayesdemo.mortality import outcomes
from bayesdemo.mortality.data import in_window

# A logarithm needs some deaths; half of one is the usual stand-in for none.
DEATHS_FOR_NONE = 0.5
_FILLING_ROUNDS, _NEWTON_ROUNDS = 30, 30


@dataclass(frozen=True, eq=False)
class LeeCarter:
    """log m(x, t) = a(x) + b(x) k(t), with b summing to one; `explained` is the first singular value's share."""

    a: np.ndarray
    b: np.ndarray
    k: np.ndarray
    years: np.ndarray
    explained: float

    @property
    def drift(self) -> float:
        return float((self.k[-1] - self.k[0]) / (self.years[-1] - self.years[0]))

    @property
    def volatility(self) -> float:
        gaps = np.diff(self.years)
        return float(np.sqrt(((np.diff(self.k) - self.drift * gaps) ** 2 / gaps).sum() / (len(gaps) - 1)))

    def rates(self, years: np.ndarray, deviations: float = 0) -> np.ndarray:
        """(time, age), with k so many standard errors from its forecast. They include the error of the drift."""
        ahead = years - self.years[-1]
        error = self.volatility * np.sqrt(ahead + ahead**2 / (self.years[-1] - self.years[0]))
        index = self.k[-1] + self.drift * ahead + deviations * error
        return outcomes.force_from_log(np, self.a + np.outer(index, self.b))


def estimate(deaths: np.ndarray, exposure: np.ndarray, years: np.ndarray) -> LeeCarter:
    """From arrays of (time, age) with NaN in empty cells: the decomposition, then k refitted to each year's deaths."""
    used = ~np.isnan(deaths).all(axis=1)
    deaths, exposure = np.where(deaths[used] == 0, DEATHS_FOR_NONE, deaths[used]), exposure[used]
    log_rates, empty = np.log(deaths / exposure), np.isnan(deaths)
    # An empty cell starts from its age's mean, and an age never seen from the one below it.
    frame = pd.DataFrame(log_rates)
    filled = frame.fillna(frame.mean()).ffill(axis=1).bfill(axis=1).to_numpy()
    for _ in range(_FILLING_ROUNDS if empty.any() else 1):
        a = filled.mean(axis=0)
        over_time, singular, over_age = np.linalg.svd(filled - a, full_matrices=False)
        b, k = over_age[0] / over_age[0].sum(), over_time[:, 0] * singular[0] * over_age[0].sum()
        filled = np.where(empty, a + np.outer(k, b), log_rates)
    explained = singular[0] ** 2 / (singular**2).sum() if singular[0] else 1.0
    return LeeCarter(a, b, _matching_deaths(a, b, k, deaths, exposure), years[used], float(explained))


def _matching_deaths(
    a: np.ndarray, b: np.ndarray, first: np.ndarray, deaths: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """Where b has both signs no k may give the year's deaths, and the first estimate then stands."""
    k = first
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_ROUNDS):
            expected = np.nan_to_num(exposure) * np.exp(a + np.outer(k, b))
            missed = np.log(expected.sum(axis=1) / np.nansum(deaths, axis=1))
            k = k - missed * expected.sum(axis=1) / (expected @ b)
    return np.where((np.abs(missed) < 1e-8) & np.isfinite(k), k, first)


def project(observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
    """The forecast from the fitted last year, with the paper's bounds, which carry the uncertainty of k alone."""
    recent = in_window(observed)
    if hidden := int((recent["deaths_below"] > 0).sum()):
        notes.add(f"Classical Lee-Carter needs every count, so {hidden:,} suppressed ones were given likely values.")
        likely = np.minimum(recent["exposure"] * np.exp(recent["fitted"]), recent["deaths_below"] - 1)
        recent["deaths"] = recent["deaths"].where(recent["deaths_below"] == 0, likely)
    recent = recent[["deaths", "exposure"]].where(~recent["excluded"])
    if zeros := int((recent["deaths"] == 0).sum()):
        notes.add(f"Classical Lee-Carter takes logarithms, so {zeros:,} cells without deaths were given half a death.")
    fits = {
        str(sex): estimate(part["deaths"].values, part["exposure"].values, part["time"].values)
        for sex in recent["sex"].values
        for part in [recent.sel(sex=sex)]
    }

    def at(deviations: float) -> xr.Dataset:
        rates = np.stack([fit.rates(future, deviations) for fit in fits.values()], axis=1)
        expectancy = outcomes.expectancy(rates, observed)
        return outcomes.labelled(
            observed, future, force_of_mortality=rates, death_rate=rates, life_expectancy=expectancy
        )

    def bounds(level: float) -> tuple[xr.Dataset, xr.Dataset]:
        deviations = NormalDist().inv_cdf(0.5 + level / 200)
        paths = xr.concat([at(-deviations), median, at(deviations)], "side")
        return paths.min("side", keep_attrs=True), paths.max("side", keep_attrs=True)

    median = at(0)
    return Reference("Lee-Carter", median, {level: bounds(level) for level in LEVELS}, _tables(fits, recent["age"]))


def _tables(fits: dict[str, LeeCarter], ages: xr.DataArray) -> dict[str, pd.DataFrame]:
    walks = [
        {"sex": sex, "drift": fit.drift, "volatility": fit.volatility, "share of variance explained": fit.explained}
        for sex, fit in fits.items()
    ]
    by_age = [pd.DataFrame({"sex": sex, "age": ages.values, "a": fit.a, "b": fit.b}) for sex, fit in fits.items()]
    by_year = [pd.DataFrame({"sex": sex, "year": fit.years, "k": fit.k}) for sex, fit in fits.items()]
    return {
        "Lee-Carter random walk": pd.DataFrame(walks),
        "Lee-Carter age patterns": pd.concat(by_age, ignore_index=True),
        "Lee-Carter index": pd.concat(by_year, ignore_index=True),
    }
