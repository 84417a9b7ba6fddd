"""What a model's likelihood sees, laid out for ArviZ: one variable along `point`, with no gaps."""

import json
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr

from bayesdemo.core.options import to_json
from bayesdemo.core.posterior import pooled

GROUPS = ("observed_data", "posterior_predictive", "log_likelihood")
_LAYOUT = "quantities"


class Fitted(Protocol):
    @property
    def idata(self) -> xr.DataTree: ...


@dataclass(frozen=True, eq=False)
class Replication:
    """The data as the likelihood sees them, and for each posterior draw a replicate and the pointwise log-likelihood.

    The three share their variable names and dimensions; the last two have `draw` first. Unused cells are NaN.
    """

    observed: xr.Dataset
    replicated: xr.Dataset
    log_likelihood: xr.Dataset | None = None


def as_points(replication: Replication, draws: int) -> Replication:
    """Every used cell of every variable, end to end. The variables' grids are noted, for `replication_of`."""
    drawn = [group for group in (replication.replicated, replication.log_likelihood) if group is not None]
    layout, labels = {}, []
    columns: list[list[np.ndarray]] = [[np.empty(0)], *([np.empty((draws, 0))] for _ in drawn)]
    for name, seen in replication.observed.data_vars.items():
        arrays = [group[name].transpose("draw", *seen.dims).values.reshape(draws, seen.size) for group in drawn]
        used = np.isfinite(seen.values.ravel()) & ~np.any([np.isnan(array).any(axis=0) for array in arrays], axis=0)
        cells, axes = np.flatnonzero(used), {dim: seen[dim].values for dim in seen.dims}
        for column, array in zip(columns, [seen.values.ravel(), *arrays], strict=True):
            column.append(array[..., cells])
        layout[name] = {"axes": axes, "cells": cells, "attrs": seen.attrs}
        keys = [grid.ravel()[cells] for grid in np.meshgrid(*axes.values(), indexing="ij")]
        labels += [" ".join(map(str, key)) for key in zip([name] * len(cells), *keys, strict=True)]

    name, coords = next(iter(layout)) if len(layout) == 1 else "observation", {"point": np.array(labels, dtype=str)}
    observed, *others = (np.concatenate(column, axis=-1) for column in columns)
    replicated, *likelihood = (xr.Dataset({name: (("draw", "point"), values)}, coords) for values in others)
    return Replication(
        xr.Dataset({name: ("point", observed, {_LAYOUT: to_json(layout)})}, coords),
        replicated,
        likelihood[0] if likelihood and labels else None,
    )


def replication_of(fit: Fitted) -> Replication:
    """A fit's observed and replicated data on their own grids and under their own names, with the chains end to end."""
    observed = fit.idata["observed_data"].to_dataset()
    drawn = [pooled(fit.idata[group].to_dataset()) for group in GROUPS[1:] if group in fit.idata.children]
    if "point" not in observed.dims:
        return Replication(observed, *drawn)
    (points,) = observed.data_vars.values()
    layout = json.loads(points.attrs[_LAYOUT])
    return Replication(*(_on_grids(group[points.name], layout) for group in (observed, *drawn)))


def _on_grids(points: xr.DataArray, layout: dict) -> xr.Dataset:
    """Variables whose labels differ are joined on all of them."""
    variables, first, lead = {}, 0, points.shape[:-1]
    for name, item in layout.items():
        shape, count = tuple(map(len, item["axes"].values())), len(item["cells"])
        grid = np.full((*lead, int(np.prod(shape))), np.nan)
        grid[..., item["cells"]] = points.values[..., first : first + count]
        dims = (*points.dims[:-1], *item["axes"])
        variables[name] = xr.DataArray(grid.reshape((*lead, *shape)), item["axes"], dims, attrs=item["attrs"])
        first += count
    return xr.Dataset(variables)
