"""Makes a process into a PyMC model, whose posterior predictive is the forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort, walk

from bayesdemo.core.process import Array, Arrays, Future, Process, Step
from bayesdemo.errors import InputError

_DISTRIBUTIONS: dict[str, Any] = {
    "normal": pm.Normal,
    "student": lambda name, freedom, **labels: pm.StudentT(name, nu=freedom, **labels),
    "uniform": pm.Uniform,
    "gamma": lambda name, alpha, **labels: pm.Gamma(name, alpha=alpha, beta=1.0, **labels),
    "beta": pm.Beta,
    "poisson": pm.Poisson,
}


def model_of(process: Process, posterior: xr.Dataset) -> pm.Model:
    """What the fit estimated is declared `pm.Flat`: it has no law here, so it can come from the posterior alone."""
    published = {name: variable for name, variable in process.variables.items() if variable.published}
    coords = {dim: np.asarray(process.coords[dim]) for variable in published.values() for dim in variable.dims}
    with pm.Model(coords=coords, model=None) as model:
        paths = process.unfold(_PymcFuture(posterior, process.coords, model))
        for name, variable in published.items():
            if "/" in name or name in model.named_vars or name in model.coords:
                raise InputError(f"PyMC cannot name a variable {name!r}. Rename that column, and fit again.")
            shape = (1, *(len(coords[dim]) for dim in variable.dims))
            pm.Deterministic(name, pt.broadcast_to(paths[name], shape)[0], dims=variable.dims)
    return model


class _PymcFuture(Future):
    xp = pt
    draws = 1

    def __init__(self, posterior: xr.Dataset, coords: Mapping[Any, Any], model: pm.Model) -> None:
        super().__init__(posterior, coords)
        self._model = model

    def _dimension(self, dim: str, labels: Any) -> str:
        """A part's ages may differ from the whole's, and then need a name of their own."""
        labels = np.asarray(labels)
        while dim in self._model.coords and not np.array_equal(self._model.coords[dim], labels):
            dim = f"{self._prefix or 'fitted_'}{dim}"
        self._model.add_coord(dim, labels)
        return dim

    def _parameter(self, name: str) -> Array:
        if name not in self._model.named_vars:
            draws = self._posterior[name]
            dims = [self._dimension(str(dim), draws[dim]) for dim in draws.dims[1:]]
            pm.Flat(name, shape=draws.shape[1:], dims=dims)
        return self._model[name][None]

    def _shock(self, law: str, name: str, dims: tuple[str, ...], *arguments: Array) -> Array:
        shape = self._shape(dims)
        arguments = tuple(pt.broadcast_to(pt.as_tensor(item).astype("float64"), shape)[0] for item in arguments)
        named = [self._dimension(dim, self._coords[dim]) for dim in dims]
        return _DISTRIBUTIONS[law](name, *arguments, shape=shape[1:], dims=named).astype("float64")[None]

    def _scan(self, step: Step, start: Arrays, parameters: Any, shocks: Arrays, keep: list[str]) -> Arrays:
        first = [pt.as_tensor(value).astype("float64") for value in start.values()]
        sequences = [pt.as_tensor(value).swapaxes(0, 1) for value in shocks.values()]
        now, state = [sequence[0].type() for sequence in sequences], [value.type() for value in first]
        result = step(pt, dict(zip(start, state, strict=True)), parameters, dict(zip(shocks, now, strict=True)))

        carried = [_shaped_as(before, result[name]) for name, before in zip(start, state, strict=True)]
        others = [name for name in keep if name not in start]
        outputs = [*carried, *(pt.as_tensor(result[name]).copy() for name in others)]
        # All else that the step reads goes in from outside, or a random variable would be drawn anew at every step.
        fixed = _read_from_outside(outputs, [*now, *state])

        def body(*inputs: Any) -> list[Any]:
            return graph_replace(outputs, dict(zip([*now, *state, *fixed], inputs, strict=True)), strict=False)

        # Scan is given stand-ins for them, since it would take in the random generators of their ancestors too.
        stand_ins = [node.type() for node in fixed]
        paths = pytensor.scan(body, sequences, [*first, *[None] * len(others)], stand_ins, return_updates=False)
        paths = paths if isinstance(paths, list) else [paths]
        paths = graph_replace(paths, dict(zip(stand_ins, fixed, strict=True)), strict=False)
        by_name = dict(zip([*start, *others], paths, strict=True))
        return {name: by_name[name].swapaxes(0, 1) for name in keep}


def _shaped_as(before: Any, after: Array) -> Any:
    return before.type.filter_variable(pt.broadcast_to(after, before.shape).astype("float64"))


def _read_from_outside(outputs: list[Any], inputs: list[Any]) -> list[Any]:
    """The arrays that are the same at every step, where they meet those that are not."""
    varying, read = set(inputs), [*outputs]
    for node in toposort(outputs):
        if varying.intersection(node.inputs):
            varying.update(node.outputs)
            read += node.inputs
    fixed = [item for item in read if item not in varying]
    # An index reaches its array as a scalar, made from an array of its own.
    arrays = walk(fixed, lambda item: item.owner.inputs if item.owner and not _is_array(item) else None)
    return [item for item in arrays if _is_array(item) and not isinstance(item, Constant)]


def _is_array(item: Any) -> bool:
    return isinstance(item, pt.TensorVariable)
