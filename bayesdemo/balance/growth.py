"""The paper's form with uncertainty: each percentage growth is a random walk about a straight line."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import stats

from bayesdemo.balance import forward
from bayesdemo.balance.reference import GROWTHS, by_growth, latest, recent_changes, usable
from bayesdemo.core.parts import joined
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import LogNormal, Normal, Prior
from bayesdemo.core.process import Array, Arrays, Future, Process
from bayesdemo.errors import Notes

if TYPE_CHECKING:
    import pymc as pm

#: Each fitted series: what it is, and the parameters of its mean and its standard deviation.
SERIES = {
    "birth_growth_change": (
        "yearly change in the percentage growth of cumulative births",
        "birth_slope",
        "birth_noise",
    ),
    "death_growth_change": (
        "yearly change in the percentage growth of cumulative deaths",
        "death_slope",
        "death_noise",
    ),
    "migration_rate": ("net migration per thousand people a year", "migration_mean", "migration_noise"),
}


def priors() -> dict[str, Prior]:
    """Weak, so that the posterior agrees with the paper's method."""
    found: dict[str, Prior] = {}
    for (what, mean, sd), (spread, size) in zip(SERIES.values(), [(1, 0.03), (1, 0.03), (5, 2)], strict=True):
        found[mean] = Normal(0, spread, about=f"mean {what}")
        found[sd] = LogNormal(size, 1.5, about=f"standard deviation of the {what}")
    return found


def fitted_series(observed: xr.Dataset, trend_years: int) -> dict[str, xr.DataArray]:
    """The recent changes of both growths, in points, and recent net migration per thousand."""
    series = [recent_changes(usable(observed, variable), trend_years) for variable in GROWTHS.values()]
    migration = usable(observed, "net_migration").where(~observed["jump"] & (not observed.attrs["closed"]))
    series.append((1000 * migration / (observed["year_end"] - migration)).dropna("time")[-trend_years:])
    return {name: values.drop_attrs().drop_vars("excluded") for name, values in zip(SERIES, series, strict=True)}


def build(observed: xr.Dataset, priors: Mapping[str, Prior], trend_years: int) -> "pm.Model":
    import pymc as pm

    with pm.Model() as model:
        for name, series in fitted_series(observed, trend_years).items():
            values = pm.Data(f"{name}_seen", series.values)
            pm.Normal(
                name, *(priors[key].variable(key) for key in SERIES[name][1:]), observed=values, shape=values.shape
            )
    return model


def process(observed: xr.Dataset, periods: np.ndarray, notes: Notes) -> Process:
    years = forward.open_years(observed, periods)
    starts = {path: latest(usable(observed, variable)) for path, variable in GROWTHS.items()}
    walked = np.arange(min(origin for origin, _ in starts.values()), years[-1]) + 1

    def drawn(future: Future, name: str, dim: str) -> Array:
        mean, sd = (future.posterior[key][:, None] for key in SERIES[name][1:])
        return mean + sd * future.normal(f"{name}_shock", dim)

    def rates(future: Future) -> Arrays:
        paths = {"gain": drawn(future, "migration_rate", "year") / 1000 * float(not observed.attrs["closed"])}
        for path, (origin, start) in starts.items():
            since = (walked[:, None] > origin) & (walked[:, None] <= years)
            paths[path] = future.xp.maximum(start + drawn(future, f"{path}_change", "walked") @ (1.0 * since), 0)
        return paths

    notes.add("A percentage growth whose line reaches zero is not let fall below it, and its events then cease.")
    return forward.accounts(observed, periods, rates, by_growth, notes, {"walked": walked})


def replicate(observed: xr.Dataset, posterior: xr.Dataset, trend_years: int, rng: np.random.Generator) -> Replication:
    parts = []
    for name, seen in fitted_series(observed, trend_years).items():
        law = stats.norm(*(posterior[key].values[:, None] for key in SERIES[name][1:]))
        drawn = law.rvs((posterior.sizes["draw"], seen.size), random_state=rng), law.logpdf(seen.values)
        arrays = seen.assign_attrs(long_name=SERIES[name][0]), *((("draw", "time"), values) for values in drawn)
        parts.append(Replication(*(xr.Dataset({name: array}, seen.coords) for array in arrays)))
    return joined(part for part in parts if part.observed.sizes["time"])
