"""The simulator and the questions, on made-up posteriors."""

import dataclasses

import numpy as np
import pytest
import xarray as xr

import bayesdemo as bd
from bayesdemo.balance import components
from bayesdemo.balance.model import LARGEST_SURPRISE
from bayesdemo.balance.reference import WORLD_SCENARIO

FORMS = [bd.Balance(), bd.Balance(form="growth")]
each_form = pytest.mark.parametrize("model", FORMS, ids=lambda model: model.form)


def median(forecast, name, step=0):
    return float(forecast.draws[name].isel(time=step).median())


@each_form
@pytest.mark.parametrize("date", ["01-01", "07-01", "12-31"])
def test_the_accounts_close_on_every_draw_with_no_step_at_the_start(country, unsampled, assert_balanced, model, date):
    data = country(date)
    forecast = unsampled(data, model).forecast(15)
    assert_balanced(forecast)
    assert forecast.draws["net_migration"].std("draw").min() > 0
    for name, tolerance in (("population", 0.02), ("births", 0.04), ("deaths", 0.04)):
        assert median(forecast, name) == pytest.approx(data[name].iloc[-1], rel=tolerance)


@each_form
def test_a_closed_population_has_no_migration(world, unsampled, assert_balanced, model):
    forecast = unsampled(world, model).forecast(10)
    assert_balanced(forecast)
    assert not forecast.draws["net_migration"].any()


def test_growths_and_lags_follow_from_each_draws_flows(country, unsampled):
    data = country()
    draw = unsampled(data).forecast(10).draws.isel(draw=7)
    born, dead = (np.append(data[name], draw[name]).cumsum() for name in ("births", "deaths"))
    np.testing.assert_allclose(draw["birth_growth_pct"], 100 * (born[-10:] / born[-11:-1] - 1))
    np.testing.assert_allclose(draw["death_growth_pct"], 100 * (dead[-10:] / dead[-11:-1] - 1))
    assert draw["balance_lag"][-1] == (born >= dead[-1]).sum() - 1


@pytest.mark.parametrize(
    ("model", "date", "missing"),
    [
        *((FORMS[0], date, ["births", "deaths", "net_migration"]) for date in ("01-01", "07-01", "12-31")),
        (FORMS[0], "07-01", ["net_migration"]),
        (FORMS[0], "12-31", ["population"]),
        (FORMS[0], "01-01", ["deaths"]),
        (FORMS[1], "01-01", ["births", "deaths", "net_migration"]),
        (FORMS[1], "07-01", ["deaths"]),
    ],
)
def test_a_last_row_that_is_partly_known_is_partly_forecast(country, unsampled, assert_balanced, model, date, missing):
    whole = country(date)
    data = whole.copy()
    data.loc[data.index[-1], missing] = np.nan
    forecast, usual = unsampled(data, model).forecast(3), unsampled(whole, model).forecast(3)
    assert_balanced(forecast)
    assert forecast.draws["time"][0] == 2021
    assert median(forecast, "population") == pytest.approx(median(usual, "population"), rel=0.004)


def test_unknown_migration_in_the_last_year_makes_the_next_1_january_uncertain(country, unsampled):
    data, model = country("01-01"), bd.Balance(reference_date="01-01")
    spreads = [
        np.ptp(unsampled(table, model).forecast(1).draws["population"].values)
        for table in (data, data.drop(columns="net_migration"))
    ]
    assert spreads[0] == 0
    assert spreads[1] > 1000


def test_censuses_alone_serve_for_the_population(country, unsampled, assert_balanced):
    whole = country()
    data = whole.drop(columns="net_migration").assign(population=whole["population"].where(whole["year"] % 10 == 5))
    forecast = unsampled(data, bd.Balance(reference_date="12-31")).forecast(5)
    assert_balanced(forecast)
    assert median(forecast, "population") == pytest.approx(median(unsampled(whole).forecast(5), "population"), rel=0.01)


def test_the_unit_is_kept_and_changes_nothing_else(country, unsampled):
    data = country()
    thousands = (data.set_index("year") / 1000).reset_index()
    thousands.attrs["unit"] = "thousands"
    plain, scaled = (unsampled(table).forecast(10).draws for table in (data, thousands))
    np.testing.assert_allclose(
        scaled["population"].median("draw") * 1000, plain["population"].median("draw"), rtol=0.015
    )
    assert scaled["births"].attrs["units"] == "thousands"
    assert " million " in unsampled(thousands).forecast(10).headline()[0]


