"""The likelihood of the regions' departures, with their lasting parts and their turbulence integrated out."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from scipy.special import gammaln

from bayesdemo.core.caches import compiled
from bayesdemo.core.points import Replication
from bayesdemo.core.process import Array
from bayesdemo.regions.departures import Record, first_belief, update

# The parameters are learned from regions of all sizes, as many as hold about this many figures.
_FIGURES, _FEWEST_REGIONS, _MOST_REGIONS = 12_000, 20, 100
_NUDGE = 1e-6
_SCALES = ("character", "drift", "persistence", "noise", "chance")
_POWERS = ("smallness", "emphasis")
_DRAWS_AT_ONCE = 50

_update = compiled(update, inline="always")


def sample_of(record: Record) -> np.ndarray:
    """The positions of the regions that the likelihood sees."""
    steps, _, modes = record.seen.shape
    by_size = np.array([at for at in np.argsort(record.log_size, kind="stable") if record.known[:, at].any()], int)
    count = min(len(by_size), int(np.clip(_FIGURES // max(steps * modes, 1), _FEWEST_REGIONS, _MOST_REGIONS)))
    return np.sort(by_size[np.linspace(0, len(by_size) - 1, count).round().astype(int)])


def _log_density(squares: Array, log_variances: Array, figures: Array, likeness: Array) -> Array:
    """Of a region's surprises, which are jointly Student-t."""
    shape = gammaln((likeness + figures) / 2) - gammaln(likeness / 2) - figures / 2 * np.log(np.pi * likeness)
    return shape - log_variances / 2 - (likeness + figures) / 2 * np.log(1 + squares / likeness)


def log_likelihood(record: Record, parameters: Mapping[str, Array]) -> Array:
    """For PyMC. The filter runs outside the graph, and comes back in as its value and its slopes."""
    import pytensor
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

    point = pt.stack([value if name in _POWERS else pt.log(value) for name, value in parameters.items()])
    here = disconnected_grad(point)
    value, slopes = pytensor.wrap_py([here.type], [pt.dscalar, here.type])(_filter_of(record, [*parameters]))(here)
    return value + slopes @ (point - here)


def _filter_of(record: Record, names: list[str]) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    # The logs of the scales are linear in those of the parameters, so one trial of each gives its effects.
    points = dict(zip(names, np.eye(len(names), len(names) + 1), strict=True))
    steps, regions, modes = record.seen.shape
    named = record.scales(np, {name: row if name in _POWERS else np.exp(row) for name, row in points.items()})
    scales = np.stack([np.broadcast_to(named[name], (len(names) + 1, regions, modes)) for name in _SCALES], axis=1)
    logs = np.log(np.maximum(scales, 1e-100)).reshape(len(scales), -1)
    effects, at_zero = logs[:-1] - logs[-1], logs[-1]
    data = [
        each.reshape(steps, regions * modes).copy()
        for each in (np.nan_to_num(record.seen), record.known, record.counting)
    ]
    figures, freedom = record.known.sum(axis=(0, 2)), names.index("likeness")

    def value_and_slopes(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = _sums_and_slopes(np.exp(at_zero + point @ effects).reshape(len(_SCALES), -1), *data)
        squares, log_variances = sums[0].reshape(2, regions, modes).sum(axis=-1)
        likeness = np.exp(point[freedom] - np.array([[0], [_NUDGE]]))
        value, nudged = _log_density(squares, log_variances, figures, likeness).sum(axis=-1)
        weights = np.repeat((likeness[0] + figures) / (likeness[0] + squares), modes)
        slopes = effects @ (sums[1:, 0] * weights + sums[1:, 1]).ravel() / -2
        slopes[freedom] = (value - nudged) / _NUDGE
        return np.asarray(value), slopes

    return value_and_slopes


@compiled
def _sums_and_slopes(scales: np.ndarray, seen: np.ndarray, known: np.ndarray, counting: np.ndarray) -> np.ndarray:
    """Each series' sum of squared surprises and of log variances; then their slopes in the log of each scale."""
    steps, series = seen.shape
    sums = np.zeros((1 + len(scales), 2, series))
    for trial in range(len(sums)):
        nudged = scales.copy()
        if trial:
            nudged[trial - 1] *= 1 - _NUDGE
        usual_drift, kept, noise, chance = nudged[1], nudged[2], nudged[3], nudged[4]
        character, drift, shared, squares = np.zeros(series), np.zeros(series), np.zeros(series), np.zeros(series)
        of_character, of_drift, product = nudged[0].copy(), usual_drift.copy(), np.ones(series)
        for time in range(steps):
            for at in range(series):
                belief = character[at], drift[at], of_character[at], of_drift[at], shared[at]
                passing = noise[at] + chance[at] * counting[time, at]
                belief, surprise, variance = _update(
                    belief, seen[time, at], known[time, at], usual_drift[at], kept[at], passing
                )
                character[at], drift[at], of_character[at], of_drift[at], shared[at] = belief
                squares[at] += surprise**2 / variance
                product[at] *= known[time, at] * variance + (1 - known[time, at])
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
    """One step ahead. A point is a region's period: the likelihood is of all modes, the replicate of the level."""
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
    belief = first_belief(scales)
    squares = log_variances = before = np.zeros(scales["drift"].shape[:2])
    figures, replicates, densities = np.zeros(record.seen.shape[1]), [], []
    for seen, known, counting in zip(np.nan_to_num(record.seen), record.known, record.counting, strict=True):
        noise, freedom = scales["noise"] + scales["chance"] * counting, likeness + figures
        belief, surprise, variance = update(belief, seen, known, scales["drift"], scales["persistence"], noise)
        error = np.sqrt(variance[..., 0] * (likeness + squares) / freedom) * rng.standard_t(freedom)
        replicates.append((seen - surprise)[..., 0] + error)
        squares = squares + (surprise**2 / variance).sum(axis=-1)
        log_variances, figures = log_variances + (known * np.log(variance)).sum(axis=-1), figures + known.sum(axis=-1)
        so_far = _log_density(squares, log_variances, figures, likeness)
        densities.append(so_far - before)
        before = so_far
    return np.stack(replicates, axis=1, dtype=np.float32), np.stack(densities, axis=1, dtype=np.float32)
