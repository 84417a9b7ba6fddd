"""A process is one statement, which NumPy and PyMC both run."""

import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from processes import UNCOMPILED, assert_arviz_works, assert_one_process, predictions
from toy import RandomWalk, SteppingWalk, walk

import bayesdemo as bd
from bayesdemo.core import fast_path, large_arrays, predictive
from bayesdemo.core.points import as_points, replication_of
from bayesdemo.core.posterior import by_chain


@pytest.fixture(scope="module")
def fit():
    return SteppingWalk().fit(walk())


@pytest.mark.parametrize("horizon", [1, 4])
def test_both_paths_give_the_same_arrays(fit, horizon):
    assert_one_process(fit, horizon, {"arrivals": 3})


def test_pymc_s_own_call_gives_the_forecast(fit):
    result = pm.sample_posterior_predictive(
        fit.idata, model=fit.predictive_model(to=2025), var_names=["population"], predictions=True, random_seed=1
    )
    slow, fast = result["predictions"]["population"].sel(time=2025), fit.forecast(5).draws["population"].sel(time=2025)
    assert float(slow.mean()) == pytest.approx(float(fast.mean()), abs=0.5)
    assert float(slow.std()) == pytest.approx(float(fast.std()), rel=0.08)


def test_an_intervention_reaches_the_forecast(fit):
    calm = pm.do(fit.predictive_model(3), {"change": np.array([0.0, 0, 2])})
    posterior = fit.idata["posterior"].isel(chain=0, draw=slice(3))
    expected = posterior["last"] + 3 * posterior["drift"] + 2 * posterior["noise"]
    np.testing.assert_allclose(predictions(fit, calm, ["population"])["population"][:, -1], expected)


def test_forecast_draw_i_uses_posterior_draw_i(fit):
    idata = fit.idata.copy(deep=True)
    idata["posterior"]["drift"].values[1, 7] += 100
    moved = replace(fit, idata=idata).forecast(1).draws["population"] - fit.forecast(1).draws["population"]
    assert np.flatnonzero(moved.values).tolist() == [idata["posterior"].sizes["draw"] + 7]


def test_a_longer_forecast_and_a_scenario_keep_the_shocks(fit):
    short = fit.forecast(3).draws["population"]
    np.testing.assert_array_equal(fit.forecast(6).draws["population"][:, :3], short)
    np.testing.assert_allclose(
        fit.forecast(3, scenario={"arrivals": 2}).draws["population"], short + np.array([2, 4, 6])
    )


def test_other_data_draw_other_numbers_and_the_same_data_the_same(fit, tmp_path):
    last = fit.forecast(1).draws["population"].values.ravel()
    other = SteppingWalk().fit(walk(seed=1)).forecast(1).draws["population"].values.ravel()
    assert abs(np.corrcoef(last[:2000], other[:2000])[0, 1]) < 0.08
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bd.load(tmp_path / "fit.nc").forecast(1).draws["population"].values.ravel(), last)


