"""Runs a process in NumPy, a block of posterior draws at a time."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core import large_arrays
from bayesdemo.core.process import Array, Arrays, Future, Process, Step
from bayesdemo.core.progress import announce

# A block holds about this many values of a variable in each period, so that its working arrays stay small.
_BLOCK_VALUES = 50_000
_SAMPLERS = {
    "normal": "standard_normal",
    "student": "standard_t",
    "uniform": "random",
    "gamma": "standard_gamma",
    "beta": "beta",
    "poisson": "poisson",
}


def run(
    process: Process, posterior: xr.Dataset, rng: np.random.Generator, given: Mapping[str, np.ndarray] | None = None
) -> xr.Dataset:
    """One future for each posterior draw. Shocks that are `given`, as (draw, ...), are used in place of random ones.

    Each shock has a random stream of its own, so a scenario or a longer horizon leaves the other shocks as they were.
    """
    total, entropy = posterior.sizes["draw"], int(rng.integers(2**63))
    shapes = {name: [len(process.coords[dim]) for dim in item.dims] for name, item in process.variables.items()}
    results = {name: large_arrays.empty((total, *shape)) for name, shape in shapes.items()}
    size = max(1, _BLOCK_VALUES // _cells(process))
    for first in range(0, total, size):
        if first:
            announce("Forecasting", first / total)
        block = slice(first, min(first + size, total))
        paths = process.unfold(_NumpyFuture(posterior, process.coords, block, entropy, given or {}))
        for name, result in results.items():
            result[block] = paths[name]
            large_arrays.let_go(result)

    variables = {name: (("draw", *item.dims), results[name], item.attrs) for name, item in process.variables.items()}
    draws = xr.Dataset(variables, process.coords)
    if process.review:
        process.review(draws)
    return draws[[name for name, item in process.variables.items() if item.published]]


def _cells(process: Process) -> int:
    """The values in one period of the largest variable."""
    return max(
        math.prod(len(process.coords[dim]) for dim in variable.dims if dim != "time")
        for variable in process.variables.values()
    )


class _NumpyFuture(Future):
    xp = np

    def __init__(
        self, posterior: xr.Dataset, coords: Mapping[Any, Any], block: slice, entropy: int, given: Arrays
    ) -> None:
        super().__init__(posterior, coords)
        self.draws = block.stop - block.start
        self._block, self._entropy, self._given = block, entropy, given
        self._values: dict[str, np.ndarray] = {}

    def _parameter(self, name: str) -> Array:
        if name not in self._values:
            self._values[name] = self._posterior.variables[name].values[self._block].astype(float)
        return self._values[name]

    def _shock(self, law: str, name: str, dims: tuple[str, ...], *arguments: Array) -> Array:
        if name in self._given:
            return self._given[name][self._block].astype(float)
        stream = np.random.default_rng([self._entropy, zlib.crc32(name.encode()), self._block.start])
        # Drawn period by period, so that a longer forecast starts with the same numbers.
        shape, axis = self._shape(dims), min(len(dims), 1)
        by_period = [np.broadcast_to(item, shape).swapaxes(0, axis) if np.ndim(item) else item for item in arguments]
        size = (*shape[1:2], shape[0], *shape[2:])
        return getattr(stream, _SAMPLERS[law])(*by_period, size=size).astype(float, copy=False).swapaxes(0, axis)

    def end_of(self, step: Step, start: Arrays, parameters: Any, shocks: Arrays) -> Arrays:
        for period in range(next(iter(shocks.values())).shape[1]):
            start = step(np, start, parameters, {name: shock[:, period] for name, shock in shocks.items()})
        return start

    def _scan(self, step: Step, start: Arrays, parameters: Any, shocks: Arrays, keep: list[str]) -> Arrays:
        state, steps = start, next(iter(shocks.values())).shape[1]
        paths: dict[str, list[np.ndarray]] = {name: [] for name in keep}
        for period in range(steps):
            result = step(np, state, parameters, {name: shock[:, period] for name, shock in shocks.items()})
            state = {name: result[name] for name in start}
            for name, path in paths.items():
                path.append(result[name])
        return {name: np.stack(np.broadcast_arrays(*path), axis=1) for name, path in paths.items()}
