"""Forecasts from made-up posteriors."""

import numpy as np
import pytest
from processes import assert_one_process

from bayesdemo import InputError, Mortality
from bayesdemo.core import fast_path
from bayesdemo.core.posterior import pooled
from bayesdemo.demography.life_table import from_rates
from bayesdemo.errors import Notes

pytestmark = pytest.mark.filterwarnings("ignore:The forecast runs")


def median_expectancy(fit, horizon=1):
    return fit.forecast(horizon).draws["life_expectancy"].isel(age=0, time=-1).median("draw").values


def raised(table, factor, years, where=True):
    return table.assign(deaths=table["deaths"] * np.where(table["year"].isin(years) & where, factor, 1))


@pytest.fixture(scope="module")
def fit(population, unsampled):
    return unsampled(Mortality(), population(), draws=400)


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(10)


def test_the_forecast_holds_what_then_happens(population, forecast):
    later = population(years=range(2021, 2031), seed=1)
    rates = (later["deaths"] / later["exposure"]).values.reshape(10, 2, -1)
    low, high = forecast.draws["death_rate"].quantile([0.025, 0.975], "draw").values
    assert ((low <= rates) & (rates <= high)).mean() > 0.95
    assert np.median(high / low) < 1.6
    assert set(forecast.summary()["variable"]) == {"force_of_mortality", "death_rate", "life_expectancy", "qx"}


def test_death_rates_carry_poisson_noise_at_the_last_exposure(fit, forecast):
    exposure = fit.observed["exposure"].isel(time=-1, drop=True)
    deaths, expected = forecast.draws["death_rate"] * exposure, forecast.draws["force_of_mortality"] * exposure
    assert deaths.values == pytest.approx(deaths.round().values, abs=0.01)
    assert float(((deaths - expected) ** 2 / expected).mean()) == pytest.approx(1, abs=0.03)


def test_there_is_no_step_at_the_jump_off(population, unsampled):
    # Young adults' mortality turns upward, which no single age pattern of change can follow.
    table = population(size=5e6)
    table["deaths"] *= np.exp(0.04 * (table["year"] - 2010).clip(lower=0) * table["age"].between(20, 40))
    forecast = unsampled(Mortality(), table).forecast(1)
    step = np.log(forecast.draws["death_rate"].median("draw").values / forecast.history["death_rate"].values[-1])
    assert np.abs(step).max() < 0.1
    assert np.abs(step[..., 5:]).mean() < 0.025


def test_the_drift_follows_a_change_of_pace(population, unsampled, fit):
    table = population()
    table["deaths"] *= np.exp(0.015 * (table["year"] - 2005).clip(lower=0))
    stalled = unsampled(Mortality(), table)
    gains = [(median_expectancy(each, 10) - median_expectancy(each)).mean() for each in (stalled, fit)]
    assert gains[0] < 0.7 * gains[1]


def test_the_sexes_stay_together_for_eighty_years(population, unsampled):
    table = population()
    table["deaths"] *= np.exp(-0.008 * (table["year"] - 1991) * (table["sex"] == "male"))
    expectancy = unsampled(Mortality(), table).forecast(80).draws["life_expectancy"].isel(age=0, time=-1)
    low, high = (expectancy.sel(sex="female") - expectancy.sel(sex="male")).quantile([0.05, 0.95]).values
    assert 0 < low < high < 9


def test_a_past_crisis_is_named_and_not_forecast_to_recur(population, unsampled, fit):
    shaken = unsampled(Mortality(), raised(population(), 1.15, [2005, 2006]))
    assert any("far above its trend from 2005 to 2006" in text for text in shaken.notes.remarks)
    assert not shaken.notes.warnings
    assert median_expectancy(shaken) == pytest.approx(median_expectancy(fit), abs=0.1)