def test_the_states_at_the_jump_off_are_not_diagnosed(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert list(bd.load(tmp_path / "fit.nc").diagnose().table.index) == ["drift", "noise"]


def test_arviz_needs_no_argument(fit):
    assert_arviz_works(fit)
    ranks = az.compare({"drifting": fit.idata, "level": SteppingWalk(drifting=False).fit(walk()).idata})
    assert ranks.index[0] == "drifting"


def test_a_far_horizon_draws_a_warning(fit):
    with pytest.warns(bd.ForecastWarning, match="21 years ahead"):
        fit.forecast(21)
    with warnings.catch_warnings(action="error"):
        fit.forecast(20)


def test_a_model_with_its_own_simulator_says_why_it_has_no_predictive_model():
    with pytest.raises(bd.InputError, match="ProcessModel"):
        RandomWalk().fit(walk()).predictive_model(3)


def test_points_join_several_grids_and_part_again():
    observed = xr.Dataset(
        {"deaths": (("time", "sex"), [[1, np.nan], [3, 4]], {"long_name": "Deaths"}), "births": ("time", [np.nan, 6])},
        {"time": [2000, 2001], "sex": ["female", "male"]},
    )
    drawn = observed + xr.DataArray([0.0, 10], dims="draw")
    points = as_points(bd.Replication(observed, drawn, -drawn), 2)
    assert points.log_likelihood["observation"].values.tolist() == [[-1, -3, -4, -6], [-11, -13, -14, -16]]
    assert points.observed["point"].values[[1, 3]].tolist() == ["deaths 2001 female", "births 2001"]

    like = xr.Dataset(coords={"chain": [0], "draw": [0, 1]})
    groups = {"observed_data": points.observed, "posterior_predictive": by_chain(points.replicated, like)}
    again = replication_of(type("Fitted", (), {"idata": xr.DataTree.from_dict(groups)}))
    xr.testing.assert_identical(again.observed, observed)
    xr.testing.assert_equal(again.replicated, drawn.transpose("draw", ...))


def every_law(future):
    """Ages, a part with ages of its own, and a step that reads a random variable from outside itself."""
    size = future.posterior["size"]
    own = future.within("young_", {"time": [1, 2, 3], "age": [0]})
    lasting = future.beta("lasting", 2.0, 3.0) * future.gamma("turmoil", size[:, 0]) + future.uniform("luck")

    def step(xp, state, parameters, shocks):
        level = state["level"] @ np.eye(2) + lasting[:, None] * shocks["change"] + shocks["set"][:, None]
        return {"level": level, "count": state["count"] + 1, "mean": xp.exp(xp.tanh(level)) * parameters}

    change = future.student("change", 3 + size[:, None], "time", "age") + own.normal("change", "time", "age")
    shocks = {"change": change, "set": np.arange(3.0)}
    paths = future.scan(step, {"level": future.each([0, 1]), "count": 0.0}, size, shocks, keep=["mean", "count"])
    return {"count": paths["count"], "deaths": future.poisson("recorded", 100 * paths["mean"], "time", "age"), **paths}


EVERY_LAW = bd.Process(
    every_law,
    {"count": bd.Variable(), "mean": bd.Variable(("time", "age")), "deaths": bd.Variable(("time", "age"))},
    {"time": [1, 2, 3], "age": [0, 5]},
)


def sizes(draws):
    return xr.Dataset({"size": (("draw", "age"), np.tile([2.0, 3], (draws, 1)))}, {"age": [0, 5]})


@pytest.mark.parametrize("compiling", [UNCOMPILED, {}], ids=["uncompiled", "compiled"])
def test_every_law_is_the_same_in_both_libraries(compiling):
    draws = 1000
    model = predictive.model_of(EVERY_LAW, sizes(draws))
    assert model.named_vars_to_dims["young_change"] == ("time", "young_age")
    shocks = [variable.name for variable in model.free_RVs if variable.name != "size"]
    fit = type("Fitted", (), {"idata": {"posterior": xr.DataTree(sizes(draws).expand_dims("chain"))}})
    slow = predictions(fit, model, [*shocks, *EVERY_LAW.variables], draws, compile_kwargs=compiling)
    rng = np.random.default_rng(0)
    fast = fast_path.run(EVERY_LAW, sizes(draws), rng, {name: slow[name].values for name in shocks})
    for name in EVERY_LAW.variables:
        np.testing.assert_allclose(slow[name], fast[name])
    own = fast_path.run(EVERY_LAW, sizes(draws), rng)["deaths"]
    np.testing.assert_allclose(own.mean("draw"), slow["deaths"].mean("draw"), rtol=0.1)
    np.testing.assert_allclose(own.std("draw"), slow["deaths"].std("draw"), rtol=0.25)


def test_draws_too_large_for_memory_go_to_a_file(monkeypatch):
    monkeypatch.setattr(fast_path, "_BLOCK_VALUES", 20)
    in_memory = fast_path.run(EVERY_LAW, sizes(25), np.random.default_rng(0))
    monkeypatch.setattr(large_arrays, "_MOST_IN_MEMORY", 100)
    on_disk = fast_path.run(EVERY_LAW, sizes(25), np.random.default_rng(0))
    assert isinstance(on_disk["mean"].variable._data, np.memmap) or isinstance(on_disk["mean"].values.base, np.memmap)
    xr.testing.assert_allclose(on_disk, in_memory)
    assert np.unique(in_memory["mean"][:, 0, 0]).size == 25
