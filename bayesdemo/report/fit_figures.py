"""Figures of a fit: the data beside their replicates, priors beside posteriors, and the sampler's behaviour."""

import math
import warnings
from collections.abc import Sequence

import arviz_plots
import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesdemo.core import figures
from bayesdemo.core.diagnostics import scalar_draws
from bayesdemo.core.figures import BLUE, GREY, INK, PALETTE, VERMILION
from bayesdemo.core.fit import Fit
from bayesdemo.evaluation.checks import Replicates

_MOST_VARIABLES = 4
_MOST_PARAMETERS = 24
_RANK_PANELS = 3
# The longest name that fits over a quarter of a figure's width.
_SHORT_NAME = 20
_LEVELS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
# With more values than this, dots would hide the bands behind them.
_MANY = 150


def predictive_figure(variables: Sequence[Replicates]) -> Figure:
    """For each variable, its errors within the range that the model expects, and how often its intervals hold."""
    shown = variables[:_MOST_VARIABLES]
    figure, panels = figures.new_figure(len(shown), 2, height=0.5 + 2.4 * len(shown), width_ratios=[5, 2])
    for replicates, errors, coverage in zip(shown, panels[::2], panels[1::2], strict=True):
        _errors(errors, replicates)
        _coverage(coverage, replicates)
    return figure


def _errors(axes: Axes, replicates: Replicates) -> None:
    observed, scores = replicates.observed, replicates.scores
    along = next((dim for dim in ("time", "age") if observed.sizes.get(dim, 1) > 1), None)
    if along is None:
        errors, x = scores.reshape(len(scores), -1), np.arange(1, observed.size + 1)
    else:
        cells = np.moveaxis(scores, 1 + observed.dims.index(along), 1).reshape(len(scores), observed.sizes[along], -1)
        counts = np.isfinite(cells).sum(axis=2)
        errors = np.nansum(cells, axis=2) / np.where(counts, counts, np.nan)
        x = figures.time_axis(axes, observed["time"]) if along == "time" else observed["age"].values
    x, errors = x[np.isfinite(errors[0])], errors[:, np.isfinite(errors[0])]
    lowest, low, high, highest = np.quantile(errors[1:], [0.025, 0.1, 0.9, 0.975], axis=0)
    for lower, upper, alpha in ((low, high, 0.3), (lowest, highest, 0.15)):
        shade, width = (axes.fill_between, 0) if len(x) > 1 else (axes.vlines, 20)
        shade(x, lower, upper, color=BLUE, alpha=alpha, linewidth=width)
    outside, size = (errors[0] < lowest) | (errors[0] > highest), 2 if len(x) > _MANY else 3.5
    axes.plot(x[~outside], errors[0][~outside], "o", color=INK, markersize=size)
    axes.plot(x[outside], errors[0][outside], "D", color=VERMILION, markersize=size + 0.5)
    kind = "Mean error" if errors.size < scores.size else "Error"
    title = replicates.label[:1].upper() + replicates.label[1:]
    figures.finish(axes, title, x="Age" if along == "age" else "", y=f"{kind} (sd)")


def _coverage(axes: Axes, replicates: Replicates) -> None:
    used = np.isfinite(replicates.observed.values)
    real, drawn = replicates.observed.values[used], replicates.drawn.values[:, used]
    below, up_to = (drawn < real).mean(axis=0), (drawn <= real).mean(axis=0)
    # A count ties with many replicates; its rank is spread evenly over the ties (Czado et al. 2009).
    span = np.maximum(up_to - below, 1e-9)
    low, high = (np.clip((0.5 + side * _LEVELS[:, None] / 2 - below) / span, 0, 1).mean(axis=1) for side in (-1, 1))
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1)
    axes.plot(_LEVELS, high - low, color=BLUE, marker="o", markersize=3)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks([0, 0.5, 1])
        axis.set_major_formatter(PercentFormatter(1))
    figures.finish(axes, "Share held", x="Interval")


