"""Each real model through a report and a backtest, on small data and a made-up posterior."""

import re
import zlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdemo as bd
from bayesdemo.core import sampling
from bayesdemo.evaluation.track_record import new_track_record, track_record_of
from bayesdemo.report import blocks
from bayesdemo.report.pages import backtest_files, forecast_files, reference_files

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemo.errors.ForecastWarning")

BOUNDS = ["median", "lower_80", "upper_80", "lower_95", "upper_95"]
BRIEFLY = {"horizon": 2, "origins": 1, "draws": 10, "variants": False, "jobs": 1}
CASES = {
    "decomposition": (bd.Decomposition, lambda: bd.example("denmark-births").tail(48), ["births"]),
    "mortality": (
        bd.Mortality,
        lambda: bd.example("denmark-mortality").query("year >= 1998 and age >= 80"),
        ["life_expectancy", "death_rate"],
    ),
    "fertility": (bd.Fertility, lambda: bd.example("denmark-fertility").query("year >= 2005"), ["tfr"]),
    "balance": (bd.Balance, lambda: bd.example("world").query("year <= 1985"), ["population", "births", "deaths"]),
    "cohort": (
        bd.Cohort,
        lambda: bd.example("denmark-population").query("year >= 2004"),
        ["population", "population_by_age"],
    ),
    "labour": (bd.Labour, lambda: bd.example("bulgaria-labour").query("year >= 2010"), ["participation_rate"]),
}


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    """Draws from the prior stand in for the sampler's, and figures are composed but not painted."""

    def sample_posterior(model, sampler, rng):
        # Seeded by the data, so that any change in what a fit sees changes its forecast.
        rng = np.random.default_rng([zlib.crc32(data.get_value().tobytes()) for data in model.data_vars])
        variables, shape = [*model.free_RVs, *model.deterministics], (4, sampler.draws)
        prior = sampling.sample_prior(model, variables, rng, 4 * sampler.draws).isel(chain=0, drop=True)
        chains = [prior.isel(draw=slice(chain, None, 4)).assign_coords(draw=range(shape[1])) for chain in range(4)]
        posterior = xr.concat(chains, pd.RangeIndex(4, name="chain"))
        statistics = {"diverging": np.zeros(shape, dtype=bool), "energy": rng.normal(size=shape)}
        sample_stats = xr.Dataset({name: (("chain", "draw"), values) for name, values in statistics.items()})
        return {
            "posterior": posterior,
            "sample_stats": sample_stats.assign_coords(chain=range(4), draw=posterior["draw"]),
        }

    monkeypatch.setattr(sampling, "sample_posterior", sample_posterior)
    monkeypatch.setattr(blocks.Picture, "png", b"")


def reports_of(model, data, horizon):
    _, observed, notes = model.observe(data)
    reference = model.project_reference(observed, model.future(observed, horizon, None), notes)
    forecast = model.fit(data, draws=10).forecast(horizon)
    return forecast_files(forecast), reference_files(model, observed, reference, notes)


@pytest.mark.parametrize("name", [*CASES, "mortality-curve"])
def test_every_model_gets_a_whole_report(name):
    if name in CASES:
        bayes, reference = reports_of(CASES[name][0](), CASES[name][1](), 3)
    else:
        data = bd.example("denmark-mortality").query("year == 2012 and age >= 60").drop(columns="year")
        bayes, reference = reports_of(bd.MortalityCurve(law="gompertz"), data, None)
    for figure in ("reference", "check-predictive", "check-priors", "check-ranks", "check-energy"):
        assert f"figures/{figure}.png" in bayes
    assert b"did not converge" in bayes["report.html"]
    for page in (bayes["report.html"], reference["report.html"]):
        page = re.sub(rb"<script.*?</script>", b"", page, flags=re.DOTALL)
        assert b"<table" in page
        assert not any(word in page for word in (b">nan", b" nan ", b"undefined"))


@pytest.mark.parametrize("name", CASES)
def test_every_model_is_backtested(name):
    model_type, load, variables = CASES[name]
    model, data = model_type(), load()
    result = bd.backtest(model, data, **BRIEFLY)
    for method in ("bayes", "reference", "naive", "naive-drift"):
        scores = result.scores[result.scores["method"] == method]
        assert set(variables) <= set(scores["variable"])
        assert set(scores["horizon"]) == {1, 2}
        assert np.isfinite(scores["wis"]).all()
    assert ("age" in data) == ("scores_by_age.csv" in result.files())


def test_a_backtest_by_age_is_blind_to_what_follows_the_origin():
    model, data = bd.Labour(), CASES["labour"][1]()
    result = bd.backtest(model, data, **BRIEFLY)
    assert "figures/by-age.png" in backtest_files(result)
    rates = data["participation_rate"] * np.where(data["year"] > result.origins[0], 0.9, 1)
    again = bd.backtest(model, data.assign(participation_rate=rates), **BRIEFLY)
    pd.testing.assert_frame_equal(again.cells[BOUNDS], result.cells[BOUNDS])
    assert not again.cells["truth"].equals(result.cells["truth"])


def test_a_mortality_model_with_its_uncertainty_pinned_fails_its_track_record():
    model, data = bd.Mortality(), bd.example("denmark-mortality").query("age >= 60")
    pinned = {name: "LogNormal(0.00001, 0.01)" for name in model.priors if name.startswith(("level", "drift", "shock"))}
    table, observed, _ = model.observe(data)
    record = new_track_record(bd.Mortality(priors=pinned), table, observed, 1, {"draws": 100})
    assert not record.checks()[0].passed


def test_a_report_names_the_vintage_and_its_track_record_has_an_earlier_one(monkeypatch):
    vintages, fit = [], bd.Fertility.fit

    def noting(*given, **options):
        fitted = fit(*given, **options)
        vintages.append(fitted.model.vintage.lessons["fertility"].until)
        return fitted

    monkeypatch.setattr(bd.Fertility, "fit", noting)
    forecast = bd.Fertility().fit(bd.example("denmark-fertility").query("year >= 1990"), draws=10).forecast(3)
    page = forecast_files(forecast, record=lambda: track_record_of(forecast.fit))["report.html"]
    assert vintages == [2020, 2010]
    assert b"populations, up to 2020" in page
