"""A reference method's forecast: alone, or drawn over the posterior."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from bayesdemo.core import figures
from bayesdemo.core.reference import Reference
from bayesdemo.evaluation.targets import DEATH_RATES
from bayesdemo.report.tables import is_wide
from bayesdemo.report.views import View, by_sex

# Twice the horizon of history shows where a forecast comes from, and leaves room to see where it goes.
_HISTORY_MULTIPLE = 2
_LEAST_HISTORY = 24


def reference_figure(
    views: Sequence[View], reference: Reference, history: xr.Dataset, draws: xr.Dataset | None = None
) -> Figure:
    columns = 1 if len(views) == 1 else 2
    rows = math.ceil(len(views) / columns)
    # With an odd number of panels the first, which is the main one, takes a whole row.
    figure, panels = figures.new_figure(rows, columns, height=3.8 if len(views) == 1 else 0.6 + 2.6 * rows)
    if len(panels) > len(views):
        panels.pop(1).remove()
        panels[0].set_subplotspec(cast(GridSpec, panels[0].get_gridspec())[0, :])
    for axes, view in zip(panels, views, strict=True):
        if view.along == "time":
            steps = max(_HISTORY_MULTIPLE * reference.median.sizes["time"], _LEAST_HISTORY)
            _observed(axes, view, history.isel(time=slice(-steps, None)))
        elif view.at in history["time"].values.tolist():
            _observed(axes, view, history)
        _forecasts(axes, view, reference, draws)
        figures.finish(axes, view.title, x="Age" if view.along == "age" else "", y=view.units)
    entries = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def _positions(axes: Axes, view: View, values: xr.DataArray) -> np.ndarray:
    return figures.time_axis(axes, values["time"]) if view.along == "time" else values["age"].values


def _observed(axes: Axes, view: View, history: xr.Dataset) -> None:
    values = view.of(history)
    for sex, part in by_sex(values).items() if values is not None else ():
        dotted = view.along == "age" or part.size < _LEAST_HISTORY or bool(part.isnull().any())
        style: dict[str, Any] = {"marker": "." if dotted else "", "linewidth": 0 if view.along == "age" else 1.1}
        colour = figures.SEX_COLOURS.get(sex, figures.INK) if sex else figures.INK
        axes.plot(
            _positions(axes, view, part), part, color=colour, markersize=3, label=None if sex else "Observed", **style
        )


def _forecasts(axes: Axes, view: View, reference: Reference, draws: xr.Dataset | None) -> None:
    median = view.of(reference.median)
    assert median is not None
    posterior = None if draws is None else view.of(draws)
    for sex, part in by_sex(posterior).items() if posterior is not None else ():
        colour = figures.SEX_COLOURS.get(str(sex), figures.BLUE)
        label = f"Bayesian, {sex}" if sex else "Bayesian"
        figures.band(axes, _positions(axes, view, part), part, colour=colour, label=label)
    for sex, part in by_sex(median).items():
        x = _positions(axes, view, part)
        colour = figures.SEX_COLOURS.get(str(sex), figures.BLUE) if draws is None else figures.INK
        line = "x" if len(x) == 1 else ":" if sex == "male" else "--"
        axes.plot(x, part, line, color=colour, linewidth=1.3, label=f"Reference, {sex}" if sex else "Reference")
        for sides in reference.bounds.values() if draws is None else ():
            low, high = (view.of(side) for side in sides)
            if low is not None and high is not None:
                label = f"{' and '.join(f'{level:g}%' for level in reference.bounds)} bounds"
                band = (by_sex(low)[sex], by_sex(high)[sex])
                axes.fill_between(x, *band, color=colour, alpha=0.15, linewidth=0, label=label)
    if view.along == "age" and view.name in DEATH_RATES and is_wide(median.values) and not (median <= 0).any():
        figures.log_axis(axes, float(median.min()) / 2)