@pytest.mark.parametrize("form", ["evolving", "lee-carter"])
def test_a_crisis_under_way_mostly_fades_and_may_stay(population, unsampled, form):
    tables = (population(size=2e6), raised(population(size=2e6), 1.25, [2018, 2019, 2020]))
    calm, shaken = (unsampled(Mortality(form=form), table, draws=400) for table in tables)
    assert any("from 2018 to 2020, when the data end" in text for text in shaken.notes.warnings)
    calm, shaken = (np.log(each.forecast(8).draws["force_of_mortality"].sel(age=70)) for each in (calm, shaken))
    left = (shaken.median("draw") - calm.median("draw")).mean("sex").values / np.log(1.25)
    assert 0.45 < left[0] < 0.8
    assert 0.1 < left[-1] < 0.45
    assert (shaken.std("draw") > 1.5 * calm.std("draw")).isel(time=0).all()


def test_a_rise_that_has_lasted_is_the_new_level(population, unsampled, fit):
    risen = unsampled(Mortality(), raised(population(), 1.2, range(2013, 2021)))
    assert not risen.observed["crisis"].any()
    assert (median_expectancy(risen) < median_expectancy(fit) - 1.5).all()


def test_a_war_is_found_from_young_men_and_ordinary_years_are_left_alone(population, fit):
    table = population()
    war = raised(table, 3, [2000], (table["sex"] == "male") & table["age"].between(15, 40))
    assert any("far above its trend in 2000" in text for text in Mortality().observe(war)[2].remarks)
    assert not fit.observed["crisis"].any()


@pytest.mark.parametrize(("form", "name"), [("evolving", "shock_common"), ("lee-carter", "volatility")])
def test_the_users_priors_decide_what_is_a_crisis(population, form, name):
    table = raised(population(), 1.12, [2005])
    assert Mortality(form=form).observe(table)[1]["crisis"].any()
    assert not Mortality(form=form, priors={name: "LogNormal(0.1, 0.3)"}).observe(table)[1]["crisis"].any()


def test_a_rise_can_be_kept_or_excluded(population, unsampled, fit):
    model, table = Mortality(detect_crises=False), raised(population(), 1.15, [2020])
    assert (median_expectancy(unsampled(model, table)) < median_expectancy(fit) - 0.3).all()
    excluded = [unsampled(model, each, exclude=2020) for each in (table, population())]
    assert median_expectancy(excluded[0]) == pytest.approx(median_expectancy(excluded[1]))


@pytest.mark.parametrize("form", ["evolving", "lee-carter"])
def test_zeros_fit_as_they_are_with_wider_intervals(population, unsampled, forecast, form):
    table = population(size=800)
    assert (table["deaths"] == 0).mean() > 0.2
    draws = unsampled(Mortality(form=form), table).forecast(10).draws
    assert all(np.isfinite(variable).all() and (variable >= 0).all() for variable in draws.values())
    small, large = (each["life_expectancy"].isel(time=0, age=0) for each in (draws, forecast.draws))
    assert (small.std("draw") > 2 * large.std("draw")).all()
    assert small.median("draw").values == pytest.approx(large.median("draw").values, abs=1.5)


@pytest.mark.parametrize("form", ["evolving", "lee-carter"])
def test_one_sex_in_five_year_periods(population, unsampled, form):
    table = population(years=range(1970, 2021, 5), sexes=("female",))
    ahead = unsampled(Mortality(form=form), table).forecast(2)
    assert ahead.draws["time"].values.tolist() == [2025, 2030]
    later = population(years=[2030], sexes=("female",), size=1e10)
    truth = from_rates(later.eval("deaths / exposure").values, later["age"].values, sex="female").life_expectancy(65)
    assert (ours := ahead.life_expectancy(65, year=2030).median().item()) == pytest.approx(truth, abs=0.2)
    assert 1 < ahead.life_expectancy(65, year=2030, cohort=True).median() - ours < 3


