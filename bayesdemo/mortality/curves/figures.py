"""A fitted curve against age."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesdemo.core.figures import GREY, SEX_COLOURS, band, finish, log_axis, new_figure
from bayesdemo.core.phrases import title_of
from bayesdemo.core.points import Replication
from bayesdemo.mortality.figures import middles, observed_rates

RATES = ("force_of_mortality", "death_rate")


def by_age(draws: xr.DataArray, death_rates: xr.DataArray) -> Figure:
    """Draws of (draw, time, sex, age) as bands. Rates go on a log scale, at each group's middle, over the data."""
    figure, (axes,) = new_figure(height=4.4)
    is_rate, several = draws.name in RATES, draws.sizes["sex"] > 1
    place = middles if is_rate else np.asarray
    for sex in draws["sex"].values:
        colour, label = SEX_COLOURS[sex], str(sex).capitalize() if several else None
        band(axes, place(draws["age"].values), draws.sel(sex=sex).isel(time=0), colour=colour, label=label)
        if is_rate:
            observed_rates(axes, death_rates.sel(sex=sex).isel(time=0), colour)
    if is_rate:
        axes.plot([], [], ".", color=GREY, label="Observed")
        if (death_rates == 0).any():
            axes.plot([], [], "v", color=GREY, markersize=4, label="No deaths")
    if is_rate or draws.name == "qx":
        log_axis(axes)
    title = ", ".join(filter(None, [title_of(draws), str(draws["time"].item())]))
    finish(axes, title, x="age", y=draws.attrs.get("units", ""), legend=True)
    return figure


def residuals(replication: Replication) -> Figure:
    """Runs of one sign show where the law has the wrong shape."""
    observed, replicated = replication.observed["deaths"], replication.replicated["deaths"]
    spread = replicated.std("draw", skipna=False)
    scores = (observed - replicated.mean("draw", skipna=False)) / spread.where(spread > 0)
    figure, (axes,) = new_figure()
    axes.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0, label="Where 95% should lie")
    for sex in scores["sex"].values:
        axes.plot(scores["age"], scores.sel(sex=sex), ".", color=SEX_COLOURS[sex], label=str(sex).capitalize())
    finish(axes, "Deaths observed less deaths expected", x="age", y="standard deviations")
    figure.legend(loc="outside lower left", ncols=3, frameon=False, fontsize=9)
    return figure
