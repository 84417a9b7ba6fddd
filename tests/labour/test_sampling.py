import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from processes import assert_arviz_works, assert_one_process
from scipy import stats

import bayesdemo as bd
from bayesdemo.core.compiling import UNCOMPILED
from bayesdemo.core.posterior import pooled
from bayesdemo.labour.changes import Record
from bayesdemo.labour.levels import to_level
from bayesdemo.labour.model import EFFECTS
from bayesdemo.labour.shocks import variance

TRUTH = {"drift_young": -3.0, "drift_older": 1.0, "cohort_women": 0.4, "momentum": 0.2, "rebound": -0.3}
TRUTH |= {"shock": 2.5, "noise": 1.5, "yearly_shock": 0.7, "yearly_noise": 1.4}


@pytest.fixture
def briefly(monkeypatch):
    """For a form or priors used once, where compiling would cost more than a short run."""
    monkeypatch.setattr(bd.Labour, "compile_mode", "python")
    monkeypatch.setattr(bd.Labour, "tune", 80)
    warnings.simplefilter("ignore", bd.ForecastWarning)


def continued(table, forecast, draw):
    future = forecast.draws["participation_rate"].isel(draw=draw).to_dataframe().reset_index()
    return pd.concat([table, future.rename(columns={"time": "year"})], ignore_index=True)


@pytest.fixture(scope="module")
def bulgaria():
    return bd.Labour().fit(bd.example("bulgaria-labour"))


def density_of(fit, name, point):
    model = fit.pymc_model
    given = {model[key]: point.get(key, 0.0) for key in fit.model.priors}
    return pm.logp(model[name], model[f"{name}_values"]).eval(given, mode=UNCOMPILED, on_unused_input="ignore")


def test_the_density_is_a_multivariate_t_over_the_known_cells(survey, made_up_fit):
    fit = made_up_fit(survey(years=[2005, 2010, 2014, 2020]).drop(index=[25, 30]), draws=1, **TRUTH)
    model, record = fit.model, Record.of(fit.observed)
    rows, shocks = record.changes(), model._shocks("change", fit.observed)
    values, terms = model._transition(fit.observed).regression(rows, to_level(record.latest()[0]))
    effects = [TRUTH.get(name, 0.0) for name in EFFECTS]
    matrix = shocks.covariance * TRUTH["shock"] ** 2 + np.eye(22) * variance(0, 0, TRUTH["noise"])

    def density(row, cells):
        law = stats.multivariate_t(terms[row, cells] @ effects, matrix[np.ix_(cells, cells)], shocks.freedom)
        return law.logpdf(values[row, cells])

    known = [np.flatnonzero(np.isfinite(row)) for row in values]
    np.testing.assert_allclose(density_of(fit, "change", TRUTH), [density(*each) for each in enumerate(known)])

    # A point is one rate given the others of its year, so the level's density is turned into the rate's.
    posterior = pooled(fit.idata["posterior"].to_dataset())
    pointwise = model.replicate(fit.observed, posterior, np.random.default_rng(0)).log_likelihood
    rate = record.rates[2, 0, 0]
    stretch = (to_level(rate + 1e-7) - to_level(rate)) / 1e-7 / np.sqrt(rows.size.flat[1])
    expected = density(1, known[1]) - density(1, known[1][1:]) + np.log(stretch)
    assert pointwise["participation_rate"].sel(time=2014).values.flat[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("name", "prefix"), [("change", ""), ("departure", "yearly_")])