def test_a_population_with_more_deaths_than_births_works_and_says_so(country, unsampled, assert_balanced):
    forecast = unsampled(country(births=(11, 9), deaths=(13, 15), migration=-2)).forecast(30)
    assert_balanced(forecast)
    assert median(forecast, "balance_lag") < 0
    assert any("against the assumption" in note for note in forecast.notes.remarks)
    assert "peak so far" in forecast.headline()[1]
    assert "already exceeded" in forecast.headline()[2]


@pytest.mark.parametrize("year", [2005, 2020])
def test_a_crisis_is_not_forecast_to_last(country, unsampled, year):
    calm = country()
    extra = calm["deaths"] * 0.5 * (calm["year"] == year)
    crisis = calm.assign(deaths=calm["deaths"] + extra, population=calm["population"] - extra.cumsum())
    usual, after, marked = (
        unsampled(data, exclude=exclude).forecast(10) for data, exclude in ((calm, ()), (crisis, ()), (crisis, year))
    )
    assert median(after, "deaths", -1) == pytest.approx(median(usual, "deaths", -1), rel=0.06)
    assert median(marked, "deaths") == pytest.approx(median(usual, "deaths"), rel=0.04)


def test_a_census_correction_is_not_forecast_to_recur(country, unsampled):
    calm = country()
    corrected = calm.assign(population=calm["population"] - 300_000 * (calm["year"] >= 2017))
    usual, after = (unsampled(data, bd.Balance(reference_date="12-31")).forecast(10) for data in (calm, corrected))
    assert abs(median(after, "net_migration", 4) - median(usual, "net_migration", 4)) < 15_000


def test_a_jump_is_named_and_does_not_widen_the_future(country, unsampled):
    calm = country()
    moved = calm.assign(population=calm["population"] + 400_000 * (calm["year"] >= 2012))
    usual, after = (unsampled(data, bd.Balance(reference_date="12-31")) for data in (calm, moved))
    assert "2012" in after.notes.warnings[0]
    assert not usual.notes.warnings
    fitted = [components.migration(fit.observed)["net_migration"].std() for fit in (usual, after)]
    assert fitted[1] == pytest.approx(fitted[0], rel=0.05)


@pytest.mark.parametrize(("years", "share"), [([2020], 0.5), ([2020], 0.75), ([2019, 2020], 0)])
def test_last_years_that_are_not_fully_reported_are_forecast(country, unsampled, assert_balanced, years, share):
    whole = country("01-01")
    data = whole.copy()
    data.loc[data["year"].isin(years), ["births", "deaths"]] *= share
    fit = unsampled(data)
    assert "incomplete" in fit.notes.warnings[0]
    assert_balanced(forecast := fit.forecast(3))
    for name in ("births", "deaths"):
        assert median(forecast, name) == pytest.approx(whole[name].iloc[-1], rel=0.06)
    kept = bd.Balance(form="growth", detect_crises=False).observe(data)[1]
    assert kept["births"][-1] == data["births"].iloc[-1]


def test_a_fall_that_has_lasted_is_believed(country):
    data = country()
    data.loc[data["year"] > 2016, "births"] *= 0.6
    assert bd.Balance(form="growth").observe(data)[1]["births"].notnull().all()


def test_suppressed_counts_are_small_and_not_missing(country, tmp_path):
    data = country(size=1000, migration=0).drop(columns="net_migration")
    data["deaths"] = np.random.default_rng(0).poisson(9, len(data))
    data.assign(deaths=data["deaths"].astype(object).mask(data["deaths"] < 10, "<10")).to_csv(
        tmp_path / "a.csv", index=False
    )
    observed = bd.Balance(form="growth").observe(bd.read(tmp_path / "a.csv"))[1]
    assert observed["deaths"].mean() == pytest.approx(data["deaths"].mean(), abs=0.7)


@pytest.mark.parametrize(
    ("name", "variable"),
    [("fertility", "implied_tfr"), ("mortality", "implied_life_expectancy"), ("migration", "population")],
)
def test_more_surprise_widens_the_forecast_and_does_not_move_it(country, unsampled, name, variable):
    fit = unsampled(country(), draws=1000, **{f"{name}_surprise_size": 0.0})
    calm = fit.forecast(10).draws[variable].isel(time=-1)
    fit.idata["posterior"][f"{name}_surprise_size"].values[:] = 2 * LARGEST_SURPRISE[name]
    wild = fit.forecast(10).draws[variable].isel(time=-1)
    assert abs(wild.median() - calm.median()) < 0.15 * wild.std()
    if name != "mortality":
        added = np.sqrt(np.log(wild).var() - np.log(calm).var())
        assert added == pytest.approx(LARGEST_SURPRISE[name] * np.sqrt(10), rel=0.2)
    assert wild.std() > 1.3 * calm.std()


