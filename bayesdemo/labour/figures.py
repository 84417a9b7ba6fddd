"""Participation by age and over time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesdemo.core import figures
from bayesdemo.labour.ages import WorkingAges

_WHO = {"female": "Women", "male": "Men", "total": "Both sexes"}
# Leaving school, raising children, mid-career, and the two ages around retirement.
_TELLING_AGES = (22, 32, 42, 57, 62, 67)
_COLUMNS = 3


def profiles(draws: xr.DataArray, history: xr.DataArray, ages: WorkingAges) -> Figure:
    """The last forecast year's rates by age, over the first and last observed."""
    figure, panels = figures.new_figure(1, draws.sizes["sex"], sharey=True)
    past, year = history.dropna("time", how="all"), draws["time"].values[-1]
    styles = {past["time"].values[0]: (figures.GREY, "--"), past["time"].values[-1]: (figures.INK, "-")}
    for axes, sex in zip(panels, draws["sex"].values, strict=True):
        for time, (colour, dashes) in styles.items():
            axes.plot(ages.typical, past.sel(time=time, sex=sex), dashes, color=colour, linewidth=1.1, label=time)
        shown = draws.sel(time=year, sex=sex)
        figures.band(axes, ages.typical, shown, colour=figures.SEX_COLOURS[sex], label=f"{year}, 80% and 95%")
        _as_percent(axes)
        axes.set_ylim(0, 1)
        last = f"Age (the last group is {ages.labels[-1]})"
        figures.finish(axes, f"{_WHO[sex]}: participation by age", x=last)
        axes.legend(frameon=False, fontsize=9, loc="lower center")
    return figure


def paths(draws: xr.DataArray, history: xr.DataArray, ages: WorkingAges) -> Figure:
    """A fan for each of a few age groups."""
    chosen = np.unique((np.searchsorted(ages.lower, _TELLING_AGES, side="right") - 1).clip(min=0))
    columns = min(_COLUMNS, chosen.size)
    figure, panels = figures.new_figure(-(-chosen.size // columns), columns)
    for axes, age in zip(panels, chosen, strict=False):
        shown = draws.isel(age=age).assign_attrs(long_name=f"participation at {ages.labels[age]}")
        figures.fan(axes, shown, history.isel(age=age).dropna("time", how="all"), legend=age == chosen[0])
    for axes in panels[chosen.size :]:
        axes.set_visible(False)
    return figure


def _as_percent(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
