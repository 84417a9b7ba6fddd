"""Figures of a backtest. A method keeps one colour and one marker through all of them."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from bayesdemo.core import figures, timeline
from bayesdemo.core.figures import BLUE, GREY, INK, PALETTE
from bayesdemo.core.phrases import cell_name
from bayesdemo.demography import periods
from bayesdemo.evaluation.comparison import Comparison
from bayesdemo.evaluation.targets import Target

_MARKERS = "osD^vP<X>"
_NAIVE_LINES = (":", "--", "-.")
_MOST_MARKERS = 12
_MOST_ORIGINS = 6
# More rows of panels than this would not fit on a printed page; the tables have the rest.
_MOST_ROWS = 4
# A ratio's interval from a few origins can run to thousands; the axis stops here.
_FURTHEST_RATIO = 30


def backtest_figures(result: Comparison) -> dict[str, Figure]:
    drawn = {
        "comparison": _comparison(result),
        "forecasts": _forecasts(result),
        "by-horizon": _profiles(result, result.scores, "horizon"),
    }
    return drawn | ({"by-age": _profiles(result, result.by_age, "age")} if len(result.by_age) else {})


def _styles(result: Comparison) -> dict[str, dict[str, Any]]:
    colours, lines = cycle(PALETTE[1:]), cycle(_NAIVE_LINES)
    styles = {}
    for position, ((name, method), marker) in enumerate(zip(result.methods.items(), cycle(_MARKERS))):
        naive = method.kind == "naive"
        styles[name] = {
            "color": BLUE if position == 0 else GREY if naive else next(colours),
            "linestyle": next(lines) if naive else "-",
            "linewidth": 1.2 if position else 2.2,
            "marker": marker,
            "markersize": 4,
            "zorder": 2 if position else 3,
        }
    return styles


def _comparison(result: Comparison) -> Figure:
    """For each variable, the methods' scores relative to the first's, and how often their intervals held."""
    targets = list(result.targets.items())[:_MOST_ROWS]
    count = len(targets)
    height = 0.5 + count * (0.6 + 0.2 * len(result.methods))
    figure, panels = figures.new_figure(count, 2, height=height, sharey="row", sharex="col", width_ratios=[3, 2])
    styles = _styles(result)
    for (label, target), left, right in zip(targets, panels[::2], panels[1::2], strict=True):
        scores = result.overall[result.overall["variable"] == label].sort_values("wis", kind="stable")
        ratios = result.differences[result.differences["variable"] == label].set_index("method")
        ratios = ratios[["wis_ratio", "lower_95", "upper_95"]]
        for place, row in enumerate(scores.itertuples()):
            colour = styles[row.method]["color"]
            ratio, low, high = ratios.loc[row.method] if row.method in ratios.index else (1, 1, 1)
            ends = max(low, min(ratio, 1 / _FURTHEST_RATIO)), min(high, max(ratio, _FURTHEST_RATIO))
            left.plot(ends, [place, place], color=colour)
            left.plot(ratio, place, styles[row.method]["marker"], color=colour)
            right.plot(row.cover_80, place, "o", color=colour, markerfacecolor="white", markersize=8, clip_on=False)
            right.plot(row.cover_95, place, "o", color=colour, markersize=5, clip_on=False)
            if np.isnan(row.cover_80) and np.isnan(row.cover_95):
                right.text(0.02, place, "no intervals", color=GREY, fontsize=8, va="center")
        left.set_yticks(range(len(scores)), list(map(figures.plain, scores["method"])))
        left.set_ylim(len(scores) - 0.5, -0.5)
        left.axvline(1, color=INK, linewidth=0.8, zorder=1)
        for level in (0.8, 0.95):
            right.axvline(level, color=INK, linewidth=0.8, linestyle=":", zorder=1)
        figures.finish(left, target.title)
    left, right = panels[-2:]
    left.set_xscale("log")
    low, high = left.get_xlim()
    left.set_xlim(min(low, 0.8), max(high, 1.25))
    left.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 4 * low else (1, 1.25, 1.5, 2, 3, 4, 6, 8)))
    left.xaxis.set_major_formatter("{x:g}×")
    left.xaxis.set_minor_formatter(NullFormatter())
    left.set_xlabel(figures.plain(f"Score relative to {next(iter(result.methods))} (lower is better)"))
    right.set(xlim=(0, 1.02), xticks=[0, 0.25, 0.5, 0.8, 0.95], xlabel="Held by 80% (○) and 95% (●) intervals")
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


def _forecasts(result: Comparison) -> Figure:
    """The first method's forecast from each origin, beside the outcomes and the reference."""
    first = next(iter(result.methods))
    cells = result.cells[result.cells["method"].isin([first, "reference"])]
    # A total tells more than one cell of a table by age or region.
    series = cells.filter(["variable", "region", "sex", "age"]).drop_duplicates()["variable"].value_counts()
    label = min(result.targets, key=lambda label: series[label])
    cells = cells[cells["variable"] == label]
    cells = cells[cells["region"] == cells["region"].iloc[0]] if "region" in cells else cells
    # Failing that, a cell in mid-life: of two sexes, the middle age of the first.
    keys = cells[["sex", "age"]].drop_duplicates()
    sex, age = keys.iloc[len(keys) // (2 * keys["sex"].nunique())]
    cells = cells[(cells["sex"] == sex) & (cells["age"] == age)]
    origins = cells["origin"].unique()[-_MOST_ORIGINS:]
    columns = 2 if len(origins) == 4 else min(len(origins), 3)
    rows = -(-len(origins) // columns)
    figure, panels = figures.new_figure(rows, columns, height=1 + 2 * rows)
    for axes, origin in zip(panels, origins, strict=False):
        _one_origin(axes, result, cells[cells["origin"] == origin])
        axes.set_title(f"From {origin}", loc="left", fontsize=9, fontweight="bold")
    for axes in panels[len(origins) :]:
        axes.remove()
    title = _cell_title(result.targets[label], sex, age)
    figure.suptitle(figures.plain(title), x=0.01, ha="left", fontsize=11, fontweight="bold")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False, fontsize=9
    )
    return figure


def _cell_title(target: Target, sex: str, age: str) -> str:
    name = cell_name(target.title.removesuffix(" by age"), sex, age if target.part == "cells" else None)
    return name + (f" ({target.units})" if target.units else "")


def _one_origin(axes: Axes, result: Comparison, cells: pd.DataFrame) -> None:
    first = next(iter(result.methods))
    own, reference = (cells[cells["method"] == name] for name in (first, "reference"))
    x, lone = periods.decimal_years(own["time"]), len(own) == 1
    axes.plot(x, own["truth"], "o", color=INK, markersize=3, label="Outcome", zorder=4)
    axes.plot(x, own["median"], "_" if lone else "-", color=BLUE, label=figures.plain(first))
    for level, alpha in ((80, 0.3), (95, 0.15)):
        shade = axes.vlines if lone else axes.fill_between
        low, high = own[f"lower_{level}"], own[f"upper_{level}"]
        shade(x, low, high, color=BLUE, alpha=alpha, linewidth=8 if lone else 0, label=f"{level}% interval")
    if len(reference):
        colour = _styles(result)["reference"]["color"]
        axes.plot(x, reference["median"], "x" if lone else "--", color=colour, linewidth=1.2, label="reference")
    ticks = np.unique([0, (len(own) - 1) // 2, len(own) - 1])
    axes.set_xticks(x[ticks], own["time"].iloc[ticks])


def _profiles(result: Comparison, table: pd.DataFrame, along: str) -> Figure:
    """Score and 95% coverage, by horizon or by age."""
    labels = table["variable"].unique()[:_MOST_ROWS]
    figure, panels = figures.new_figure(len(labels), 2, height=1 + 2.1 * len(labels))
    styles = _styles(result)
    step = timeline.step_of(result.observed) if along == "horizon" else 1
    unit = periods.PERIOD_NAMES[periods.periods_per_year(result.origins[0])]
    name = "Age" if along == "age" else f"{unit.capitalize()}s ahead"
    for label, left, right in zip(labels, panels[::2], panels[1::2], strict=True):
        target = result.targets[label]
        for method, rows in table[table["variable"] == label].groupby("method", sort=False):
            style: dict[str, Any] = styles[method] | {
                "markevery": -(-len(rows) // _MOST_MARKERS),
                "label": figures.plain(method),
            }
            left.plot(rows[along] * step, rows["wis"], **style)
            right.plot(rows[along] * step, rows["cover_95"], **style)
        right.axhline(0.95, color=INK, linewidth=0.8, zorder=1)
        left.set_ylim(bottom=0)
        right.set_ylim(-0.03, 1.03)
        right.yaxis.set_major_formatter(PercentFormatter(1))
        for axes in (left, right):
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        last = name if label == labels[-1] else ""
        figures.finish(left, target.title, x=last, y="Score, on the log scale" if target.logged else "Score")
        figures.finish(right, "Held by the 95% interval", x=last)
    entries = {text: line for axes in panels for line, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
