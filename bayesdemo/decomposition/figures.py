"""The components through time, and the season through the year."""

import calendar
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesdemo.core.figures import BLUE, GREY, INK, ORANGE, VERMILION, band, finish, new_figure, time_axis
from bayesdemo.core.phrases import title_of
from bayesdemo.decomposition import data
from bayesdemo.demography import periods

if TYPE_CHECKING:
    from bayesdemo.decomposition.forecast import DecompositionForecast

# Past this many years, a seasonal wave is a solid block of ink.
_MOST_YEARS = 25
_PANEL_HEIGHT = 1.7


def components(forecast: "DecompositionForecast") -> Figure:
    observed, seasons = forecast.fit.observed, data.seasons_of(forecast.fit.observed)
    past = forecast.components.isel(time=slice(-_MOST_YEARS * seasons if seasons > 1 else 0, None))
    observed = observed.sel(time=past["time"])
    names = [name for name in data.COMPONENTS if name == "trend" or past[name].any()]
    figure, panels = new_figure(len(names), height=0.8 + _PANEL_HEIGHT * len(names), sharex=True)
    for axes, name in zip(panels, names, strict=True):
        before, after = time_axis(axes, past["time"]), time_axis(axes, forecast.draws["time"])
        first = name == "trend"
        if first:
            axes.plot(before, observed["value"], color=GREY, linewidth=0.8, label="Observed")
        band(axes, before, past[name], colour=INK if first else BLUE, label="Estimated")
        band(axes, after, forecast.draws[name], colour=ORANGE, label="Forecast")
        for mark, shown_in, symbol in (("step", "trend", "^"), ("outlier", "noise", "o")):
            if name == shown_in and observed[mark].any():
                where = observed[mark].values
                _ring(axes, before[where], np.median(past[name].values[:, where], axis=0), symbol, mark.capitalize())
        if name == "noise" and observed["crisis"].any():
            where, upright = observed["crisis"].values, axes.get_xaxis_transform()
            axes.fill_between(before, 0, 1, where, transform=upright, label="Crisis", color=VERMILION, alpha=0.12, lw=0)
        title = f"{title_of(past[observed.attrs['variable']])}: trend" if first else name.capitalize()
        finish(axes, title, y=observed.attrs["units"])
    entries = {
        label: handle for axes in panels[::-1] for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False, fontsize=9)
    return figure


def _ring(axes: Axes, x: np.ndarray, y: np.ndarray, symbol: str, label: str) -> None:
    axes.plot(x, y, symbol, color=VERMILION, markerfacecolor="none", markersize=7, label=label)


def season(forecast: "DecompositionForecast") -> Figure:
    """The season in the first and the last twelve months that were fitted."""
    draws, seasons = forecast.components["season"], data.seasons_of(forecast.fit.observed)
    figure, (axes,) = new_figure()
    years = [(draws.isel(time=slice(-seasons, None)), BLUE)]
    if draws.sizes["time"] >= 2 * seasons:
        years.insert(0, (draws.isel(time=slice(seasons)), ORANGE))
    for year, colour in years:
        times = year["time"].values
        places = periods.ordinals(times) % seasons
        ordered = year.isel(time=np.argsort(places))
        band(axes, np.sort(places), ordered, colour=colour, label=f"{times[0]} to {times[-1]}")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xticks(range(seasons), calendar.month_abbr[1:] if seasons == 12 else ["Q1", "Q2", "Q3", "Q4"])
    finish(axes, "The season: difference from the trend", y=forecast.fit.observed.attrs["units"], legend=True)
    return figure
