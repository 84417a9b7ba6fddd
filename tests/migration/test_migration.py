"""The migration model alone: its one process, its data, and what it learns."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from processes import assert_arviz_works, assert_one_process
from scipy import stats

import bayesdemo as bd
from bayesdemo.core.learning_model import lessons_from
from bayesdemo.errors import InputError, Notes
from bayesdemo.migration import level
from bayesdemo.migration.past import Past

PEOPLE = 1e6


def totals(rates, step=1):
    years = 2020 - step * np.arange(len(rates), 0, -1)
    return pd.DataFrame({"year": years, "population": PEOPLE, "net_migration": PEOPLE * np.asarray(rates)})


def record(seed=0, steps=30, noise=0.001, **options):
    return totals(0.004 + np.random.default_rng(seed).normal(0, noise, steps), **options)


def by_age(steps=8):
    """Young adults come, and people in their sixties leave."""
    table = pd.MultiIndex.from_product(
        [2020 - 5 * np.arange(steps, 0, -1), ["female", "male"], range(0, 90, 5)], names=["year", "sex", "age"]
    ).to_frame(index=False)
    rates = 0.1 * table["age"].isin([20, 25]) - 0.05 * table["age"].isin([60, 65])
    noise = np.random.default_rng(0).normal(0, 0.003, len(table))
    return table.assign(population=1e4, net_migration=1e4 * (rates + noise))


def simulated(table, horizon, scenario=None, draws=4000, **values):
    model = bd.Migration()
    _, observed, notes = model.observe(table)
    usual = {"persistence": 0.8, "momentum": 0.6, "noise": 0.002} | values
    posterior = xr.Dataset({name: ("draw", np.full(draws, usual[name.split("_")[-1]])) for name in model.priors})
    future = model.future(observed, horizon, None)
    return model.simulate(observed, posterior, future, scenario or {}, np.random.default_rng(1), notes)


@pytest.fixture(scope="module")
def fit():
    return bd.Migration().fit(by_age())


def test_pymc_and_numpy_run_one_process(fit):
    assert fit.diagnose().converged
    assert_one_process(fit, 2, {"net_migration_shift": 100})
    assert_arviz_works(fit)


def test_a_population_keeps_its_own_ages_of_migrants(fit):
    migrants = fit.forecast(1).draws["net_migration"].median("draw").sum("sex")[0]
    assert migrants.sel(age=25) > 1400
    assert migrants.sel(age=60) < -600


def test_the_forecasts_shocks_are_the_likelihoods_at_the_learned_scale():
    table = totals(np.full(12, -0.004))
    learned = bd.Migration(learned=2010).vintage["migration"]["yearly_level"]
    gains = np.log1p(simulated(table, 1, noise=0.0002)["net_migration_rate"].values[:, 0] / 1000)
    scale = level.future_noise(0.0002 + level.LEAST_NOISE, learned)
    assert stats.kstest((gains - 0.8 * np.log1p(-0.004)) / scale, stats.t(level.FREEDOM).cdf).pvalue > 0.01


def test_more_noise_widens_and_does_not_move():
    calm, wild = (simulated(record(), 10, noise=noise)["net_migration_rate"][:, -1] for noise in (0.0002, 0.002))
    assert wild.std() > 2 * calm.std()
    assert abs(wild.median() - calm.median()) < 0.05 * wild.std()


def test_a_scenario_is_in_people_a_year():
    path = simulated(record(step=5), 2, {"net_migration": -300}, draws=5)["net_migration"]
    np.testing.assert_allclose(path, -1500)
    held = simulated(by_age(), 2, {"net_migration": "constant"}, draws=5)["net_migration"]
    np.testing.assert_allclose(held[0, -1].values.ravel(), by_age().query("year == 2015")["net_migration"])


def balance(rates, found=1.0):
    people = PEOPLE * np.cumprod(np.append(1, 1.002 + rates)) * np.where(np.arange(len(rates) + 1) > 20, found, 1)
    return pd.DataFrame({"year": 1990 + np.arange(len(people)), "population": people}).assign(
        births=0.012 * people, deaths=0.01 * people
    )


def test_a_jump_is_named_and_left_out_of_the_residual():
    rates = record()["net_migration"].to_numpy() / PEOPLE
    (_, plain, quiet), (_, revised, notes) = (bd.Migration().observe(balance(rates, found)) for found in (1, 1.08))
    np.testing.assert_allclose(np.expm1(Past(plain).gains), rates)
    assert not quiet.warnings
    assert "2011 the population rose by" in notes.warnings[0]
    np.testing.assert_allclose(Past(revised).gains, np.where(np.arange(30) == 20, np.nan, Past(plain).gains))


def test_migration_that_was_given_is_no_jump():
    assert not bd.Migration().observe(totals([0.002] * 10 + [0.08] + [0.002] * 5))[1]["jump"].any()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (record().drop(columns="net_migration"), {}, "needs a column net_migration"),
        (record().assign(population=100), {}, "same unit"),
        (record(), {"priors": {"noise": "LogNormal(0.01, 0.2)"}}, "Set yearly_noise"),
    ],
)
def test_bad_input_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        bd.Migration(**options).observe(table)


def test_the_noise_of_a_panel_is_learned():
    def learned(noise, places=8):
        panel = pd.concat(record(seed, noise=noise).assign(place=f"p{seed}") for seed in range(places))
        return lessons_from("migration", panel, "place", 2019, Notes())["migration"].values["yearly_level"]

    calm, wild = learned(0.0005), learned(0.003)
    assert 4 < wild["noise"] / calm["noise"] < 8
    assert calm["persistence"] > 0.8
    with pytest.raises(InputError, match="too small"):
        learned(0.001, places=3)
