"""The PyMC models, with real NUTS runs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from processes import assert_arviz_works, assert_one_process

import bayesdemo as bd
from bayesdemo.balance import learning
from bayesdemo.balance.model import SURPRISES
from bayesdemo.balance.reference import WORLD_SCENARIO
from bayesdemo.core.learning_model import lessons_from
from bayesdemo.errors import Notes

# Short runs are enough for a median, though not for the convergence checks.
short_run = pytest.mark.filterwarnings("ignore:The sampler did NOT converge")


@pytest.fixture(scope="module")
def world_fit(world):
    return bd.Balance(**WORLD_SCENARIO).fit(world)


def test_the_rounded_world_converges_and_is_demographically_possible(world_fit, assert_balanced):
    assert world_fit.diagnose().converged
    forecast = world_fit.forecast(to=2100)
    assert_balanced(forecast)
    death_rate = 1000 * forecast.draws["deaths"] / forecast.draws["population"]
    assert death_rate.sel(time=2062).quantile(0.025) > 5  # the paper's scenario has 3.4
    assert forecast.draws["deaths"].sel(time=2025).median() < 68e6  # 70 million died in 2021, a pandemic year


def test_a_saved_fit_gives_the_same_forecast(world_fit, tmp_path):
    world_fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert loaded.model == world_fit.model
    xr.testing.assert_identical(loaded.forecast(10).draws, world_fit.forecast(10).draws)


def test_arviz_needs_no_arguments(world_fit):
    assert_arviz_works(world_fit)


@pytest.mark.parametrize("form", ["echo", "growth"])
def test_pymc_and_numpy_run_one_process(country, unsampled, form):
    data = country("07-01", years=20)
    data.loc[data.index[-1], "deaths"] = np.nan
    assert_one_process(unsampled(data, bd.Balance(form=form), draws=3), 4)


def test_surprises_are_learned_from_how_wrong_forecasts_were():
    rng, ahead = np.random.default_rng(0), np.arange(1.0, 21)
    for true_size in (0.005, 0.04):
        errors = np.hypot(0.004, true_size) * rng.standard_normal((100, 20)).cumsum(axis=1)
        learned = learning._size(0.01, [np.array([each, 0.004**2 * ahead, ahead]) for each in errors])
        assert learned.median == pytest.approx(true_size, rel=0.3)


def test_a_panel_of_totals_teaches_the_surprises(country):
    panel = pd.concat(country(years=25, seed=seed).assign(place=seed) for seed in range(5))
    lesson = lessons_from("balance", panel, "place", None, Notes())["balance"]
    assert (lesson.until, lesson.populations, set(lesson.values)) == (2020, 5, set(SURPRISES))
    with pytest.raises(bd.InputError, match="too few to test a forecast on"):
        lessons_from("balance", panel, "place", 2010, Notes())


def test_the_papers_form_agrees_with_the_reference(world):
    model = bd.Balance(form="growth")
    draws = model.fit(world, until=2010).forecast(to=2021).draws
    reference = model.reference(world, to=2021, until=2010).pivot(index="time", columns="variable", values="median")
    for name, tolerance in {"population": 0.001, "births": 0.01, "deaths": 0.01, "birth_growth_pct": 0.01}.items():
        np.testing.assert_allclose(draws[name].median("draw"), reference[name], rtol=tolerance)
    assert np.abs(draws["balance_lag"].median("draw") - reference["balance_lag"].to_numpy()).max() <= 1


@short_run
def test_the_worlds_deaths_are_near_the_uns(shared):
    fit = bd.Balance().fit(bd.read(shared / "data" / "wpp2022_world.csv.gz"), draws=200)
    deaths = fit.forecast(to=2100).draws["deaths"]
    assert deaths.sel(time=[2050, 2100]).median("draw").values == pytest.approx([92e6, 123e6], rel=0.15)


@pytest.mark.parametrize("name", ["Bulgaria", "Ukraine"])
@short_run
def test_shrinking_countries_are_forecast_to_shrink(shared, assert_balanced, name):
    totals = pd.read_csv(shared / "data" / "wpp_totals.csv.gz")
    data = totals.loc[totals["name"] == name, ["year", "population", "births", "deaths", "net_migration"]]
    forecast = bd.Balance().fit(data, draws=50).forecast(to=2050)
    assert_balanced(forecast)
    assert forecast.draws["population"].sel(time=2050).median() < data["population"].iloc[-1]
    assert forecast.chance_of_natural_decrease(by=2025) > 0.95
    assert forecast.draws["implied_tfr"].quantile(0.975, "draw").max() < 3
