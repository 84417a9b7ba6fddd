"""Draws from a PyMC model: its posterior by NUTS, and its prior."""

import ctypes
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors

from bayesdemo.core.compiling import UNCOMPILED, Density, density_of
from bayesdemo.core.diagnostics import CHAINS, diagnose
from bayesdemo.core.progress import announce
from bayesdemo.errors import InputError

# Chains start this far apart on the unconstrained scale, so that R-hat can tell whether they met.
_JITTER = 0.5
_CAUTIOUS_ACCEPTANCE = 0.95
# An R-hat under this is most likely the noise of a short run.
_NEAR_MISS = 1.03
_CAUTIOUS_TUNING = 300
# nutpie's defaults suit a long tuning. Its costliest steps are those before the first estimate of the metric, so a
# short one makes that estimate sooner. It also corrects for weaker correlations.
_SHORT_TUNING = 100
_FOR_SHORT_TUNING = {"early_window_switch_freq": 5, "mass_matrix_eigval_cutoff": 1.4}
_PROGRESS_SECONDS = 0.1
_PRIOR_DRAWS = 400
# nutpie's names for the statistics that are kept, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class Sampler:
    draws: int
    tune: int
    target_accept: float
    compile_mode: str
    adaptation: str
    retry: bool
    is_ours: bool = False


def sample_posterior(model: pm.Model, sampler: Sampler, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`.

    A run that narrowly misses convergence is doubled in length. One that still fails is repeated once, with more care.
    """
    with np.errstate(all="ignore"):
        density = density_of(model, sampler.compile_mode, is_ours=sampler.is_ours)
        if not np.isfinite(density.logp_and_gradient(density.start)[0]):
            raise InputError(
                "The data are impossible under this model and its priors, so sampling cannot start. "
                "Check the units with `bayesdemo inspect`, and any priors that you changed."
            )
    groups = _run(model, density, sampler, rng, "Sampling")
    if not sampler.retry or (diagnosis := diagnose(**groups)).converged:
        return groups
    if diagnosis.table["r_hat"].max() < _NEAR_MISS and not groups["sample_stats"]["diverging"].any():
        groups = _end_to_end(groups, _run(model, density, sampler, rng, "Sampling further"))
        if diagnose(**groups).converged:
            return groups
    acceptance, tune = max(sampler.target_accept, _CAUTIOUS_ACCEPTANCE), max(2 * sampler.tune, _CAUTIOUS_TUNING)
    careful = replace(sampler, draws=2 * sampler.draws, tune=tune, target_accept=acceptance)
    return _run(model, density, careful, rng, "Sampling again, with smaller steps")


def _end_to_end(first: dict[str, xr.Dataset], second: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """R-hat splits each chain in the middle, which is the join, so it compares all eight independent runs."""
    joined = {name: xr.concat([first[name], second[name]], "draw") for name in first}
    return {name: group.assign_coords(draw=np.arange(group.sizes["draw"])) for name, group in joined.items()}


def _run(
    model: pm.Model, density: Density, sampler: Sampler, rng: np.random.Generator, stage: str
) -> dict[str, xr.Dataset]:
    size = density.start.size
    logp_and_gradient = density.logp_and_gradient
    if sampler.compile_mode == "python":
        # A step far into the tails overflows; the sampler rejects it, and NumPy need not warn.
        logp_and_gradient = np.errstate(all="ignore")(logp_and_gradient)
    target = from_pyfunc(
        size,
        make_logp_fn=lambda: _with_thread_kept(logp_and_gradient),
        make_expand_fn=lambda *_: lambda point: {"point": point.copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["point"],
        make_initial_point_fn=lambda seed: density.start + np.random.default_rng(seed).uniform(-_JITTER, _JITTER, size),
    )
    finished = [0.0]

    def count(chains: list[Any]) -> None:
        finished[0] = sum(chain.finished_draws for chain in chains) / (CHAINS * (sampler.tune + sampler.draws))

    running = nutpie.sample(
        target,
        draws=sampler.draws,
        tune=sampler.tune,
        chains=CHAINS,
        cores=1,  # a PyTensor function is not thread-safe; batches use the other cores
        seed=int(rng.integers(2**63)),
        target_accept=sampler.target_accept,
        adaptation=sampler.adaptation,
        progress_bar=False,
        progress_callback=count,
        return_raw_trace=True,
        blocking=False,
        **(_FOR_SHORT_TUNING if sampler.adaptation == "low_rank" and sampler.tune <= _SHORT_TUNING else {}),
    )
    try:
        while True:
            announce(stage, finished[0])
            try:
                return _groups(model, density, running.wait(timeout=_PROGRESS_SECONDS), sampler.draws)
            except TimeoutError:
                continue
    except KeyboardInterrupt:
        running.cancel()
        raise


def _with_thread_kept[Function](function: Function) -> Function:
    """Called in nutpie's own thread, to take a hold on that thread's Python state, which is never given back.

    Python would otherwise map and unmap the state's memory around every call, a quarter of the time of sampling.
    The price is a few kilobytes for each run.
    """
    ctypes.pythonapi.PyGILState_Ensure()
    return function


def _groups(model: pm.Model, density: Density, trace: Any, draws: int) -> dict[str, xr.Dataset]:
    positions, statistics = trace.get_arrow_trace()

    def kept(column: str) -> np.ndarray:
        return np.array([chain.column(column).to_pylist()[-draws:] for chain in statistics])

    flat = np.array([pyarrow.array(chain.column("point")).flatten() for chain in positions])
    posterior = _labelled(model, density.parameters_of(flat.reshape(CHAINS, -1, density.start.size)[:, -draws:]))
    sample_stats = {ours: (("chain", "draw"), kept(theirs)) for theirs, ours in _STATISTICS.items()}
    coords = {"chain": posterior["chain"], "draw": posterior["draw"]}
    return {"posterior": posterior, "sample_stats": xr.Dataset(sample_stats, coords)}


def sample_prior(
    model: pm.Model, variables: list[Any], rng: np.random.Generator, draws: int = _PRIOR_DRAWS
) -> xr.Dataset:
    parents = ancestors(source for variable in variables for source in variable.owner.inputs)
    if draws > 1 and set(variables) <= set(model.free_RVs) and set(variables).isdisjoint(parents):
        # Independent variables give all their draws in one call.
        values = pm.draw([change_dist_size(one, draws, expand=True) for one in variables], 1, rng, mode=UNCOMPILED)
    else:
        values = pm.draw(variables, draws=draws, random_seed=rng, mode=UNCOMPILED)
    named = zip((variable.name for variable in variables), values, strict=True)
    return _labelled(model, {name: value[None] if draws > 1 else value[None, None] for name, value in named})


def sample_prior_predictive(model: pm.Model, rng: np.random.Generator, draws: int) -> xr.DataTree:
    return pm.sample_prior_predictive(draws, model=model, random_seed=rng, compile_kwargs={"mode": UNCOMPILED})


def _labelled(model: pm.Model, values: dict[str, np.ndarray]) -> xr.Dataset:
    """Arrays of (chain, draw, ...) under the model's own dimension names."""
    variables = {}
    coords: dict[str, np.ndarray] = {}
    for name, value in values.items():
        given = model.named_vars_to_dims.get(name) or [None] * (value.ndim - 2)
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
        variables[name] = (("chain", "draw", *dims), value)
        coords |= {"chain": np.arange(value.shape[0]), "draw": np.arange(value.shape[1])}
        coords |= {dim: np.asarray(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
    return xr.Dataset(variables, coords)