def test_period_answers_are_those_of_each_draw(forecast):
    force = forecast.draws["force_of_mortality"].sel(time=2025, sex="male").isel(draw=7)
    table = from_rates(force.values, force["age"].values, sex="male")
    answers = {
        table.life_expectancy(67.5): forecast.life_expectancy(67.5, year=2025),
        table.survival(30, 40): forecast.survival(30, 40, year=2025),
        table.annuity(65, interest=0.02, per_year=12): forecast.annuity(65, interest=0.02, per_year=12, year=2025),
    }
    for expected, draws in answers.items():
        assert draws.sel(sex="male")[7].item() == pytest.approx(expected)


@pytest.mark.parametrize("form", ["evolving", "lee-carter"])
def test_a_cohort_is_followed_past_the_horizon_on_the_same_paths(population, unsampled, form):
    fit = unsampled(Mortality(form=form), population(ages=np.arange(60, 91), years=range(2005, 2021)), draws=40)
    short, long = fit.forecast(3), fit.forecast(30)
    assert short.draws.equals(long.draws.isel(time=slice(3)))
    diagonal = np.diagonal(long.draws["force_of_mortality"].sel(age=slice(65, None)).values, axis1=1, axis2=3)
    assert short.life_table(65, cohort=True).mx == pytest.approx(diagonal)
    cohort, period = (short.annuity(65, interest=0.03, cohort=basis).mean("draw") for basis in (True, False))
    assert (cohort > period).all()
    assert short.life_table(65, cohort=True, extend_to=110).ages.tolist() == list(range(65, 111))


def test_a_closed_last_group_is_extended_in_every_answer(population, unsampled):
    table = population(years=range(2005, 2021)).query("20 <= age <= 80").assign(age_width=5.0)
    forecast = unsampled(Mortality(), table, draws=100).forecast(1)
    recorded = forecast.draws["life_expectancy"].sel(age=65, time=2021).mean("draw")
    assert forecast.life_expectancy(65).mean("draw").values == pytest.approx(recorded.values, abs=0.05)
    assert forecast.life_table(65, cohort=True).ages[-1] == 85


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda forecast: forecast.life_expectancy(year=2020), "starts in 2021"),
        (lambda forecast: forecast.life_expectancy(-1), "start at age 0"),
        (lambda forecast: forecast.life_table(63), "nearest starts at 65"),
        (lambda forecast: forecast.life_expectancy(year=20500), "past the limit"),
    ],
)
def test_questions_without_an_answer_are_refused(forecast, ask, message):
    with pytest.raises(InputError, match=message):
        ask(forecast)


STRESS = {"death_rate_factor": {2022: 0.8}, "long_term_improvement": 0.01}


@pytest.mark.parametrize("form", ["evolving", "lee-carter"])
def test_pymc_and_the_fast_path_agree(population, unsampled, form):
    table = raised(population(ages=np.arange(40, 90, 10)), 1.3, [2020]).assign(age_width=10.0)
    fit = unsampled(Mortality(form=form), table, draws=4)
    assert "crisis_excess" in fit.idata["posterior"]
    assert_one_process(fit, 3, STRESS)


def test_qx_is_that_of_the_underlying_rates(forecast):
    expected = forecast.life_table(year=2025).qx
    assert forecast.draws["qx"].sel(time=2025).values == pytest.approx(expected)


@pytest.mark.parametrize("form", ["evolving", "lee-carter"])
def test_scenarios_hold_past_the_horizon_too(population, unsampled, form):
    fit = unsampled(Mortality(form=form), population(), draws=100)
    plain, stressed = fit.forecast(2), fit.forecast(2, scenario={"death_rate_factor": 0.8})
    assert stressed.life_table(year=2040).mx == pytest.approx(0.8 * plain.life_table(year=2040).mx)

    slow = fit.forecast(50, scenario={"long_term_improvement": 0.005}).draws["force_of_mortality"]
    falls = -np.log(slow.sel(age=slice(40, 80))).diff("time").mean(["draw", "sex", "age"])
    assert falls[:3].mean() > 0.011
    assert falls[20:].mean() == pytest.approx(0.005, abs=0.001)
    with pytest.raises(InputError, match=r"0\.015 for 1\.5%"):
        fit.forecast(2, scenario={"long_term_improvement": 1.5})


