from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import toy
import xarray as xr

import bayesdemo as bd
from bayesdemo.core import compiling
from bayesdemo.core.diagnostics import diagnose
from bayesdemo.core.progress import listening


def test_the_posterior_recovers_known_parameters(walk_fit):
    table = walk_fit.diagnose().table
    assert walk_fit.diagnose().converged
    assert table.loc["drift", "lower_95"] < 5 < table.loc["drift", "upper_95"] < 6
    assert 1 < table.loc["noise", "lower_95"] < 2 < table.loc["noise", "upper_95"]


def test_one_seed_settles_the_fit_and_the_forecast(walk_fit):
    same, other = (toy.RandomWalk().fit(toy.walk(), seed=seed).forecast(3).draws for seed in (3, 4))
    xr.testing.assert_identical(same, walk_fit.forecast(3).draws)
    assert not other.equals(same)


def test_another_series_is_fitted_on_the_same_compilation(walk_fit):
    stages = []
    with listening(lambda stage, done: stages.append(stage)):
        fit = toy.RandomWalk().fit(toy.walk(years=70, drift=-8))
    assert "Sampling" in stages
    assert not any("Compiling" in stage for stage in stages)
    assert float(fit.idata["posterior"]["drift"].mean()) == pytest.approx(-8, abs=1)
    assert walk_fit.pymc_model["changes"].get_value().size == 39


def test_data_baked_into_a_graph_are_not_reused_for_other_data():
    def gradient(value):
        with pm.Model() as model:
            pm.Normal("y", pm.Flat("mean"), 1, observed=np.array([value]))
        return compiling.density_of(model, "python").logp_and_gradient(np.zeros(1))[1].item()

    assert [gradient(2.0), gradient(7.0)] == [2, 7]


def test_the_numpy_graph_agrees_with_pymc():
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        design, counts = pm.Data("design", rng.normal(size=(8, 3))), pm.Data("counts", np.arange(8))
        slopes, share, scale = pm.Normal("slopes", shape=3), pm.Beta("share", 2, 2), pm.HalfNormal("scale")
        pm.NegativeBinomial("y", mu=pt.softplus(design @ slopes * share).cumsum(), alpha=1 / scale, observed=counts)
        pm.MvNormal("z", mu=slopes[0], cov=design @ design.T * share + scale * pt.eye(8), observed=np.ones(8))
    flat = rng.normal(size=5)
    point = {"slopes": flat[:3], "share_logodds__": flat[3], "scale_log__": flat[4]}
    density = compiling.density_of(model, "python")
    logp, gradient = density.logp_and_gradient(flat)
    density.logp_and_gradient(flat + 1)  # must not write over the first result
    assert logp == pytest.approx(model.compile_logp(mode=compiling.UNCOMPILED)(point))
    assert gradient == pytest.approx(model.compile_dlogp(mode=compiling.UNCOMPILED)(point))


def test_a_lengthened_run_gives_as_many_forecast_draws_as_any_other(monkeypatch):
    fit = toy.RandomWalk().fit(toy.walk(), draws=50)
    monkeypatch.setattr(toy.RandomWalk, "draws", 25)
    monkeypatch.setattr(toy.RandomWalk, "forecast_draws", 150)
    assert fit.forecast(1).draws.sizes["draw"] == 150
    assert replace(fit, settings={**fit.settings, "draws": None}).forecast(1).draws.sizes["draw"] == 100


def test_until_and_exclude_hide_data_from_the_fit():
    data = toy.walk()
    spoilt = data.assign(population=data["population"].where(~data["year"].isin([2000, 2016]), 1e6))
    clean, hidden = (toy.RandomWalk().fit(table, until=2015, exclude=2000).forecast(2) for table in (data, spoilt))
    xr.testing.assert_identical(clean.draws, hidden.draws)
    assert hidden.draws["time"].values.tolist() == [2016, 2017]


def test_the_users_table_is_not_modified():
    data = toy.walk().rename(columns=str.upper)
    before = data.copy()
    toy.RandomWalk().observe(data)
    pd.testing.assert_frame_equal(data, before)
    assert data.attrs == {}


def test_too_few_draws_warn_loudly():
    with pytest.warns(bd.ForecastWarning, match="did NOT converge"):
        toy.RandomWalk().fit(toy.walk(), draws=20)


def test_an_unconverged_run_is_repeated_at_twice_the_length(monkeypatch):
    monkeypatch.setattr(toy.RandomWalk, "draws", 20)
    with pytest.warns(bd.ForecastWarning):
        assert toy.RandomWalk().fit(toy.walk()).idata["posterior"].sizes["draw"] == 40


def test_a_near_miss_keeps_its_draws_and_adds_as_many(walk_fit, monkeypatch):
    monkeypatch.setattr("bayesdemo.core.diagnostics.MIN_ESS", 1.2 * walk_fit.diagnose().table["ess_bulk"].min())
    first, longer = walk_fit.idata["posterior"]["drift"], toy.RandomWalk().fit(toy.walk(), seed=3)
    assert longer.diagnose().converged
    assert longer.idata["sample_stats"]["draw"].values.tolist() == list(range(2 * first.sizes["draw"]))
    xr.testing.assert_identical(longer.idata["posterior"]["drift"].sel(draw=first["draw"]), first)


def test_a_forecast_past_the_size_limit_is_refused(walk_fit, monkeypatch):
    monkeypatch.setattr("bayesdemo.core.fit.MAX_FORECAST_VALUES", 10_000)
    with pytest.raises(bd.InputError, match="Shorten the horizon"):
        walk_fit.forecast(6)


def test_arviz_finds_what_it_needs(walk_fit):
    import arviz as az

    assert az.loo(walk_fit.idata).p == pytest.approx(2, abs=1)
    assert not az.diagnose(walk_fit.idata, show_diagnostics=False)
    assert walk_fit.diagnose().table.loc["drift", "r_hat"] == pytest.approx(az.rhat(walk_fit.idata)["drift"].item())


@pytest.mark.parametrize("fault", ["R-hat", "Effective sample size", "Divergences", "Energy"])
def test_each_convergence_check_can_fail(fault):
    rng = np.random.default_rng(0)
    values, energy = rng.normal(size=(2, 4, 1000))
    diverging = np.zeros((4, 1000), dtype=bool)
    if fault == "R-hat":
        values[0] += 1
    elif fault == "Effective sample size":
        values = np.repeat(values[:, :50], 20, axis=1)
    elif fault == "Divergences":
        diverging[2, 7] = True
    else:
        energy = energy.cumsum(axis=1)
    dims = ("chain", "draw")
    result = diagnose(
        xr.Dataset({"x": (dims, values)}), xr.Dataset({"energy": (dims, energy), "diverging": (dims, diverging)})
    )
    assert not result.converged
    assert f"{fault}: " in str(result)