def prior_posterior_figure(scalars: Sequence[tuple[str, np.ndarray, np.ndarray]]) -> Figure:
    shown = scalars[:_MOST_PARAMETERS]
    short = len(shown) > 9 and max(len(label) for label, _, _ in shown) <= _SHORT_NAME
    columns = min(len(shown), 4 if short else 3)
    rows = math.ceil(len(shown) / columns)
    figure, panels = figures.new_figure(rows, columns, height=0.7 + 1.3 * rows)
    for axes, (label, prior, posterior) in zip(panels, shown, strict=False):
        for name, draws, colour in (("Prior", prior, GREY), ("Posterior", posterior, BLUE)):
            x, density = _density(draws)
            axes.fill_between(x, density / density.max(), color=colour, alpha=0.45, linewidth=0, label=name)
        axes.set_title(figures.plain(label), loc="left", fontsize=9, fontweight="bold")
        axes.set(yticks=[], ylim=(0, 1.05))
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.xaxis.set_major_formatter(figures.ReadableNumbers())
    for axes in panels[len(shown) :]:
        axes.remove()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False, fontsize=9)
    return figure


def _density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without the far tails, which for a lognormal prior would take up the whole panel."""
    low, high = np.quantile(draws, [0.005, 0.985])
    central = draws[(draws >= low) & (draws <= high)].astype(float)
    if low == high:
        return np.array([low, high]), np.ones(2)
    return array_stats.kde(central, bw="scott", grid_len=128)[:2]


def rank_figure(fit: Fit) -> Figure:
    """ArviZ's rank plot of the parameters on which the chains agree least."""
    names, values = scalar_draws(fit.idata["posterior"].to_dataset())
    worst = np.argsort(-fit.diagnose().table["r_hat"].to_numpy(), kind="stable")[:_RANK_PANELS]
    posterior = xr.Dataset({figures.plain(names[at]): (("chain", "draw"), values[at]) for at in worst})
    posterior = posterior.assign_coords(chain=np.arange(values.shape[1]))
    figure, panels = figures.new_figure(1, len(worst), height=2.3)
    places = {"/": xr.Dataset({"figure": np.array(figure, dtype=object)})}
    places["plot"] = xr.Dataset(
        {name: np.array(axes, dtype=object) for name, axes in zip(posterior, panels, strict=True)}
    )
    collection = arviz_plots.PlotCollection(
        posterior,
        xr.DataTree.from_dict(places),
        aes={"color": ["chain"], "linestyle": ["chain"]},
        color=list(PALETTE),
        linestyle=["-", "--", "-.", ":"],
        backend="matplotlib",
    )
    hidden = dict.fromkeys(["title", "xlabel", "remove_axis"], False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array is deprecated", FutureWarning)
        arviz_plots.plot_rank(
            xr.DataTree.from_dict({"posterior": posterior}),
            plot_collection=collection,
            visuals={**hidden, "ecdf_lines": {"linewidth": 1}},
        )
    for axes, at in zip(panels, worst, strict=True):
        # ArviZ marks a test that takes the draws as independent, and so can fail chains that R-hat rightly passes.
        for mark in (*axes.texts, *axes.collections):
            mark.remove()
        axes.set_title(figures.plain(names[at]), loc="left", fontsize=9, fontweight="bold")
        axes.set_xlabel("Rank among all draws")
    panels[0].set_ylabel("Chain's excess share")
    return figure


def energy_figure(fit: Fit) -> Figure:
    figure, (axes,) = figures.new_figure(height=2.3)
    kinds = xr.Dataset(coords={"energy": ["marginal", "transition"], "column": ["energy"]})
    places = xr.Dataset({"figure": np.array(figure, dtype=object), "plot": ("column", [axes])}, {"column": ["energy"]})
    collection = arviz_plots.PlotCollection(
        kinds.assign(Energy=("energy", [0, 0])),
        xr.DataTree(places),
        aes={"color": ["energy"]},
        color=[BLUE, VERMILION],
        backend="matplotlib",
    )
    arviz_plots.plot_energy(
        fit.idata, plot_collection=collection, show_bfmi=False, kind="kde", visuals={"legend": False, "title": False}
    )
    for line, label, style in zip(axes.lines, ("All draws", "From one draw to the next"), ("-", "--"), strict=False):
        line.set(label=label, linestyle=style)
    figures.finish(axes, "Energy", legend=True)
    return figure
