"""Figures of a fit: the data beside their replicates, priors beside posteriors, and the sampler's behaviour."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from arviz_stats.base import array_stats
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesdemo.core import figures
from bayesdemo.core.diagnostics import scalar_draws
from bayesdemo.core.figures import BLUE, GREY, INK, VERMILION
from bayesdemo.core.fit import Fit
from bayesdemo.evaluation.checks import Replicates

_MOST_VARIABLES = 5
_MOST_PARAMETERS = 45
_RANK_PANELS = 3
_TITLE_WIDTH = 36
_LEVELS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
# With more values than this, dots would hide the bands behind them.
_MANY = 150


def predictive_figure(variables: Sequence[Replicates]) -> Figure:
    """For each variable, its errors within the range that the model expects; then how often the intervals hold."""
    shown = variables[:_MOST_VARIABLES]
    rows = len(shown) // 2 + 1
    figure, panels = figures.new_figure(rows, 2, height=0.4 + 2.3 * rows, width_ratios=[5, 2] if rows == 1 else None)
    for replicates, axes in zip(shown, panels, strict=False):
        _errors(axes, replicates)
    _coverage(panels[len(shown)], shown)
    for axes in panels[len(shown) + 1 :]:
        axes.remove()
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
    title = fill(replicates.label[:1].upper() + replicates.label[1:], _TITLE_WIDTH)
    figures.finish(axes, title, x="Age" if along == "age" else "", y=f"{kind} (sd)")


def _coverage(axes: Axes, variables: Sequence[Replicates]) -> None:
    real = np.concatenate([each.observed.values.ravel() for each in variables])
    drawn = np.hstack([each.drawn.values.reshape(len(each.drawn), -1) for each in variables])
    real, drawn = real[np.isfinite(real)], drawn[:, np.isfinite(real)]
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
    """On the scale of each prior's percentiles, so that parameters of any size share one axis."""
    shown = scalars[:_MOST_PARAMETERS]
    figure, (axes,) = figures.new_figure(height=0.9 + 0.22 * len(shown))
    probabilities, rows = np.array([0.025, 0.25, 0.5, 0.75, 0.975]), np.arange(len(shown))
    lowest, low, median, high, highest = np.transpose(
        [np.searchsorted(np.sort(prior), np.quantile(after, probabilities)) / prior.size for _, prior, after in shown]
    )
    axes.hlines(rows, 0.025, 0.975, color=GREY, alpha=0.2, linewidth=9, label="Prior")
    axes.hlines(rows, lowest, highest, color=BLUE, linewidth=1.5)
    axes.hlines(rows, low, high, color=BLUE, linewidth=5, label="Posterior")
    axes.plot(median, rows, "o", color=BLUE, markerfacecolor="white", markersize=5)
    axes.set_yticks(rows, [figures.plain(label.replace("_", " ")) for label, _, _ in shown])
    axes.set(xlim=(-0.02, 1.02), ylim=(len(shown) - 0.4, -0.6), xticks=probabilities)
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.grid(visible=False, axis="y")
    figures.finish(axes, "Posteriors within their priors", x="Percentile of the prior")
    return figure


def rank_figure(fit: Fit) -> Figure:
    """For the parameters on which the chains agree least, how far each chain's ranks are from uniform."""
    names, values = scalar_draws(fit.idata["posterior"].to_dataset())
    worst = np.argsort(-fit.diagnose().table["r_hat"].to_numpy(), kind="stable")[:_RANK_PANELS]
    figure, panels = figures.new_figure(1, len(worst), height=2.1, sharey=True)
    for axes, at in zip(panels, worst, strict=True):
        ranks = np.sort(array_stats.compute_ranks(values[at], axis=(0, 1), relative=True))
        for chain in ranks:
            axes.plot(chain, np.linspace(0, 1, chain.size) - chain, linewidth=1)
        axes.set_title(figures.plain(names[at]), loc="left", fontsize=9, fontweight="bold")
        axes.set(xlabel="Rank among all draws", xticks=[0, 1])
    panels[0].set(ylabel="Chain's excess share")
    return figure


def energy_figure(fit: Fit) -> Figure:
    figure, (axes,) = figures.new_figure(height=2.1)
    energy = fit.idata["sample_stats"]["energy"].transpose("chain", "draw").values
    kinds = {"All draws": energy - energy.mean(), "From one draw to the next": np.diff(energy)}
    for (label, values), style in zip(kinds.items(), ("-", "--"), strict=True):
        axes.plot(*array_stats.kde(values.ravel(), bw="scott", grid_len=128)[:2], style, label=label)
    axes.set(yticks=[], ylim=(0, None))
    figures.finish(axes, "Energy", legend=True)
    return figure
