"""The model's own step as a state-space model, and its states at the end of the data.

Once what is usual has been taken off, the step is linear. Its matrices are read off by running it on unit arrays.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from bayesdemo.core.process import Step
from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.filter.kalman import Filter, StateSpace, settled
from bayesdemo.mortality.surface import Surface

type Scales = Mapping[str, float]

# The first year's curve is a standard one, give or take these: a factor at all ages, a smooth departure, a ripple from
# age to age, and more for infants and for the last group. They are wide enough for any human population.
_START_OVERALL_SD, _START_SMOOTH_SD, _START_RIPPLE_SD, _START_ENDS_SD = 1.0, 0.7, 0.03, 0.7
_START_RANGE, _START_SEX_SHARE = 15.0, 0.15
_MOST_ROUNDS = 20
# Newton's error is about half the square of its last step, so this step leaves about 0.5%.
_TOLERANCE, _LONGEST_STEP = 0.1, 1.0
#: A filter for every draw would take minutes. The draws are halved so many times, and each group shares a filter.
HALVINGS = 2


class States:
    """`step` moves the states on, and `trend` gives the log rates that they stand for."""

    def __init__(self, surface: Surface, step: Step, trend: Callable[..., np.ndarray]) -> None:
        self._surface = surface
        nothing = {name: np.zeros_like(surface.learned[name]) for name in ("usual_improvement", "usual_gap")}
        linear = replace(surface, learned=nothing)
        layout = surface.states | surface.shocks
        units = self._split(np.eye(sum(self._sizes(layout))), layout)
        after = step(np, units, linear, units | {"unrest": np.zeros(1)})
        self._rows = {name: np.flatnonzero(_flat(unit).any(axis=1)) for name, unit in units.items()}
        self._moves = np.hstack([_flat(after[name]) for name in surface.states])
        self._passing = _flat(after["log_rate"] - trend(np, after, linear))
        count = self._moves.shape[1]
        self._transition = sparse.csr_array(self._moves[:count].T)
        self._loading = sparse.csr_array(_flat(trend(np, units, linear))[:count].T)

    def model(self, scales: Scales) -> StateSpace:
        rows = np.concatenate([self._rows[name] for name in self._surface.shocks])
        sizes = np.concatenate([np.full((len(self._rows[name]), 1), scales[name]) for name in self._surface.shocks])
        moves, passing = sizes * self._moves[rows], sizes * self._passing[rows]
        innovation, others = moves.T @ moves, slice(len(self._rows["level"]), None)
        rest = settled(self._transition[others, others].toarray(), innovation[others, others])
        start = linalg.block_diag(_first_curve(self._surface), rest)
        return StateSpace(start, self._transition, innovation, self._loading, passing.T @ passing)

    def refined(self, data: Approximation, scales: Scales) -> Approximation:
        """The approximation about the posterior mode of the log rates, by Newton's method."""
        model = self.model(scales)
        for _ in range(_MOST_ROUNDS):
            change = data.usual + _filter(model, data).smoothed().reshape(data.usual.shape) - data.fitted
            data = data.about(data.fitted + np.where(data.seen, change.clip(-_LONGEST_STEP, _LONGEST_STEP), change))
            if np.abs(change[data.seen]).max() < _TOLERANCE:
                break
        return data

    def last(self, data: Approximation, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A draw of the last period's states for each draw of the scales."""
        surface = self._surface
        logs = {name: np.log(posterior[name].values) for name in surface.shocks}
        drawn = np.empty((posterior.sizes["draw"], self._moves.shape[1]))
        for group in _alike(logs):
            model = self.model({name: np.exp(values[group].mean()) for name, values in logs.items()})
            drawn[group] = _filter(model, data).last_states(len(group), rng)
        states = self._split(drawn, surface.states)
        level = states["level"] + data.usual[-1]
        return states | {"level": level - surface.signs * (surface.stage(np, level) @ surface.usual_gap)[:, None]}

    def _sizes(self, layout: Mapping[str, tuple[str, ...]]) -> list[int]:
        return [int(np.prod([len(self._surface.coords[dim]) for dim in dims])) for dims in layout.values()]

    def _split(self, vectors: np.ndarray, layout: Mapping[str, tuple[str, ...]]) -> dict[str, np.ndarray]:
        parts = np.split(vectors, np.cumsum(self._sizes(layout))[:-1], axis=1)
        shapes = ([len(self._surface.coords[dim]) for dim in dims] for dims in layout.values())
        return {name: part.reshape(-1, *shape) for name, part, shape in zip(layout, parts, shapes, strict=True)}


def _alike(logs: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """Draws that agree on what matters most to the states: how much of a change is a trend, and how much will pass."""
    contrasts = [("drift_common", "level_common"), ("drift_age", "level_age"), ("shock_common", "level_common")]
    groups = [np.arange(len(logs["level_common"]))]
    for first, second in np.resize(contrasts, (HALVINGS, 2)):
        ratio = logs[first] - logs[second]
        groups = [half for group in groups for half in np.array_split(group[ratio[group].argsort()], 2) if len(half)]
    return groups


def _filter(model: StateSpace, data: Approximation) -> Filter:
    return Filter(model, _flat(data.log_rates - data.usual), _flat(np.where(data.seen, data.variances, np.nan)))


def _first_curve(surface: Surface) -> np.ndarray:
    # On this scale of age, the fall in childhood and the rise in old age are about equally smooth.
    position = 12 * np.log1p(surface.middles / 2) + surface.middles / 2
    distance = np.sqrt(3) * np.abs(position[:, None] - position) / _START_RANGE
    ends = (surface.ages == 0) | (surface.ages == surface.ages[-1])
    by_age = _START_OVERALL_SD**2 + _START_SMOOTH_SD**2 * (1 + distance) * np.exp(-distance)
    by_age += np.diag(_START_RIPPLE_SD**2 + _START_ENDS_SD**2 * ends)
    return np.kron(1 + _START_SEX_SHARE * (2 * np.eye(len(surface.sexes)) - 1), by_age)


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1)
