"""A real NUTS run on a made-up series with a known trend, season, cycle and noise."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from processes import assert_arviz_works, assert_one_process, predictions

import bayesdemo as bd
from bayesdemo.decomposition.scale import WorkingScale

MONTHS, HORIZON, CYCLE_YEARS, NOISE, WORKING_DAY = 210, 30, 4, 0.01, 0.006
T = np.arange(MONTHS + HORIZON)
CYCLE = 0.05 * np.sin(2 * np.pi * T / (12 * CYCLE_YEARS))


@pytest.fixture(scope="module")
def truth(births):
    days = pd.date_range("2010-01-01", "2029-12-31")
    working = pd.Series((days.day_of_week < 5) - 5 / 7, days).resample("MS").sum().to_numpy()
    values = births(T.size, noise=NOISE) * np.exp(CYCLE + WORKING_DAY * working - 0.0005 * T)
    values[100] *= 1.5
    return np.round(values)


@pytest.fixture(scope="module")
def fit(table, truth):
    return bd.Decomposition().fit(table(truth[:MONTHS]))


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(HORIZON)


def test_the_sampler_converges_on_the_true_parameters(fit):
    assert fit.diagnose().converged
    found = fit.diagnose().table["median"]
    assert found["noise_size"] * WorkingScale.of(fit.observed).unit == pytest.approx(NOISE, rel=0.25)
    assert found["working_day"] == pytest.approx(100 * WORKING_DAY, abs=0.2)
    assert found["cycle_years"] == pytest.approx(CYCLE_YEARS, abs=0.5)


def test_the_cycle_is_recovered(forecast):
    found = (forecast.components["cycle"] / forecast.components["trend"]).median("draw")
    assert np.abs(found - CYCLE[:MONTHS]).mean() < 0.01


def test_the_forecast_is_close_and_its_intervals_hold(forecast, truth):
    rows = forecast.summary().query("variable == 'births'")
    assert np.abs(rows["median"] / truth[MONTHS:] - 1).mean() < np.abs(CYCLE).mean()
    assert np.mean((rows["lower_95"] <= truth[MONTHS:]) & (truth[MONTHS:] <= rows["upper_95"])) >= 0.9
    assert (rows["upper_95"] / rows["lower_95"]).max() < 1.25


def test_the_components_add_up_in_the_unit_of_the_data(forecast):
    for draws in (forecast.draws, forecast.components):
        total = draws["trend"] + draws["season"] + draws["cycle"] + draws["noise"]
        np.testing.assert_allclose(total, draws["births"])
        assert np.median(np.abs(draws["noise"] / draws["births"])) < NOISE


def test_yearly_totals_join_observed_and_forecast_months(forecast, truth):
    totals, months = forecast.yearly_totals(), forecast.draws["births"].values
    assert totals["year"].values.tolist() == [2027, 2028, 2029]
    np.testing.assert_allclose(totals.sel(year=2027), truth[204:MONTHS].sum() + months[:, :6].sum(axis=1))


def test_replicates_and_log_likelihood_are_in_the_unit_of_the_data(fit, truth):
    observed, replicated = fit.idata["observed_data"]["births"], fit.idata["posterior_predictive"]["births"]
    np.testing.assert_array_equal(observed, truth[:MONTHS])
    low, high = np.quantile(replicated, [0.1, 0.9], axis=(0, 1))
    assert np.mean((low < observed) & (observed < high)) == pytest.approx(0.8, abs=0.08)
    of_true_noise = -np.log(NOISE * truth.mean() * np.sqrt(2 * np.pi * np.e))
    assert fit.idata["log_likelihood"]["births"].mean() == pytest.approx(of_true_noise, abs=0.25)


def test_a_saved_fit_gives_the_same_forecast(fit, forecast, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc").forecast(HORIZON)
    pd.testing.assert_frame_equal(again.summary(), forecast.summary())
    pd.testing.assert_frame_equal(again.breaks(), forecast.breaks())


def test_the_words_figures_and_tables(forecast, truth):
    assert forecast.headline()[0].startswith("Births in 2029-12: ")
    figures = forecast.figures()
    assert list(figures) == ["forecast", "components", "season"]
    assert [axes.get_title("left") for axes in figures["components"].axes] == [
        "Births: trend",
        "Season",
        "Cycle",
        "Noise",
    ]
    (spike,) = forecast.tables()["Outliers and level steps"].to_dict("records")
    assert spike["time"] == "2018-05"
    assert spike["size"] == pytest.approx(truth[100] / 3, rel=0.1)


def test_prior_predictive_series_are_as_rough_as_the_data(table, births):
    prior = bd.Decomposition().prior_predictive(table(births(36)), draws=40)
    drawn, real = (np.diff(prior[group]["standardised"]) for group in ("prior_predictive", "observed_data"))
    assert np.quantile(drawn.std(axis=-1), 0.1) < real.std() < np.quantile(drawn.std(axis=-1), 0.9)


@pytest.fixture(scope="module")
def fixed(table, truth):
    with pytest.warns(bd.ForecastWarning, match="did NOT converge"):
        return bd.Decomposition(form="fixed").fit(table(truth[:MONTHS]), draws=60)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_compares_the_two_forms(fit, fixed):
    assert_arviz_works(fit)
    assert_arviz_works(fixed)
    assert az.compare({"evolving": fit.idata, "fixed": fixed.idata}).index[0] == "evolving"


def test_pymc_and_the_fast_path_run_one_process(fit, fixed, table, population, unsampled):
    assert_one_process(fit, 8)
    assert_one_process(fixed, 3)
    assert_one_process(unsampled(bd.Decomposition(), table(population(30), "population", 1990), draws=3), 3)


def test_a_wave_that_is_set_by_hand_shows_in_the_forecast_and_fades(fit):
    model = fit.predictive_model(12)
    calm = {
        variable: np.zeros(variable.shape.eval()) for variable in model.free_RVs if variable.name.endswith("_change")
    }
    crisis = {"onset": np.arange(12.0).clip(max=1), "onset_size": np.full(12, 3.0), "wave": np.eye(12)[0]}
    noise = predictions(fit, pm.do(model, calm | crisis), ["noise"])["noise"].mean("draw") / fit.data["births"].mean()
    assert noise[0] > 0.15
    assert 0 < noise[-1] < noise[0] / 3


@pytest.mark.filterwarnings("ignore::bayesdemo.ForecastWarning")
@pytest.mark.parametrize(
    ("heading", "in_results", "in_pymc"),
    [
        ("Marriages/divorces", "Marriages/divorces", "value"),
        ("% of births", "% of births", "% of births"),
        ("births " + "x" * 300, "births " + "x" * 300, "births " + "x" * 300),
        ("chain", "chain", "value"),
        ("drift", "drift", "value"),
        ("noise", "noise_value", "noise_value"),
    ],
    ids=lambda text: text[:12],
)
def test_any_heading_is_fitted_saved_and_forecast(table, births, tmp_path, heading, in_results, in_pymc):
    bd.Decomposition(kind="count").fit(table(births(30), heading), draws=10).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert fit.forecast(2).summary()["variable"][0] == in_results
    assert fit.predictive_model(2).deterministics[0].name == in_pymc