def test_more_noise_widens_the_forecast_and_does_not_move_it(fit):
    posterior = pooled(fit.idata["posterior"].to_dataset())
    process = fit.model.process(fit.observed, np.arange(2021, 2046), {}, Notes())
    noisy = posterior.assign({name: 3 * posterior[name] for name in ("level_common", "shock_common", "drift_common")})
    calm, rough = (
        fast_path.run(process, each, np.random.default_rng(0))["life_expectancy"].isel(time=-1, age=0).mean("sex")
        for each in (posterior, noisy)
    )
    assert rough.std() > 1.4 * calm.std()
    assert rough.median() == pytest.approx(calm.median(), abs=0.25)


def test_improvement_and_its_uncertainty_depend_on_the_stage(population, unsampled):
    poor = population(years=range(2017, 2021), size=2e6)
    poor["deaths"] *= np.interp(poor["age"], [0, 5, 40, 90], [12, 12, 5, 1.3])
    rich = population(years=range(2017, 2021), size=2e6)
    rich["deaths"] *= 0.5
    poor, rich = (
        np.log(unsampled(Mortality(), each, draws=600).forecast(10).draws["force_of_mortality"])
        for each in (poor, rich)
    )
    poor, rich = ((each.isel(time=0) - each.isel(time=-1)).sel(age=70) for each in (poor, rich))
    assert poor.median() < 0.8 * rich.median()
    assert poor.std() > 1.2 * rich.std()


def test_a_turbulent_record_does_not_mean_a_turbulent_century(fit):
    posterior = pooled(fit.idata["posterior"].to_dataset())
    process = fit.model.rates(fit.observed, np.arange(2021, 2121), {}, Notes())
    draws = fast_path.run(
        process, posterior.assign(level_common=20 * posterior["level_common"]), np.random.default_rng(0)
    )
    changes = np.log(draws["force_of_mortality"].sel(age=30, sex="male")).diff("time").std("draw")
    assert changes[:15].mean() > 2 * changes[-15:].mean()


def part_rates(middles, table, periods):
    """As a projection calls for them."""
    model, rng = Mortality(), np.random.default_rng(0)
    observed = model._observed(table, [], Notes())
    posterior = pooled(middles(model, observed, 300))
    posterior = posterior.merge(model.jump_off(observed, posterior, rng))
    return np.log(
        fast_path.run(model.rates(observed, np.array(periods), {}, Notes()), posterior, rng)["force_of_mortality"]
    )


def test_as_a_part_one_schedule_will_do(population, middles):
    table = population(years=[2020], size=2e6)
    rates = part_rates(middles, table, [2020, 2025, 2030]).median("draw").sel(age=slice(50, 80))
    seen = np.log(table.eval("deaths / exposure")[table["age"].between(50, 80)]).values
    assert rates.sel(time=2020).values.ravel() == pytest.approx(seen, abs=0.03)
    assert -0.25 < (rates.sel(time=2030) - rates.sel(time=2020)).mean() < -0.08


def test_other_steps_are_read_from_the_same_path(population, middles):
    yearly, five = (part_rates(middles, population(), periods) for periods in (range(2021, 2031), [2021, 2026]))
    assert five.values == pytest.approx(yearly.coarsen(time=5).mean().values)
    table = population(years=range(1970, 2016, 5))
    five, yearly = (part_rates(middles, table, periods) for periods in ([2020, 2025], range(2020, 2028)))
    assert yearly.sel(time=[2022, 2027]).values == pytest.approx(five.values)
