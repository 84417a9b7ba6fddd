"""A real run of each form, and real data."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
from processes import assert_arviz_works

import bayesdemo as bd
from bayesdemo.core.points import replication_of
from bayesdemo.mortality.surface import Surface


def with_noise(table, log_factor, rng):
    return table.assign(deaths=rng.poisson(table["deaths"] * np.exp(log_factor)))


@pytest.fixture(scope="module", autouse=True)
def _uncompiled():
    """These graphs run through NumPy in less time than it takes to compile them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bd.Mortality, "compile_mode", "python")
        patch.setattr(bd.Mortality, "tune", 100)
        yield


def short_run(model, table):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*converge")
        return model.fit(table, draws=100)


@pytest.fixture(scope="module")
def table(population):
    """Lasting changes of 3.5% a year at each age, shocks of 2% at all, and noise of 1.5% in each cell."""
    rng, table = np.random.default_rng(0), population(size=1e12)
    table[["deaths", "exposure"]] *= 2e-6
    surface = Surface(table["age"].unique(), ("female", "male"), 1, {})
    changes = (rng.normal(0, 0.035, (30, 20)) @ surface.by_cell("level_age")).cumsum(axis=0)
    changes += rng.normal(0, 0.02, (30, 1)) * surface.by_cell("shock_common") + rng.normal(0, 0.015, changes.shape)
    return with_noise(table, changes.ravel(), rng)


@pytest.fixture(scope="module")
def fit(table):
    return short_run(bd.Mortality(detect_crises=False), table)


def test_the_scales_are_recovered(fit):
    for name, truth in {"level_age": 0.035, "overdispersion": 0.015}.items():
        assert float(fit.idata["posterior"][name].median()) == pytest.approx(truth, rel=0.2)


def test_replicates_resemble_the_data_and_share_their_shocks(fit):
    replication = replication_of(fit)
    observed, replicated = np.log(replication.observed["death_rate"]), np.log(replication.replicated["death_rate"])
    errors, chance = ((each - replicated.mean("draw")) / replicated.std("draw") for each in (observed, replicated))
    assert abs(errors.mean()) < 0.1
    assert errors.std() == pytest.approx(1, abs=0.15)
    assert errors.mean(["sex", "age"]).std() / chance.mean(["sex", "age"]).std() == pytest.approx(1, abs=0.3)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_prefers_the_form_that_made_the_data(table, fit):
    other = short_run(bd.Mortality(form="lee-carter", detect_crises=False), table)
    for each in (fit, other):
        assert_arviz_works(each)
    assert az.compare({"lee-carter": other.idata, "evolving": fit.idata}).index[0] == "evolving"


def test_a_saved_fit_gives_the_same_answers(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    first, again = fit.forecast(2), bd.load(tmp_path / "fit.nc").forecast(2)
    assert first.draws.equals(again.draws)
    assert first.life_expectancy(80, cohort=True).equals(again.life_expectancy(80, cohort=True))


def test_the_report_has_its_figures_tables_and_sentences(fit):
    forecast = fit.forecast(3)
    figures = forecast.figures()
    assert list(figures) == ["life-expectancy", "force-of-mortality", "survival", "residuals"]
    assert figures["force-of-mortality"].axes[0].get_yscale() == "log"
    assert figures["residuals"].axes[0].collections[0].get_array().shape == (20, 30)
    assert forecast.tables()["At age 65 in 2021"]["basis"].tolist() == ["period", "cohort"] * 3
    assert forecast.headline()[0].startswith("Life expectancy at birth in 2023: ")


def test_bayesian_lee_carter_agrees_with_the_classical(population):
    rng, table = np.random.default_rng(1), population(size=1e12, fall=0)
    table[["deaths", "exposure"]] *= 2e-5
    index = rng.normal(-0.02, 0.02, 30).cumsum()[table["year"] - 1991]
    table = with_noise(table, index * (2 - table["age"] / 70) + rng.normal(0, 0.01, len(table)), rng)
    model = bd.Mortality(form="lee-carter", detect_crises=False)
    fit = short_run(model, table)
    assert float(fit.idata["posterior"]["overdispersion"].median()) == pytest.approx(0.01, rel=0.15)
    ours, classical = (
        summary.query("variable == 'life_expectancy' and age == 0")[["lower_80", "median", "upper_80"]].values
        for summary in (fit.forecast(10).summary(), model.reference(table, 10))
    )
    assert ours[:, 1] == pytest.approx(classical[:, 1], abs=0.15)
    assert ours[:, 2] - ours[:, 0] == pytest.approx(classical[:, 2] - classical[:, 0], rel=0.2)


def test_icelands_zeros_and_empty_cells(shared, unsampled):
    table = pd.read_csv(shared / "data" / "deaths_exposures_iceland.csv.gz").query("2010 <= year <= 2021")
    forecast = unsampled(bd.Mortality(), table, draws=8).forecast(1)
    assert all(np.isfinite(variable).all() for variable in forecast.draws.values())
    recent = forecast.history["life_expectancy"].sel(age=0, time=slice(2018, None)).mean("time")
    assert forecast.life_expectancy().mean("draw").values == pytest.approx(recent.values, abs=0.8)
