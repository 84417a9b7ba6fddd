"""All regions at a glance."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesdemo.core.figures import BLUE, GREY, INK, ReadableNumbers, finish, new_figure, plain

# With more regions than this, a row each would make a figure too long; only some are then named.
_MOST_NAMED = 50
_NAMED_AMONG_MANY = 25
_LONGEST_NAME = 28


def _label(name: str) -> str:
    return plain(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")


def ranked(table: pd.DataFrame) -> Figure:
    """From `RegionalForecast.ranks`."""
    count, rows = len(table), np.arange(len(table))
    named = rows if count <= _MOST_NAMED else np.linspace(0, count - 1, _NAMED_AMONG_MANY).round().astype(int)
    height = 1.6 + 0.19 * len(named)
    figure, (axes,) = new_figure(height=height)
    thickness = float(np.clip(45 * height / count, 0.3, 7))
    for level, alpha in ((95, 0.18), (80, 0.4)):
        bounds = table[f"lower_{level}"], table[f"upper_{level}"]
        axes.hlines(rows, *bounds, color=BLUE, alpha=alpha, linewidth=thickness, label=f"{level}% interval")
    axes.plot(table["median"], rows, "o", color=BLUE, markersize=min(4, 1 + thickness / 2), label="Median")
    if table.attrs["units"] == "%":
        axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(named, [_label(name) for name in table.index[named]], fontsize=8)
    axes.set_ylim(count - 0.3, -0.7 - count / 100)
    axes.grid(False)
    axes.grid(axis="x", color="#E6E6E6", linewidth=0.8)
    axes.xaxis.set_major_formatter(ReadableNumbers())
    rows_are = "" if count <= _MOST_NAMED else f"{count:,} regions, of which {len(named)} are named"
    finish(axes, table.attrs["long_name"], x=table.attrs["units"], y=rows_are)
    axes.legend(frameon=False, fontsize=9, loc="lower right")
    return figure


def against_size(growth: pd.DataFrame, people: pd.Series) -> Figure:
    figure, (axes,) = new_figure(height=4.4)
    people, few = people[growth.index].clip(lower=1), len(growth) <= 300
    axes.vlines(
        people, growth["lower_80"], growth["upper_80"], color=BLUE, alpha=0.3 if few else 0.05, label="80% interval"
    )
    axes.plot(people, growth["median"], "o", color=BLUE, markersize=4 if few else 1.5, label="Median")
    axes.axhline(0, color=GREY, linewidth=0.8)
    for name in dict.fromkeys([growth.index[0], growth.index[-1], people.idxmax(), people.idxmin()]):
        side = -1 if people[name] > np.sqrt(people.min() * people.max()) else 1
        point, align = (people[name], growth["median"][name]), "left" if side > 0 else "right"
        axes.annotate(_label(name), point, (5 * side, 3), textcoords="offset points", ha=align, fontsize=8, color=INK)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("{x:,.0f}" if people.max() < 8 * people.min() else "")
    finish(axes, growth.attrs["long_name"], x=f"{people.name} at the data's end (log scale)", y="%", legend=True)
    return figure
