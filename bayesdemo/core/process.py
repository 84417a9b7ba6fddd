"""A model's process, written once for NumPy and PyTensor. `fast_path` and `predictive` are its two interpreters.

Every array has `draw` as its first axis: a block of posterior draws in NumPy, and a single one in PyMC.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr

#: An array of either library.
type Array = Any
type Arrays = Mapping[str, Array]
#: step(xp, state, parameters, shocks) gives the next state, and anything else of that step that is worth keeping.
type Step = Callable[[Any, Arrays, Any, Arrays], Arrays]


@dataclass(frozen=True)
class Variable:
    """One result of a process: its dimensions after `draw`, and the attributes that `Forecast` describes."""

    dims: tuple[str, ...] = ("time",)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: False for a quantity that only `Process.review` needs.
    published: bool = True


@dataclass(frozen=True, eq=False)
class Process:
    """`unfold` turns a `Future` into an array for each of the `variables`.

    `coords` label the dimensions of the variables and of the shocks, `time` among them. `review` may look at the
    finished draws, to take notes.
    """

    unfold: Callable[["Future"], Arrays]
    variables: Mapping[str, Variable]
    coords: Mapping[Any, Any]
    review: Callable[[xr.Dataset], None] | None = None


class Future(ABC):
    """What a process draws on: the posterior, named shocks, and a loop over time.

    A shock's first dimension should be its time, so that a longer forecast continues the same paths.
    """

    #: `numpy` or `pytensor.tensor`.
    xp: Any
    #: The length of every array's first axis.
    draws: int

    def __init__(self, posterior: xr.Dataset, coords: Mapping[Any, Any]) -> None:
        self._posterior, self._coords, self._prefix = posterior, coords, ""

    def within(self, prefix: str, coords: Mapping[Any, Any]) -> Self:
        """The view of one part of a model, whose names all start with `prefix` and whose dimensions are its own."""
        part = copy(self)
        part._coords, part._prefix = coords, self._prefix + prefix
        return part

    @property
    def posterior(self) -> Arrays:
        """The parameters and the states at the jump-off, by name."""
        return _Posterior(self)

    def each(self, constant: Any) -> Array:
        """The same numbers for every draw."""
        constant = np.asarray(constant, dtype=float)
        return self.xp.broadcast_to(constant, (self.draws, *constant.shape))

    def normal(self, name: str, *dims: str) -> Array:
        """A standard normal shock."""
        return self._shock("normal", self._prefix + name, dims)

    def student(self, name: str, freedom: Array, *dims: str) -> Array:
        """A Student-t shock of unit scale. Here and below, an argument broadcasts against (draw, *dims)."""
        return self._shock("student", self._prefix + name, dims, freedom)

    def uniform(self, name: str, *dims: str) -> Array:
        """A shock from 0 to 1."""
        return self._shock("uniform", self._prefix + name, dims)

    def gamma(self, name: str, shape: Array, *dims: str) -> Array:
        """A gamma shock of unit scale."""
        return self._shock("gamma", self._prefix + name, dims, shape)

    def beta(self, name: str, alpha: Array, beta: Array, *dims: str) -> Array:
        return self._shock("beta", self._prefix + name, dims, alpha, beta)

    def poisson(self, name: str, mean: Array, *dims: str) -> Array:
        """A count, held as a float."""
        return self._shock("poisson", self._prefix + name, dims, mean)

    def scan(self, step: Step, start: Arrays, parameters: Any, shocks: Arrays, *, keep: Iterable[str]) -> Arrays:
        """Run `step` from `start`, and give the paths of the results named in `keep`, as (draw, time, ...).

        `shocks` holds all that differs from step to step, as (draw, time, ...); a scenario's path may be (1, time, ...)
        or just (time,). A start is (draw, ...) or a number, and the step keeps its shape.
        """
        start = {name: self.each(value) if np.isscalar(value) else value for name, value in start.items()}
        shocks = {name: value[None] if value.ndim == 1 else value for name, value in shocks.items()}
        return self._scan(step, start, parameters, shocks, list(keep))

    def end_of(self, step: Step, start: Arrays, parameters: Any, shocks: Arrays) -> Arrays:
        """The last state of a `scan`."""
        return {name: path[:, -1] for name, path in self.scan(step, start, parameters, shocks, keep=start).items()}

    def _shape(self, dims: Iterable[str]) -> tuple[int, ...]:
        return (self.draws, *(len(self._coords[dim]) for dim in dims))

    @abstractmethod
    def _parameter(self, name: str) -> Array: ...

    @abstractmethod
    def _shock(self, law: str, name: str, dims: tuple[str, ...], *arguments: Array) -> Array: ...

    @abstractmethod
    def _scan(self, step: Step, start: Arrays, parameters: Any, shocks: Arrays, keep: list[str]) -> Arrays: ...


class _Posterior(Mapping[str, Array]):
    """Looked up on demand, so that the PyMC model declares only what the process uses."""

    def __init__(self, future: Future) -> None:
        self._future = future

    def __getitem__(self, name: str) -> Array:
        return self._future._parameter(self._future._prefix + name)

    def __contains__(self, name: object) -> bool:
        return f"{self._future._prefix}{name}" in self._future._posterior.data_vars

    def __iter__(self) -> Iterator[str]:
        names, prefix = map(str, self._future._posterior.data_vars), self._future._prefix
        return (name.removeprefix(prefix) for name in names if name.startswith(prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)
