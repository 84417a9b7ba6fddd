"""From checked data to a Fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.fit import Fit
from bayesdemo.core.progress import announce
from bayesdemo.core.streams import random_stream
from bayesdemo.core.threads import one_thread
from bayesdemo.errors import InputError, Notes

if TYPE_CHECKING:
    import pymc as pm

    from bayesdemo.core.model import Model

DEFAULT_SEED = 1
_DRAWS_RANGE = (10, 100_000)


def check_sampling(seed: int, draws: int | None) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
    fewest, most = _DRAWS_RANGE
    if draws is not None and not (isinstance(draws, int | np.integer) and fewest <= draws <= most):
        raise InputError(f"Draws must be a whole number from {fewest} to {most:,} for each chain, not {draws!r}.")


@one_thread()
def fit_observed(
    model: "Model", table: pd.DataFrame, observed: xr.Dataset, notes: Notes, seed: int, settings: Mapping[str, Any]
) -> Fit:
    """`settings` are kept with the fit as a record of what was asked; only `draws` is acted on here."""
    announce("Loading PyMC")
    from bayesdemo.core import compiling

    model = model._dated(table)
    rng = random_stream(seed, model.name, "fit", observed)
    with compiling.untraced():
        groups = model._sample(observed, rng, settings["draws"])
    announce("Checking the fit")
    groups |= model._groups(observed, groups["posterior"], rng)
    idata = xr.DataTree.from_dict({name: _without_slashes(group) for name, group in groups.items()})
    return Fit(model, table, observed, idata, int(seed), notes, settings)


def sample(graph: "pm.Model", model: "Model", rng: np.random.Generator, draws: int | None) -> dict[str, xr.Dataset]:
    """The groups `posterior`, `sample_stats` and `prior`, with the sampler's settings from `model`."""
    from bayesdemo.core import sampling

    sampler = sampling.Sampler(
        int(draws or model.draws),
        model.tune,
        model.target_accept,
        model.compile_mode,
        model.adaptation,
        retry=not draws,
        is_ours=type(model).__module__.startswith("bayesdemo."),
    )
    groups = sampling.sample_posterior(graph, sampler, rng)
    return groups | {"prior": sampling.sample_prior(graph, [*graph.free_RVs, *graph.deterministics], rng)}


def side_by_side(first: dict[str, xr.Dataset], second: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Samples of two independent factors of a posterior, as one. The longer run is thinned, and keeps its troubles."""
    joined = {}
    for group in first:
        runs = [first[group], second[group]]
        draws = min(run.sizes["draw"] for run in runs)
        for at, run in enumerate(runs):
            kept = np.arange(draws) * run.sizes["draw"] // draws
            troubles = {
                name: (item.dims, np.logical_or.reduceat(item.values, kept, 1))
                for name, item in run.data_vars.items()
                if item.dtype == bool
            }
            runs[at] = run.isel(draw=kept).assign_coords(draw=np.arange(draws)).assign(troubles)
        # The statistics add up: log densities, energies and steps as numbers, and troubles as "either".
        joined[group] = runs[0] + runs[1] if group == "sample_stats" else xr.merge(runs)
    return joined


def _without_slashes(group: xr.Dataset) -> xr.Dataset:
    """A tree takes a slash for a path, so a heading such as "Marriages/divorces" gets a division sign in its place."""
    names = map(str, (*group.variables, *group.dims))
    return group.rename({name: name.replace("/", "\N{DIVISION SLASH}") for name in names if "/" in name})
