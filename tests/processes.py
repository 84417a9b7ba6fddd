"""Runs a fit's process in PyMC and in NumPy on the same shocks."""

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.compile.mode import Mode

from bayesdemo.core import fast_path
from bayesdemo.core.posterior import pooled
from bayesdemo.errors import Notes

UNCOMPILED = {"mode": Mode(linker="py", optimizer="fast_compile")}


def shocks_of(fit, model):
    return [variable.name for variable in model.free_RVs if variable.name not in fit.idata["posterior"]]


# A scan would compile each of its operations in C, whatever the mode.
@pytensor.config.change_flags(cxx="")
def predictions(fit, model, names, draws=3, **options):
    """(draw, ...) for the first posterior draws, by PyMC's own call."""
    few = xr.DataTree.from_dict({"posterior": fit.idata["posterior"].to_dataset().isel(chain=[0], draw=slice(draws))})
    options = {"progressbar": False, "random_seed": 1, "compile_kwargs": UNCOMPILED} | options
    result = pm.sample_posterior_predictive(few, model=model, var_names=names, predictions=True, **options)
    return pooled(result["predictions"].to_dataset())


def assert_one_process(fit, horizon, scenario=None, draws=3, **options):
    """Every variable of the forecast is in the PyMC model, and on the same shocks both give the same arrays."""
    model = fit.predictive_model(horizon, scenario=scenario)
    shocks, variables = shocks_of(fit, model), [variable.name for variable in model.deterministics]
    slow = predictions(fit, model, [*shocks, *variables], draws, **options)

    periods = fit.model.future(fit.observed, horizon, None)
    process = fit.model.process(fit.observed, periods, scenario or {}, Notes())
    posterior = pooled(fit.idata["posterior"].to_dataset()).isel(draw=slice(draws))
    fast = fast_path.run(process, posterior, np.random.default_rng(0), {name: slow[name].values for name in shocks})

    assert set(variables) == set(fast.data_vars)
    for name in variables:
        assert slow[name].dims == fast[name].dims, name
        size = np.nanmax(np.abs(fast[name].values), initial=0)
        np.testing.assert_allclose(slow[name], fast[name], rtol=1e-6, atol=1e-9 * size, err_msg=name)


def assert_arviz_works(fit):
    import arviz as az

    (likelihood,) = fit.idata["log_likelihood"].data_vars.values()
    assert likelihood.sizes["draw"] == fit.idata["posterior"].sizes["draw"]
    assert np.isfinite(likelihood).all()
    assert np.isfinite(az.loo(fit.idata).elpd)
    assert all(((pit >= 0) & (pit <= 1 + 1e-12)).all() for pit in az.loo_pit(fit.idata).data_vars.values())
