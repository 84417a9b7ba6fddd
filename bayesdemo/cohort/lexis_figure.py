"""The Lexis diagram: calendar time across, age upward, and cohorts along the diagonals."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayesdemo.core import figures, phrases
from bayesdemo.core.summary import quantiles
from bayesdemo.demography.lexis import Triangles
from bayesdemo.errors import InputError

# Corners, as fractions of a period and of an age group.
_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
_LOWER = ((0, 0), (1, 0), (1, 1))
_UPPER = ((0, 0), (1, 1), (0, 1))
# With more cells than this, their outlines would hide their colours.
_MOST_OUTLINED = 400
_HEIGHT = 5.0


def lexis_diagram(
    values: ArrayLike | Triangles,
    years: ArrayLike,
    ages: ArrayLike,
    *,
    title: str = "Lexis diagram",
    units: str = "",
    born: int | None = None,
    origin: float | None = None,
) -> Figure:
    """Shade squares or triangles, laid out as (year, age). Each cell starts at its year and age.

    `born` outlines the cohort born in the period from that year, and `origin` marks where a forecast begins.
    """
    years, ages = _edges(years), _edges(ages)
    parts = {_LOWER: values.lower, _UPPER: values.upper} if isinstance(values, Triangles) else {_SQUARE: values}
    shape = (years.size - 1, ages.size - 1)
    if any(np.shape(part) != shape for part in parts.values()):
        raise InputError(f"A Lexis diagram of these years and ages needs values of the shape {shape}, years first.")
    outlined = np.prod(shape) <= _MOST_OUTLINED
    cells = PolyCollection(
        list(np.concatenate([_polygons(corners, years, ages) for corners in parts])),
        array=np.ma.masked_invalid(np.concatenate([np.ravel(part) for part in parts.values()])),
        cmap="cividis",
        edgecolors="white" if outlined else "face",
        linewidths=0.3,
        rasterized=not outlined,
    )
    figure, (axes,) = figures.new_figure(height=_HEIGHT)
    axes.add_collection(cells)
    figure.colorbar(cells, label=figures.plain(units), format=figures.ReadableNumbers(), shrink=0.8)
    _mark(axes, years, ages, born, origin)
    axes.set(xlim=years[[0, -1]], ylim=ages[[0, -1]])
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True))
        axis.set_major_formatter("{x:.0f}")
    figures.finish(axes, title, y="Age")
    return figure


def population_diagram(history: xr.DataArray, draws: xr.DataArray) -> Figure:
    """The observed population and the forecast's median, both sexes together, with the largest cohort outlined."""
    # The open group is left out: it holds many cohorts, and would take the top of the colour scale.
    past = history.sum("sex", skipna=False).isel(age=slice(-1))
    ahead = quantiles(draws.sum("sex", skipna=False).isel(age=slice(-1)), [0.5])[0]
    surface = xr.concat([past.reset_coords(drop=True), ahead.reset_coords(drop=True)], "time").transpose("time", "age")
    last = past.dropna("time", how="all").isel(time=-1)
    ages, origin = surface["age"].values, float(ahead["time"][0])
    largest = int(last["time"]) - int(last.idxmax("age"))
    return lexis_diagram(
        surface.values,
        surface["time"].values,
        ages,
        title="Population on the Lexis diagram: observed, then the median forecast",
        units=counted(draws),
        born=largest - int(ages[1] - ages[0]),
        origin=origin,
    )


def counted(population: xr.DataArray) -> str:
    """What an axis of counts by age shows: people, or thousands of them."""
    unit = phrases.unit_of(population)
    return (
        f"{unit.capitalize()} of people in each age group"
        if unit not in ("", "persons")
        else "People in each age group"
    )


def _edges(starts: ArrayLike) -> np.ndarray:
    """The last cell is drawn as wide as the one before it."""
    starts = np.asarray(starts, dtype=float)
    return np.append(starts, starts[-1] + (starts[-1] - starts[-2] if starts.size > 1 else 1))


def _polygons(corners: tuple[tuple[int, int], ...], years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    across, up = np.transpose(corners)
    period, group = np.indices((years.size - 1, ages.size - 1)).reshape(2, -1, 1)
    return np.stack([years[period + across], ages[group + up]], axis=-1)


def _mark(axes: Axes, years: np.ndarray, ages: np.ndarray, born: int | None, origin: float | None) -> None:
    span, width = years[[0, -1]], ages[1] - ages[0]
    if born is not None:
        name = f"Born in {born}" if width == 1 else f"Born {born} to {born + width:.0f}"
        axes.plot(span, span - born, color=figures.VERMILION, linewidth=1, label=name)
        axes.plot(span, span - born - width, color=figures.VERMILION, linewidth=1)
    if origin is not None:
        axes.axvline(origin, color=figures.INK, linestyle="--", linewidth=1.2, label="Start of the forecast")
    if born is not None or origin is not None:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.06), ncols=2, frameon=False, fontsize=9)