def test_the_future_follows_the_law_that_the_past_is_fitted_to(survey, as_rates, made_up_fit, name, prefix):
    """Halved shocks, or a term left out of the step, would move these distances."""
    fit = made_up_fit(as_rates(survey(years=range(2015, 2021))), draws=300, **TRUTH)
    past, transition = Record.of(fit.observed), fit.model._transition(fit.observed)
    shocks, effects = fit.model._shocks(name, fit.observed), [TRUTH.get(effect, 0.0) for effect in EFFECTS]
    matrix = shocks.covariance * TRUTH[f"{prefix}shock"] ** 2 + np.eye(22) * variance(0, 0, TRUTH[f"{prefix}noise"])
    distances = []
    for path in fit.forecast(5).draws["participation_rate"].values:
        whole = Record(np.arange(2015, 2026), np.concatenate([past.rates, path]))
        vars(whole)["breaks"] = np.zeros(whole.rates.shape)
        values, terms = transition.regression(getattr(whole, f"{name}s")(), whole.levels[-1])
        errors = values[-1] - terms[-1] @ effects
        distances.append(errors @ np.linalg.solve(matrix, errors) / 22)
    assert stats.kstest(distances, stats.f(22, shocks.freedom).cdf).pvalue > 0.01


@pytest.mark.parametrize("form", ["evolving", "constant-transitions"])
def test_pymc_and_numpy_run_one_process(survey, made_up_fit, form):
    table = survey()
    table = table.assign(active=table["active"].mask((table["year"] == 2020) & (table["age"] == 55)))
    fit = made_up_fit(table, bd.Labour(form=form), draws=3, **TRUTH)
    assert_one_process(fit, 7, {"retirement_delay": 2})


def test_more_noise_widens_the_forecast_and_does_not_move_it(survey, as_rates, made_up_fit):
    fits = (made_up_fit(as_rates(survey()), draws=2000, shock=shock, noise=shock / 2) for shock in (2, 6))
    calm, wild = (fit.forecast(10).draws["participation_rate"].isel(time=-1) for fit in fits)
    assert (wild.std("draw") > 2 * calm.std("draw")).all()
    np.testing.assert_allclose(wild.median("draw"), calm.median("draw"), atol=0.015)


def test_arviz_needs_no_arguments(bulgaria):
    assert_arviz_works(bulgaria)


def test_older_bulgarian_women_get_bounds_like_the_changes_seen_elsewhere(bulgaria):
    rates = bulgaria.forecast(to=2040).draws["participation_rate"].sel(time=2040, sex="female", age=60)
    low, high = rates.quantile([0.025, 0.975])
    assert 0.4 < low < 0.55 < high < low + 0.45


def test_known_parameters_are_recovered_under_weak_priors(survey, as_rates, made_up_fit, briefly):
    start = as_rates(survey(years=range(1990, 1996)))
    table = continued(start, made_up_fit(start, **TRUTH).forecast(25), draw=0)
    priors = {name: "Normal(0, 5)" if "drift" in name else "Normal(0, 1)" for name in list(TRUTH)[:5]}
    priors |= dict.fromkeys(list(TRUTH)[5:], "LogNormal(5, 1.5)")
    posterior = bd.Labour(priors=priors).fit(table, draws=60).idata["posterior"]
    for name, value in TRUTH.items():
        assert abs(posterior[name].mean() - value) < 3 * posterior[name].std(), name
    assert posterior["cohort_women"].std() < 0.2
    assert posterior["yearly_noise"].std() < 0.3


@pytest.mark.parametrize(("form", "matrix"), [("constant-rates", 1), ("constant-transitions", 2)])
def test_the_papers_forms_agree_with_their_matrix_models(survey, as_rates, briefly, form, matrix):
    table = as_rates(survey(years=[2010, 2015, 2020]))
    ours = bd.Labour(form=form).fit(table, draws=100).forecast(1).summary()
    closed = ours["age"] < 65
    reference = bd.Labour(matrix=matrix).reference(table, 1)
    np.testing.assert_allclose(ours["median"][closed], reference["median"][closed], atol=0.008)


def test_one_year_alone_gives_the_priors_and_a_warning(survey):
    with pytest.warns(bd.ForecastWarning, match="other countries"):
        fit = bd.Labour().fit(survey(years=[2020]))
    assert fit.idata["posterior"]["drift_young"].mean() == pytest.approx(fit.model.priors["drift_young"].mean, abs=0.2)


def test_bulgaria_converges_and_forecasts_alike_once_saved(bulgaria, tmp_path):
    fit = bulgaria
    assert fit.diagnose().converged
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load(tmp_path / "fit.nc").forecast(10).summary(), fit.forecast(10).summary())
