"""The figures of a forecast of fertility."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesdemo.core import figures, phrases
from bayesdemo.fertility.level import REPLACEMENT

# The schedule is set beside one from this many years before the last.
_EARLIER = 20


def total(draws: xr.DataArray, history: xr.DataArray | None) -> Figure:
    figure, (axes,) = figures.new_figure()
    axes.axhline(REPLACEMENT, color=figures.GREY, linestyle=":", linewidth=1, label="Replacement")
    figures.fan(axes, draws, history)
    return figure


def by_age(draws: xr.Dataset, history: xr.Dataset, widths: np.ndarray) -> Figure:
    figure, (axes,) = figures.new_figure()
    rates, past = draws["underlying_fertility_rate"].isel(time=-1), history["fertility_rate"].dropna("time", how="all")
    middles, latest = rates["age"].values + widths / 2, int(past["time"][-1])
    earlier = int(past["time"].sel(time=latest - _EARLIER, method="nearest"))
    for year, colour in ({earlier: figures.GREY} | {latest: figures.INK}).items():
        axes.plot(
            middles, past.sel(time=year), ".-", color=colour, linewidth=1, markersize=4, label=f"{year}, observed"
        )
    figures.band(axes, middles, rates, label=f"{int(rates['time'])}, with 80% and 95% intervals")
    figures.finish(axes, "Fertility by age", x="Age of mother", y=phrases.unit_of(rates), legend=True)
    return figure


def by_cohort(children: xr.DataArray) -> Figure:
    figure, (axes,) = figures.new_figure()
    figures.band(axes, figures.time_axis(axes, children["cohort"]), children)
    figures.finish(
        axes, phrases.title_of(children), x="Women's year of birth", y=phrases.unit_of(children), legend=True
    )
    return figure
