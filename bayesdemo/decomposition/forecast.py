"""A decomposition's forecast, with the components of the observed periods behind it."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import crises, phrases
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.posterior import pooled
from bayesdemo.decomposition import data
from bayesdemo.demography import periods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesdemo.decomposition.model import Decomposition

# Enough for steady bands in a figure; a long series would take hundreds of megabytes with every draw.
_PAST_DRAWS = 400
_BREAK_COLUMNS = ["time", "break", "size", "lower_95", "upper_95"]


class DecompositionForecast(Forecast):
    """On every draw, trend + season + cycle + noise is the series, all in its own unit."""

    @cached_property
    def components(self) -> xr.Dataset:
        """Draws of the components in the fitted periods, given all the data.

        Steps are trend; outliers, and the passing part of a count's crisis, are noise.
        """
        model, posterior = cast("Decomposition", self.fit.model), pooled(self.fit.idata["posterior"].to_dataset())
        thinned = posterior.isel(draw=slice(None, None, max(1, posterior.sizes["draw"] // _PAST_DRAWS)))
        return model._smooth(self.fit.observed, thinned, self.fit._stream("components"))

    def breaks(self) -> pd.DataFrame:
        """Each outlier, level step and crisis by its first period, with its size in the data's unit and a 95% interval.

        A crisis's size is its excess: in all for a count or a stock, and on average for a rate.
        """
        observed = self.fit.observed
        if not (observed["outlier"] | observed["step"] | observed["crisis"]).any():
            return pd.DataFrame(columns=_BREAK_COLUMNS)
        observed, kind = observed.sel(time=self.components["time"]), observed.attrs["kind"]
        trend, noise = self.components["trend"].values, self.components["noise"].values
        sizes = [(at, "step", _jump(trend, [at])) for at in np.flatnonzero(observed["step"]).tolist() if at]
        sizes += [(at, "outlier", noise[:, at]) for at in np.flatnonzero(observed["outlier"]).tolist()]
        for run in crises.runs(np.flatnonzero(observed["crisis"])):
            excess = np.nansum(noise[:, run], axis=1) / (len(run) if kind == "rate" else 1)
            sizes.append((run[0], "crisis", _jump(trend, run) if kind == "stock" else excess))
        times = observed["time"].values
        rows = [(times[at], what, *np.quantile(size, [0.5, 0.025, 0.975])) for at, what, size in sizes]
        return pd.DataFrame(sorted(rows), columns=_BREAK_COLUMNS)

    def yearly_totals(self) -> xr.DataArray | None:
        """For counts, draws of each calendar year's total that the forecast completes, observed periods included."""
        observed, name = self.fit.observed, self.fit.observed.attrs["variable"]
        seasons = data.seasons_of(observed)
        if observed.attrs["kind"] != "count" or seasons == 1:
            return None
        draws, first = self.draws[name].values, periods.ordinal(self.draws["time"].values[0])
        elapsed = np.append(np.full(seasons, np.nan), observed["value"].values)[::-1][: first % seasons]
        joined = np.hstack([np.tile(elapsed, (len(draws), 1)), draws])
        count = joined.shape[1] // seasons
        totals = joined[:, : count * seasons].reshape(len(draws), count, seasons).sum(axis=2)
        years = {"year": first // seasons + np.arange(count)}
        return xr.DataArray(totals, years, ("draw", "year"), name).dropna("year")

    def headline(self) -> list[str]:
        observed, last = self.fit.observed, self.series()[0].isel(time=-1)
        unit = observed.attrs["units"]
        lines = [f"{phrases.title_of(last)} in {last['time'].item()}: {phrases.interval(last, unit=unit)}."]
        # Like with like: the latest ordinary value from the same time of year.
        known = (
            observed["value"].where(~observed["excluded"] & ~observed["outlier"] & ~observed["crisis"]).dropna("time")
        )
        apart = periods.ordinal(last["time"].item()) - periods.ordinals(known["time"].values)
        if (alike := known[apart % data.seasons_of(observed) == 0]).size:
            before = alike[-1].item()
            lines.append(
                f"The chance that it is above the {phrases.number(before, unit=unit)} of {alike['time'].values[-1]} is "
                f"{phrases.chance(float((last > before).mean()))}."
            )
        totals = self.yearly_totals()
        if totals is not None and totals.size:
            lines.append(f"Total for {totals['year'].values[-1]}: {phrases.interval(totals.isel(year=-1), unit=unit)}.")
        return lines

    def figures(self) -> dict[str, "Figure"]:
        from bayesdemo.decomposition import figures

        drawn = {"forecast": self.plot(), "components": figures.components(self)}
        if data.seasons_of(self.fit.observed) > 1:
            drawn["season"] = figures.season(self)
        return drawn

    def tables(self) -> dict[str, pd.DataFrame]:
        tables, totals = {"Outliers and level steps": self.breaks()}, self.yearly_totals()
        if totals is not None and totals.size:
            bounds = np.quantile(totals.values, [0.5, 0.025, 0.975], axis=0)
            columns = dict(zip(["median", "lower_95", "upper_95"], bounds, strict=True))
            tables["Totals by calendar year"] = pd.DataFrame({"year": totals["year"].values} | columns)
        words = {"lower_95": "95% lower", "upper_95": "95% upper"}
        return {title: table.rename(columns=words) for title, table in tables.items() if len(table)}


def _jump(trend: np.ndarray, run: list[int]) -> np.ndarray:
    """The trend's change over a run of periods, less what it would have been at the pace of the period next to it."""
    changes, first = np.diff(trend, axis=1), max(run[0], 1)
    return (changes[:, first - 1 : run[-1]] - changes[:, [abs(first - 2)]]).sum(axis=1)
