"""A few real runs, and real populations."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from processes import assert_arviz_works, assert_one_process, predictions

import bayesdemo as bd

COUNTS = ("deaths", "births")


@pytest.fixture(scope="module")
def fit(country):
    return bd.Cohort().fit(country(*COUNTS).round())


def test_a_fit_converges_and_forecasts_the_same_once_saved(fit, tmp_path, assert_accounts_close):
    assert fit.diagnose().converged
    fit.save(tmp_path / "fit.nc")
    forecast = fit.forecast(to=2050)
    assert_accounts_close(forecast)
    xr.testing.assert_equal(bd.load(tmp_path / "fit.nc").forecast(to=2050).draws, forecast.draws)


def test_pymc_and_numpy_run_one_process(fit):
    assert_one_process(fit, 2, {"tfr_shift": 0.1, "death_rate_factor": 0.9, "net_migration_shift": 100})
    assert_arviz_works(fit)


def test_a_shock_can_be_replaced(fit):
    model = fit.predictive_model(2)
    arrivals, departures = (
        predictions(fit, pm.do(model, {"migration_surprise": np.full(2, shock)}), ["net_migration"], draws=2)
        for shock in (5.0, -5.0)
    )
    assert (arrivals["net_migration"] > departures["net_migration"] + 10_000).all()


def test_erratic_fertility_is_learned_from_the_data(fit, country):
    table = country(*COUNTS).round()
    erratic = table.assign(births=(table["births"] * np.where(table["year"] % 10, 1.15, 0.85)).round())
    with warnings.catch_warnings(action="ignore", category=bd.ForecastWarning):
        wild = bd.Cohort(detect_crises=False).fit(erratic)
    calm, wild = (one.idata["posterior"]["fertility_level_noise"].median() for one in (fit, wild))
    assert wild > 1.4 * calm


def test_denmark_in_single_years_holds_what_happened(forecast_of, assert_accounts_close):
    table = bd.example("denmark-population")
    forecast = forecast_of(table, 10, until=2003, model=bd.Cohort(learned=2000))
    assert_accounts_close(forecast)
    truth = table.query("year == 2013").sort_values(["sex", "age"])["population"].to_numpy().reshape(2, -1)
    low, high = forecast.draws["population"].sel(time=2013).quantile([0.025, 0.975], "draw").values
    assert ((low < truth) & (truth < high)).mean() > 0.85
    assert np.median((high - low) / truth) < 0.15


# Tokelau and Niue have under 2,000 people; Qatar and the Emirates doubled in five years; Rwanda lost a fifth.
@pytest.mark.parametrize(("code", "origin"), [(772, 2020), (570, 2020), (634, 2010), (784, 2010), (646, 1995)])
def test_the_hardest_countries_stay_possible_for_eighty_years(shared, forecast_of, assert_accounts_close, code, origin):
    population, mortality, fertility = (
        pd.read_csv(shared / f"data/wpp_{name}_age5.csv.gz")
        .query(f"code == {code}")
        .rename(columns={"period_start": "year", "asfr": "fertility_rate"})
        for name in ("pop", "mx", "asfr")
    )
    table = population.merge(mortality, how="outer").merge(fertility.assign(sex="female"), how="left")
    forecast = forecast_of(table.drop(columns=["code", "projected"]), 16, until=origin)
    assert_accounts_close(forecast)
    growth = forecast.age_band().isel(time=-1) / forecast.history["population"][-1].sum()
    assert growth.quantile(0.975) < 25
    assert 55 < forecast.draws["life_expectancy"].isel(time=-1).median() < 100
