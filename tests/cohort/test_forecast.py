"""The simulation, its scenarios and the questions asked of it, on made-up posteriors."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayesdemo import example
from bayesdemo.cohort.former_priors import FORMER
from bayesdemo.cohort.model import Cohort
from bayesdemo.cohort.outputs import structure
from bayesdemo.core import fast_path
from bayesdemo.core.priors import bounded, centre_and_spread
from bayesdemo.demography.life_table import life_expectancy
from bayesdemo.demography.projection import SEXES
from bayesdemo.errors import InputError, Notes

RATES = ("death_rate", "fertility_rate")


@pytest.fixture(scope="module")
def table(country):
    return country(*RATES)


@pytest.fixture(scope="module")
def forecast(table, forecast_of):
    return forecast_of(table, 16)


def test_the_accounts_close_on_every_draw(forecast, country, forecast_of, assert_accounts_close):
    assert_accounts_close(forecast)
    assert_accounts_close(forecast_of(country(*RATES, step=1), 10))


def test_the_first_year_continues_the_last(country, forecast_of):
    yearly = forecast_of(country(*RATES, step=1, steps=20), 1)
    for name, tolerance in ("tfr", 0.03), ("life_expectancy", 0.005), ("deaths", 0.03):
        np.testing.assert_allclose(yearly.draws[name].median("draw")[0], yearly.history[name][-1], rtol=tolerance)


def test_the_gap_between_the_sexes_stays_plausible(forecast):
    gap = -forecast.draws["life_expectancy"].isel(time=-1).diff("sex")
    assert 0 < gap.quantile(0.025) < gap.quantile(0.975) < 10


@pytest.mark.parametrize(("step", "exclude"), [(1, ()), (5, 2015)])
def test_a_spike_in_mortality_is_not_carried_forward(country, forecast_of, step, exclude):
    calm = country(*RATES, step=step, steps=12)
    spiked = calm.assign(death_rate=calm["death_rate"] * np.where(calm["year"] == 2020 - step, 1.2, 1))
    usual, after = (
        forecast_of(rows, exclude=exclude).draws["life_expectancy"].median("draw") for rows in (calm, spiked)
    )
    np.testing.assert_allclose(after[-1], usual[-1], atol=0.9)  # the spike itself costs two years


def test_more_noise_widens_the_forecast_and_does_not_move_it(table, forecast_of):
    calm, wild = (forecast_of(table, 6, draws=2000, noise=noise).draws.isel(time=-1) for noise in (0.5, 2))
    for name in ("life_expectancy", "tfr", "net_migration"):
        assert (wild[name].std("draw") > 1.3 * calm[name].std("draw")).all(), name
        assert (abs(wild[name].median("draw") - calm[name].median("draw")) < 0.15 * wild[name].std("draw")).all(), name


def test_the_rates_are_those_of_the_parts_themselves(table, forecast_of):
    """So a change to the shocks, made here alone, is noticed."""
    model, few = Cohort(learned=2010), forecast_of(table, 3, draws=3000).draws.isel(time=-1)
    observed = model.observe(table)[1]
    middles = {name: bounded(prior, centre_and_spread(prior)[0]) for name, prior in model.priors.items()}
    posterior = xr.Dataset({name: ("draw", np.full(3000, middle)) for name, middle in middles.items()})
    posterior = posterior.assign(model.jump_off(observed, posterior, np.random.default_rng(2)))
    mortality, fertility, migration = (
        fast_path.run(
            part.rates(observed, np.array([2020, 2025, 2030]), {}, Notes()), posterior, np.random.default_rng(3)
        )
        for part in model.parts
    )
    expectancy = life_expectancy(mortality["force_of_mortality"].values[:, -1], observed["age"].values, sex=SEXES)
    survivors = few["population"].sum(["sex", "age"]) - few["net_migration"].sum("sex")
    for ours, theirs in (
        (few["life_expectancy"][:, 0], expectancy[:, 0, 0]),
        (few["tfr"], fertility["tfr"][:, -1]),
        (np.log1p(few["net_migration"].sum("sex") / survivors), migration["gain"][:, -1]),
    ):
        assert stats.ks_2samp(ours, theirs).pvalue > 0.001


def test_a_villages_births_vary_by_chance(country, forecast_of):
    village = country("death_rate", "births", step=1, size=4000).round({"births": 0})
    births = forecast_of(village, 1, draws=1000, noise=0).draws["births"].sum("sex")
    assert 0.9 < births.var() / births.mean() < 2.5


def test_deaths_and_births_by_age_add_up(country, forecast):
    draws = forecast.draws
    np.testing.assert_allclose(draws["deaths_by_age"].sum("age"), draws["deaths"])
    np.testing.assert_allclose(draws["births_by_age"].sum("age"), draws["births"].sum("sex"))
    given = country("deaths", "births").query("year == 2015 and sex == 'female'")
    np.testing.assert_allclose(forecast.history["births_by_age"][-1], given["births"])
    np.testing.assert_allclose(forecast.history["deaths_by_age"][-1, 0], given["deaths"], rtol=0.05)


def test_yearly_figures_agree_with_the_steps_and_close(table, forecast_of, assert_accounts_close):
    forecast = forecast_of(table, 3, model=Cohort(yearly=True))
    years = forecast.yearly()
    assert forecast.summary()["time"].unique().tolist() == list(range(2021, 2036))
    assert_accounts_close(replace(forecast, draws=years))
    np.testing.assert_allclose(years["population"].sel(time=[2025, 2030, 2035]), forecast.draws["population"])
    for name in ("births", "deaths_by_age"):
        np.testing.assert_allclose(years[name].coarsen(time=5).sum(), forecast.draws[name])
    np.testing.assert_allclose(years["tfr"].coarsen(time=5).mean(), forecast.draws["tfr"])


@pytest.mark.parametrize("name", [*FORMER, "migration_noise"])
def test_a_released_prior_still_reaches_its_part(name):
    given = {"persistence": "Beta(2, 8)", "momentum": "Normal(0.1, 0.05)", "noise": "LogNormal(0.3, 0.2)"}
    model = Cohort(priors={name: given[name.split("_")[-1]]})
    subject = name.removeprefix("yearly_").split("_")[0].replace("cohort", "migration")
    assert [part.model.name for part in model.parts if part.model.changed_priors] == [subject]


def test_fixing_fertility_leaves_the_rest_uncertain(table, forecast, forecast_of):
    fixed = forecast_of(table, 16, scenario={"tfr": 1.4})
    np.testing.assert_allclose(fixed.draws["tfr"], 1.4)
    assert fixed.draws["life_expectancy"].equals(forecast.draws["life_expectancy"])
    assert (fixed.draws["net_migration"].std("draw") > 0).all()
    assert "tfr = 1.4" in fixed.headline()[-1]


def test_a_path_starts_from_the_latest_value(table, forecast, forecast_of):
    latest = float(forecast.history["tfr"][-1])
    path = forecast_of(table, 3, scenario={"tfr": {"2030": 1.0}}).draws["tfr"][0]
    np.testing.assert_allclose(path, [(latest + 1) / 2, 1, 1])


def test_shifts_keep_each_draws_own_course(table, forecast, forecast_of):
    shifted = forecast_of(table, 16, scenario={"tfr_shift": 0.3, "death_rate_factor": 0.8}).draws
    np.testing.assert_allclose(shifted["tfr"], forecast.draws["tfr"] + 0.3)
    assert (shifted["life_expectancy"] > forecast.draws["life_expectancy"]).all()
    more = forecast_of(table, 1, scenario={"net_migration_shift": 1000}).draws["net_migration"]
    np.testing.assert_allclose(
        (more - forecast.draws["net_migration"]).sum("sex"), 5000, rtol=0.01
    )  # their babies move too


def test_fixed_life_expectancy_and_migration(table, forecast_of, assert_accounts_close):
    fixed = forecast_of(table, scenario={"life_expectancy": 88, "net_migration": -500})
    np.testing.assert_allclose(fixed.draws["life_expectancy"].mean("sex"), 88)
    np.testing.assert_allclose(fixed.draws["net_migration"].sum("sex"), -2500)
    assert_accounts_close(fixed)


def test_emigration_larger_than_a_cohort_is_capped_and_reported(table, forecast_of, assert_accounts_close):
    emptied = forecast_of(table, 8, scenario={"net_migration": -150_000})
    assert "capped" in emptied.notes.warnings[0]
    assert_accounts_close(emptied)


@pytest.mark.parametrize("is_real", [False, True])
def test_with_everything_constant_every_draw_is_the_reference(table, forecast_of, is_real):
    table = example("denmark-population") if is_real else table
    held = forecast_of(table, scenario=dict.fromkeys(["tfr", "life_expectancy", "net_migration"], "constant"))
    reference = Cohort().reference(table, 4).query("variable == 'population' and sex == 'total' and age == 'total'")
    np.testing.assert_allclose(held.age_band(), np.tile(reference["median"], (200, 1)), rtol=1e-6)


@pytest.mark.parametrize(
    "scenario",
    [{"tfr": -1}, {"tfr": "high"}, {"tfr": {1999: 2}}, {"tfr_shift": "constant"}, {"life_expectancy": float("nan")}],
)
def test_an_impossible_scenario_is_refused(table, forecast_of, scenario):
    with pytest.raises(InputError, match="scenario"):
        forecast_of(table, scenario=scenario)


def test_an_unknown_scenario_is_refused():
    with pytest.raises(InputError, match="tfr_shift"):
        Cohort().check_scenario({"tfr_shfit": 1})


def test_bands_and_ratios_come_from_the_draws(forecast):
    population = forecast.draws["population"]
    np.testing.assert_allclose(
        forecast.age_band(20, 30, sex="male"), population.sel(sex="male", age=[20, 25]).sum("age")
    )
    for name, ratio in forecast.dependency_ratios().items():
        np.testing.assert_allclose(ratio, forecast.draws[f"{name}_dependency"])
    assert (forecast.dependency_ratios(15, 70)["old_age"] < forecast.draws["old_age_dependency"]).all()


def test_the_median_age_is_interpolated_within_its_group():
    ages = np.arange(0, 71, 5)
    population = np.zeros((2, len(ages)))
    population[0, 0], population[1, 4] = 10, 40
    assert structure(np, population, ages)["median_age"] == pytest.approx(20 + 5 * 15 / 40)


def test_the_chance_of_decline(table, forecast, forecast_of):
    today = table.query("year == 2020")["population"].sum()
    smaller = forecast.draws["population"].sel(time=2080).sum(["sex", "age"]) < today
    assert 0 < forecast.chance_of_decline(2080) == smaller.mean() < 1
    assert forecast_of(table, scenario={"tfr": 0.5}).chance_of_decline(stop=15) == 1


@pytest.mark.parametrize(
    "ask",
    [
        lambda f: f.age_band(15, 64),
        lambda f: f.age_band(30, 20),
        lambda f: f.age_band(sex="boys"),
        lambda f: f.chance_of_decline(2051),
    ],
)
def test_a_question_that_the_draws_cannot_answer_is_refused(forecast, ask):
    with pytest.raises(InputError):
        ask(forecast)


def test_figures_and_tables_name_the_unit_of_the_counts(table, forecast_of):
    thousands = table.copy()
    thousands.attrs["unit"] = "thousands"
    forecast = forecast_of(thousands, 2)
    figures = forecast.figures()
    assert figures["pyramid"].axes[0].get_xlabel() == "Thousands of people in each age group"
    assert figures["lexis"].axes[1].get_ylabel() == "Thousands of people in each age group"
    assert [shown.attrs.get("unit") for shown in forecast.tables().values()] == [None, "thousands"]


def test_figures_and_tables(forecast):
    figures = forecast.figures()
    assert list(figures) == ["population", "pyramid", "rates", "flows", "ageing", "lexis"]
    women = figures["pyramid"].axes[1].patches[0].get_data().values
    np.testing.assert_allclose(women, forecast.draws["population"].sel(time=2100, sex="female").median("draw"))
    chances, accounts = forecast.tables().values()
    assert chances["2100"][0] == round(100 * forecast.chance_of_decline())
    change = accounts["births"] - accounts["deaths"] + accounts["net_migration"]
    np.testing.assert_allclose(change[1:], accounts["population"].diff()[1:])