def test_a_small_place_keeps_the_chance_of_its_counts(country, unsampled):
    data = country(size=2000, births=(12, 12), deaths=(10, 10), migration=0)
    data[["births", "deaths"]] = np.random.default_rng(0).poisson(data[["births", "deaths"]])
    births = unsampled(data, draws=500).forecast(1).draws["births"]
    assert births.std() == pytest.approx(np.sqrt(births.mean()), rel=0.25)


@pytest.mark.parametrize("name", list(bd.Balance().former_priors()))
def test_a_released_prior_reaches_its_successor(name):
    model = bd.Balance(priors={name: "Beta(1, 20)" if "share" in name else "LogNormal(0.05, 0.1)"})
    component = name.split("_")[0]
    assert model._all_parts[component].model.changed_priors


def test_a_village_with_years_of_no_events_has_no_negative_draw(country, unsampled, assert_balanced):
    data = country(size=60, migration=0)
    data.loc[::3, ["births", "deaths"]] = 0
    assert_balanced(unsampled(data).forecast(20))


def test_emigration_larger_than_the_population_is_capped_and_reported(country, unsampled, assert_balanced):
    fit = unsampled(country(), bd.Balance(form="growth"), migration_mean=-900, migration_noise=200)
    with pytest.warns(bd.ForecastWarning, match="capped"):
        forecast = fit.forecast(5)
    assert_balanced(forecast)


def test_the_questions_are_answered_from_the_draws(country, unsampled):
    forecast = unsampled(country(), draws=4).forecast(4)
    now = float(forecast.history["population"][-1])
    steps = np.array([[1, 1, 1, 1], [2, 1, -1, -1], [-1, -1, -1, -1], [1, -1, 3, -1]]) * 1000.0
    cells = ("draw", "time")
    draws = forecast.draws.assign(
        population=(cells, now + steps.cumsum(axis=1)), deaths=forecast.draws["births"] - steps
    )
    forecast = dataclasses.replace(forecast, draws=draws)
    np.testing.assert_equal(forecast.peak()["year"].to_numpy(), [np.nan, 2022, 2020, 2023])
    np.testing.assert_equal(forecast.peak()["population"].to_numpy() - now, [np.nan, 3000, 0, 3000])
    np.testing.assert_equal(forecast.first_natural_decrease().to_numpy(), [np.nan, 2023, 2021, 2022])
    assert [forecast.chance_of_peak(), forecast.chance_of_peak(by=2022)] == [0.75, 0.5]
    assert [forecast.chance_of_natural_decrease(), forecast.chance_of_natural_decrease(by=2021)] == [0.75, 0.25]
    assert [forecast.chance_of_passing(now + 3000), forecast.chance_of_passing(now + 3000, by=2022)] == [0.75, 0.25]
    assert forecast.chance_of_passing(now - 2000) == 0.25
    assert "is 75%, and of none 25%" in forecast.headline()[1]
    with pytest.raises(bd.InputError, match="covers 2021 to 2024"):
        forecast.chance_of_passing(now, by=2050)
    with pytest.raises(bd.InputError, match="positive number"):
        forecast.chance_of_passing(-1)


def test_growth_paths_are_drawn_over_the_fan_and_leave_the_forecast_alone(world, unsampled):
    forecast = unsampled(world, bd.Balance(**WORLD_SCENARIO)).forecast(to=2070)
    xr.testing.assert_identical(forecast.draws, unsampled(world).forecast(to=2070).draws)
    figures = forecast.figures()
    assert list(figures) == ["population", "flows", "growth", "peak", "implied"]
    [scenario] = [line for line in figures["population"].axes[0].lines if "Zakharov" in line.get_label()]
    assert np.nanmax(scenario.get_ydata()) == pytest.approx(9.651e9, abs=1e6)
    assert np.isfinite(scenario.get_ydata()).sum() == 2063 - 2021
    drawn = sum(bar.get_height() for bar in figures["peak"].axes[0].patches)
    assert drawn == pytest.approx(forecast.chance_of_peak(), abs=0.01)


@each_form
def test_one_year_ahead_has_its_sentences_and_tables(country, unsampled, model):
    forecast = unsampled(country("01-01"), model).forecast(1)
    assert forecast.headline()[0].startswith("Population at 1 January in 2021")
    assert forecast.tables()["Chances, in percent"].columns.tolist() == ["event", "by 2021"]
