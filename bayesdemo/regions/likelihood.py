"""The likelihood of the regions' departures, with their lasting parts and their turbulence integrated out."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln

from bayesdemo.core.caches import compiled
from bayesdemo.core.points import Replication
from bayesdemo.core.process import Array
from bayesdemo.regions.departures import Record, update

# The parameters are learned from regions of all sizes, as many as hold about this many figures.
_FIGURES, _FEWEST_REGIONS, _MOST_REGIONS = 20_000, 20, 100
_NUDGE = 1e-6
_SCALES = ("variance", "persistence", "noise", "chance")
_DRAWS_AT_ONCE = 50

_update = compiled(update, inline="always")


def sample_of(record: Record) -> np.ndarray:
    """The positions of the regions that the likelihood sees."""
    steps, _, modes = record.seen.shape
    by_size = np.array([at for at in np.argsort(record.log_size, kind="stable") if record.known[:, at].any()], int)
    count = min(len(by_size), int(np.clip(_FIGURES // max(steps * modes, 1), _FEWEST_REGIONS, _MOST_REGIONS)))
    return np.sort(by_size[np.linspace(0, len(by_size) - 1, count).round().astype(int)])


def _log_density(lgamma: Any, log: Any, squares: Array, log_spreads: Array, figures: Array, likeness: Array) -> Array:
    """Of a region's surprises, which are jointly Student-t."""
    shape = lgamma((likeness + figures) / 2) - lgamma(likeness / 2) - figures / 2 * log(np.pi * likeness)
    return shape - log_spreads / 2 - (likeness + figures) / 2 * log(1 + squares / likeness)


def log_likelihood(record: Record, parameters: Mapping[str, Array]) -> Array:
    """For PyMC. The filter runs outside the graph, and comes back in as its value and its slopes."""
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

    scales = record.scales(pt, {name: value[None] for name, value in parameters.items()})
    scales = pt.log(pt.concatenate([pt.broadcast_to(scales[name], (1, *record.seen.shape[1:])) for name in _SCALES]))
    here = disconnected_grad(scales)
    sums = _as_operation()(here, *map(pt.constant, (np.nan_to_num(record.seen), record.known, record.counting)))
    sums = (sums[0] + (sums[1:] * (scales - here)[:, None]).sum(axis=0)).sum(axis=-1)
    figures = record.known.sum(axis=(0, 2))
    return _log_density(pt.gammaln, pt.log, sums[0], sums[1], figures, parameters["likeness"]).sum()


@cache
def _as_operation() -> Any:
    import pytensor
    import pytensor.tensor as pt

    class Filter(pytensor.graph.op.Op):
        __props__ = ()

        def make_node(self, scales: Any, *record: Any) -> Any:
            return pytensor.graph.basic.Apply(
                self, [scales, *record], [pt.tensor(shape=(5, 2, *record[0].type.shape[1:]))]
            )

        def perform(self, node: Any, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
            scales, *record = (np.ascontiguousarray(array).reshape(len(array), -1) for array in inputs)
            outputs[0][0] = _sums_and_slopes(np.exp(scales), *record).reshape(node.outputs[0].type.shape)

    return Filter()


@compiled
def _sums_and_slopes(scales: np.ndarray, seen: np.ndarray, known: np.ndarray, counting: np.ndarray) -> np.ndarray:
    """Each series' sum of squared surprises and of log variances; then their slopes in the log of each scale."""
    steps, series = seen.shape
    sums = np.zeros((5, 2, series))
    for trial in range(5):
        nudged = scales.copy()
        if trial:
            nudged[trial - 1] *= 1 - _NUDGE
        variance, kept, noise, chance = nudged[0], nudged[1], nudged[2], nudged[3]
        mean, doubt, squares, product = np.zeros(series), variance.copy(), np.zeros(series), np.ones(series)
        for time in range(steps):
            for at in range(series):
                passing = noise[at] + chance[at] * counting[time, at]
                mean[at], doubt[at], surprise, spread = _update(
                    mean[at], doubt[at], seen[time, at], known[time, at], variance[at], kept[at], passing
                )
                squares[at] += surprise**2 / spread
                product[at] *= known[time, at] * spread + (1 - known[time, at])
            # A logarithm costs more than all the rest, so one serves for several periods.
            if time % 16 == 15 or time == steps - 1:
                sums[trial, 1] += np.log(product)
                product[:] = 1
        sums[trial, 0] = squares
    sums[1:] = (sums[0] - sums[1:]) / _NUDGE
    return sums


def replicate(
    record: Record, drawn: Mapping[str, np.ndarray], level: xr.DataArray, rng: np.random.Generator
) -> Replication:
    """One step ahead. A point is a region in a period: the likelihood is of all its modes, the replicate of its level."""
    draws = len(drawn["likeness"])
    blocks = [
        _one_step_ahead(record, {name: values[first : first + _DRAWS_AT_ONCE] for name, values in drawn.items()}, rng)
        for first in range(0, draws, _DRAWS_AT_ONCE)
    ]
    replicated, likelihood = (
        xr.Dataset({level.name: (("draw", *level.dims), np.concatenate(arrays))}, level.coords)
        for arrays in zip(*blocks, strict=True)
    )
    return Replication(level.to_dataset(), replicated, likelihood)


def _one_step_ahead(
    record: Record, drawn: Mapping[str, np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    scales, likeness = record.scales(np, drawn), drawn["likeness"][:, None]
    mean, doubt = 0 * scales["variance"], scales["variance"]
    squares = log_spreads = before = np.zeros(mean.shape[:2])
    figures, replicates, densities = np.zeros(mean.shape[1]), [], []
    for seen, known, counting in zip(np.nan_to_num(record.seen), record.known, record.counting, strict=True):
        noise = scales["noise"] + scales["chance"] * counting
        expected = (scales["persistence"] * mean)[..., 0]
        mean, doubt, surprise, spread = update(
            mean, doubt, seen, known, scales["variance"], scales["persistence"], noise
        )
        freedom = likeness + figures
        replicates.append(expected + np.sqrt(spread[..., 0] * (likeness + squares) / freedom) * rng.standard_t(freedom))
        squares = squares + (surprise**2 / spread).sum(axis=-1)
        log_spreads, figures = log_spreads + (known * np.log(spread)).sum(axis=-1), figures + known.sum(axis=-1)
        so_far = _log_density(gammaln, np.log, squares, log_spreads, figures, likeness)
        densities.append(so_far - before)
        before = so_far
    return np.stack(replicates, axis=1, dtype=np.float32), np.stack(densities, axis=1, dtype=np.float32)
