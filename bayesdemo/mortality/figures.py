"""Mortality against age, and residuals over age and time."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesdemo.core.figures import DIVERGING, GREY, INK, SEX_COLOURS, band, finish, log_axis, new_figure, time_axis
from bayesdemo.demography.life_table import LifeTable

# Residuals beyond this many standard deviations all take the darkest colour.
_DARKEST = 4


def middles(ages: np.ndarray) -> np.ndarray:
    widths = np.diff(ages)
    return ages + np.append(widths, widths[-1]) / 2


def observed_rates(axes: Axes, rates: xr.DataArray, colour: str, label: str | None = None) -> None:
    """Points by age. A rate of 0 has no place on a log scale, so it is marked at the foot."""
    x, seen = middles(rates["age"].values), rates.values
    axes.plot(x[seen > 0], seen[seen > 0], ".", color=colour, markersize=4, label=label)
    if (none := seen == 0).any():
        foot, transform = np.full(none.sum(), 0.015), axes.get_xaxis_transform()
        axes.plot(x[none], foot, "v", color=colour, markersize=4, transform=transform, label=label and "No deaths")


def force_by_age(force: xr.DataArray, death_rates: xr.DataArray) -> Figure:
    """The first and last years of a forecast, over the last year's data."""
    figure, panels = new_figure(1, force.sizes["sex"], height=4.2, sharey=True)
    for axes, sex in zip(panels, force["sex"].values, strict=True):
        for time, colour in _colours(force["time"].values.tolist(), sex).items():
            band(axes, middles(force["age"].values), force.sel(sex=sex, time=time), colour=colour, label=str(time))
        last = death_rates.sel(sex=sex).dropna("time", how="all").isel(time=-1)
        observed_rates(axes, last, INK, f"Observed in {last['time'].item()}")
        log_axis(axes)
        units = force.attrs["units"] if axes is panels[0] else ""
        finish(axes, _titled("Force of mortality", sex), x="age", y=units, legend=True)
    return figure


def survival_curves(tables: Mapping[int, LifeTable], sexes: np.ndarray) -> Figure:
    """Period tables of (draw, sex, age), by year."""
    figure, panels = new_figure(1, len(sexes), sharey=True)
    for position, (axes, sex) in enumerate(zip(panels, sexes, strict=True)):
        for year, colour in _colours(list(tables), sex).items():
            table = tables[year]
            alive = xr.DataArray(table.lx[:, position] / table.radix, dims=("draw", "age"))
            band(axes, table.ages, alive, colour=colour, label=str(year))
        axes.set_ylim(0, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        finish(axes, _titled("Survivors", sex), x="age", legend=True)
    return figure


def residual_map(residuals: xr.DataArray) -> Figure:
    """Diagonal streaks are cohorts that the model missed, and upright ones are years. Cells left out are grey."""
    figure, panels = new_figure(1, residuals.sizes["sex"], height=4.2, sharey=True)
    ages = residuals["age"].values
    edges = np.append(ages, 2 * ages[-1] - ages[-2])
    for axes, sex in zip(panels, residuals["sex"].values, strict=True):
        years = time_axis(axes, residuals["time"])
        step = years[1] - years[0]
        mesh = axes.pcolormesh(
            np.append(years, years[-1] + step) - 0.5,
            edges,
            residuals.sel(sex=sex).transpose("age", "time"),
            cmap=DIVERGING,
            vmin=-_DARKEST,
            vmax=_DARKEST,
            rasterized=True,
        )
        axes.set_facecolor("#CCCCCC")
        axes.grid(visible=False)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        finish(axes, _titled("Residual deaths", sex), y="age" if axes is panels[0] else "")
    figure.colorbar(mesh, ax=panels, extend="both", label="observed less expected, in standard deviations")
    return figure


def _colours(times: list[int], sex: str) -> dict[int, str]:
    """Grey for the first period, and the sex's own colour for the last."""
    return {times[0]: GREY} | {times[-1]: SEX_COLOURS[sex]}


def _titled(title: str, sex: str) -> str:
    return title if sex == "total" else f"{title}, {sex}"
