"""Labelled arrays as the long table of forecast.csv."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.large_arrays import let_go
from bayesdemo.errors import InputError

KEYS = ["variable", "time", "sex", "age"]
LEVELS = (80, 95)
TOTAL = "total"
REGION = "region"
# Sorting this many values at a time keeps the working copy small.
_BLOCK = 2_000_000
_REGIONS_AT_ONCE = 50


def checked_levels(levels: float | Iterable[float]) -> tuple[float, ...]:
    distinct = sorted(set(levels)) if isinstance(levels, Iterable) else [levels]
    for level in distinct:
        if not 1 <= level < 100:
            raise InputError(f"An interval's level is a percentage from 1 to under 100, such as 80 or 95, not {level}.")
    return tuple(distinct)


def bound_columns(levels: Iterable[float]) -> dict[str, float]:
    """Each column of a summary, and the probability of which it is the quantile."""
    columns = {"median": 0.5}
    for level in levels:
        columns |= {f"lower_{level:g}": (100 - level) / 200, f"upper_{level:g}": (100 + level) / 200}
    return columns


def quantiles(draws: xr.DataArray, probabilities: Sequence[float]) -> list[xr.DataArray]:
    """As `numpy.quantile` over `draw`, several times faster. A cell with any undefined draw is undefined."""
    cells = draws.isel(draw=0, drop=True)
    return [cells.copy(data=values.reshape(cells.shape)) for values in _quantiles(draws, probabilities)]


def _quantiles(draws: xr.DataArray, probabilities: Sequence[float]) -> list[np.ndarray]:
    values = draws.variable.transpose("draw", ...).values.reshape(draws.sizes["draw"], -1)
    rank = np.asarray(probabilities) * (len(values) - 1)
    below, above = np.floor(rank).astype(int), np.ceil(rank).astype(int)
    result = np.empty((values.shape[1], len(rank)))
    width = max(1, _BLOCK // len(values))
    for start in range(0, len(result), width):
        block = values[:, start : start + width].T.astype(np.result_type(values, np.float32), order="C")
        block.sort()
        low, high = block[:, below].astype(float), block[:, above].astype(float)
        with np.errstate(invalid="ignore"):
            between = np.where(low == high, low, low + (high - low) * (rank - below))
        result[start : start + width] = np.where(np.isnan(block[:, -1:]), np.nan, between)
    return list(result.T)


def with_totals(variable: xr.DataArray) -> Iterator[xr.DataArray]:
    """The variable and, if it is marked additive, its sums over sex, over age and over both."""
    yield variable
    if not variable.attrs.get("additive"):
        return
    dims = [dim for dim in ("sex", "age") if dim in variable.dims and TOTAL not in variable[dim].values.tolist()]
    for count in range(1, len(dims) + 1):
        for summed in combinations(dims, count):
            yield variable.sum(summed, skipna=False, keep_attrs=True)


def _long_table(
    parts: Iterable[tuple[xr.DataArray, Sequence[np.ndarray]]], columns: Sequence[str], regional: bool
) -> pd.DataFrame:
    """One row a cell. Each part is a variable, which supplies the keys, and an array of its shape for each column.

    A variable without an age dimension may name its age in `attrs["age"]`.
    """
    keys = [REGION, *KEYS] if regional else KEYS
    pieces: dict[str, list[np.ndarray]] = {name: [] for name in (*keys, *columns)}
    for variable, arrays in parts:
        fixed = {"variable": variable.name, "time": "", "age": variable.attrs.get("age", TOTAL)}
        axes = [variable[key].values.tolist() if key in variable.dims else [fixed.get(key, TOTAL)] for key in keys]
        cells = np.meshgrid(*(np.array(axis, dtype=object) for axis in axes), indexing="ij")
        for name, array in zip(pieces, (*cells, *arrays), strict=True):
            pieces[name].append(array.ravel())
    table = pd.DataFrame({name: np.concatenate(arrays) for name, arrays in pieces.items()})
    table = table.dropna(subset=list(columns), how="all", ignore_index=True)
    return table.assign(time=table["time"].infer_objects(), age=table["age"].astype(object))


def _parts(values: xr.Dataset) -> Iterator[xr.DataArray]:
    for variable in values.data_vars.values():
        variable = variable.transpose(..., REGION, "time", "sex", "age", missing_dims="ignore")
        for first in range(0, variable.sizes.get(REGION, 1), _REGIONS_AT_ONCE):
            yield from with_totals(
                variable.isel({REGION: slice(first, first + _REGIONS_AT_ONCE)}, missing_dims="ignore")
            )
            let_go(variable.values)


def summarise(draws: xr.Dataset, levels: Iterable[float] = LEVELS) -> pd.DataFrame:
    columns = bound_columns(checked_levels(levels))
    parts = ((part, _quantiles(part, list(columns.values()))) for part in _parts(draws))
    return _long_table(parts, list(columns), REGION in draws.dims)


def tabulate(values: xr.Dataset, column: str) -> pd.DataFrame:
    """Point values, such as a history or a deterministic projection, under the same keys as a summary."""
    return _long_table(((part, [part.values]) for part in _parts(values)), [column], REGION in values.dims)


def select(
    variable: xr.DataArray, *, sex: str | None = None, age: int | str | None = None, region: str | None = None
) -> xr.DataArray:
    """One region, sex or age of a variable, where "total" sums an additive one; None leaves that dimension alone."""
    for dim, wanted in ((REGION, region), ("sex", sex), ("age", age)):
        if wanted is None or (dim not in variable.dims and wanted in (TOTAL, variable.attrs.get(dim))):
            continue
        present = variable[dim].values.tolist() if dim in variable.dims else []
        if wanted in present:
            variable = variable.sel({dim: wanted}, drop=True)
        elif wanted == TOTAL and variable.attrs.get("additive"):
            variable = variable.sum(dim, skipna=False, keep_attrs=True)
        else:
            choices = ", ".join(map(str, present)) or TOTAL
            raise InputError(f"{variable.name} has no {dim} {wanted!r}. Choose from: {choices}.")
    return variable
