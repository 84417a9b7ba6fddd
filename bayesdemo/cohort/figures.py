"""The cohort model's own figures."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesdemo.cohort.lexis_figure import counted
from bayesdemo.core.figures import INK, SEX_COLOURS, ReadableNumbers, fan, finish, new_figure
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.summary import quantiles

_PYRAMID_HEIGHT = 5.2


def fans(forecast: Forecast, *variables: str) -> Figure:
    """A fan for each variable, one above another."""
    figure, panels = new_figure(len(variables), height=0.6 + 2.3 * len(variables), sharex=True)
    for axes, name in zip(panels, variables, strict=True):
        draws, past = forecast.series(name)
        fan(axes, draws, past, legend=axes is panels[0] or "sex" in draws.dims)
    panels[-1].set_xlabel("" if variables[0].endswith("dependency") else "Year in which the step ends")
    return figure


def pyramid(draws: xr.DataArray, today: xr.DataArray) -> Figure:
    """Men to the left and women to the right, from draws of (draw, sex, age) and the last count."""
    figure, panels = new_figure(1, 2, height=_PYRAMID_HEIGHT, sharey=True)
    ages = draws["age"].values
    edges = np.append(ages, 2 * ages[-1] - ages[-2])
    widest = 1.04 * max(float(quantiles(draws, [0.975])[0].max()), float(today.max()))
    for axes, sex, limits in zip(panels, ("male", "female"), ((widest, 0), (0, widest)), strict=True):
        _half(axes, draws.sel(sex=sex), edges, SEX_COLOURS[sex])
        axes.stairs(
            today.sel(sex=sex),
            edges,
            orientation="horizontal",
            baseline=None,
            color=INK,
            label=f"Counted in {today['time'].item()}",
        )
        axes.set(xlim=limits, ylim=edges[[0, -1]])
        axes.xaxis.set_major_formatter(ReadableNumbers())
        axes.locator_params(axis="x", nbins=4)
        title = f"{'Men' if sex == 'male' else 'Women'} in {draws['time'].item()}"
        across = counted(draws)
        finish(axes, title, x=across, y=f"Age (the last group is {ages[-1]}+)" * (sex == "male"))
    figure.legend(
        *panels[1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False, fontsize=9
    )
    return figure


def _half(axes: Axes, draws: xr.DataArray, edges: np.ndarray, colour: str) -> None:
    lowest, low, median, high, highest = (part.values for part in quantiles(draws, [0.025, 0.1, 0.5, 0.9, 0.975]))
    axes.stairs(median, edges, orientation="horizontal", baseline=None, color=colour, linewidth=1.6, label="Median")
    for lower, upper, alpha, label in (low, high, 0.3, "80% interval"), (lowest, highest, 0.15, "95% interval"):
        axes.stairs(
            upper,
            edges,
            baseline=lower,
            orientation="horizontal",
            fill=True,
            color=colour,
            alpha=alpha,
            linewidth=0,
            label=label,
        )
