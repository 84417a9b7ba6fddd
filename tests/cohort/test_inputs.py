"""What the model makes of the tables that people have."""

import numpy as np
import pandas as pd
import pytest

from bayesdemo.cohort.components import migration_record
from bayesdemo.cohort.model import Cohort
from bayesdemo.errors import InputError
from bayesdemo.migration.past import Past

RATES, COUNTS = ("death_rate", "fertility_rate"), ("deaths", "births")


def past(table, **options):
    _, observed, notes = Cohort().observe(table, **options)
    return Cohort().history(observed), " ".join(notes.remarks + notes.warnings)


def totals_on_first_row(table, *columns, by=("year",)):
    first = ~table.duplicated(list(by))
    sums = table.groupby(list(by))[list(columns)].transform(lambda part: part.sum(min_count=1))
    return table.assign(**{name: sums[name].where(first) for name in columns})


@pytest.mark.parametrize("step", [1, 5])
def test_the_residual_is_the_migration_that_made_the_data(country, step):
    table = country(*RATES, "net_migration", step=step)
    history, _ = past(table.drop(columns="net_migration"))
    made = table.groupby("year")["net_migration"].sum()[:-1]
    np.testing.assert_allclose(history["net_migration"].sum("sex")[1:], made, rtol=1e-3)


@pytest.mark.parametrize("step", [1, 5])
def test_counts_and_rates_say_the_same(country, step):
    from_rates, from_counts = (past(country(*columns, step=step))[0] for columns in (RATES, COUNTS))
    for name in ("births", "deaths", "tfr", "life_expectancy"):
        np.testing.assert_allclose(from_counts[name], from_rates[name])


@pytest.mark.parametrize("layout", ["first row", "by sex", "repeated", "total rows"])
def test_births_and_deaths_as_totals(country, layout):
    table = country(*COUNTS)
    totals = totals_on_first_row(table, *COUNTS)
    if layout == "by sex":
        totals["deaths"] = totals_on_first_row(table, "deaths", by=("year", "sex"))["deaths"]
    elif layout == "repeated":
        totals[list(COUNTS)] = totals.groupby("year")[list(COUNTS)].transform("max")
    elif layout == "total rows":
        rows = totals.dropna(subset="births").assign(sex="Total", age="Total", population=np.nan)
        totals = pd.concat([table.drop(columns=list(COUNTS)), rows])
    (history, notes), full = past(totals), past(table)[0]
    assert "total over all ages" in notes
    np.testing.assert_allclose(history["births"].sum("sex"), full["births"].sum("sex"))
    np.testing.assert_allclose(history["deaths"].sum("sex"), full["deaths"].sum("sex"), rtol=0.03)


def test_censuses_ten_years_apart_are_enough(country, forecast_of, assert_accounts_close):
    table = country(*RATES)
    forecast = forecast_of(table[table["year"].isin([2000, 2010, 2020])].drop(columns=list(RATES)), 2)
    assert forecast.draws["time"].values.tolist() == [2030, 2040]
    assert "no death rates" in forecast.notes.warnings[0]
    assert_accounts_close(forecast)
    informed = forecast_of(table)
    inferred = 5 * forecast.fit.observed["fertility_rate"][-2:].sum("group").mean()
    assert inferred == pytest.approx(float(informed.history["tfr"][-2:].mean()), rel=0.05)
    assert [name for name, past in forecast.history.items() if past.isnull().all()] == [
        *("births", "deaths", "net_migration", "tfr", "life_expectancy", "deaths_by_age", "births_by_age")
    ]
    np.testing.assert_allclose(forecast.age_band().median("draw"), informed.age_band().median("draw")[1::2], rtol=0.03)


def test_uneven_censuses_are_interpolated_along_cohorts(country, in_five_year_groups):
    yearly = country(step=1, steps=30)
    _, observed, notes = Cohort().observe(yearly[yearly["year"].isin([1992, 2001, 2011, 2020])])
    assert "not evenly spaced" in " ".join(notes.remarks)
    truth = in_five_year_groups(yearly).query("year == 2005")["population"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(observed["stock"].sel(year=2005)[:, :15], truth[:, :15], rtol=0.02)
    assert observed["population"].sel(time=2005).isnull().all()  # so that no backtest scores against a guess


def test_five_year_ages_with_yearly_data(country, in_five_year_groups, forecast_of, assert_accounts_close):
    single = country(*COUNTS, step=1, steps=15)
    forecast = forecast_of(in_five_year_groups(single), 3)
    assert forecast.draws["time"].values.tolist() == [2021, 2022, 2023]
    assert forecast.draws["age"].values.tolist() == list(range(0, 91, 5))
    assert_accounts_close(forecast)
    expected = forecast_of(single, 3).age_band(20, 25).median("draw")
    np.testing.assert_allclose(forecast.age_band(20, 25).median("draw"), expected, rtol=0.01)


def test_rates_in_other_age_groups_than_the_population(country):
    table = country(*RATES, step=1)
    grouped = table.groupby(["year", "sex", table["age"] // 5])["fertility_rate"].transform("mean")
    history, _ = past(table.assign(fertility_rate=grouped.where(table["age"] % 5 == 0)))
    np.testing.assert_allclose(history["tfr"], past(table)[0]["tfr"])


def test_infants_counted_apart_are_joined_to_the_first_group(country):
    table = country(*COUNTS)
    young = table["age"] == 0
    parts = [
        table[young].assign(age=age, population=share * table["population"], deaths=(1 - share) * table["deaths"])
        for age, share in ((0, 0.2), (1, 0.8))
    ]
    history, _ = past(pd.concat([table[~young], *parts]))
    for name in ("population", "life_expectancy"):
        np.testing.assert_allclose(history[name], past(table)[0][name])


def test_one_population_with_its_rates(country, forecast_of, assert_accounts_close):
    table = country(*RATES, "net_migration").query("year == 2015")
    forecast = forecast_of(table, scenario={"net_migration": "constant"})
    assert forecast.draws["time"][0] == 2020
    assert_accounts_close(forecast)
    np.testing.assert_allclose(forecast.draws["net_migration"].sum("sex"), table["net_migration"].sum())


@pytest.mark.parametrize("as_totals", [False, True])
def test_a_base_population_is_carried_forward_by_later_rates(country, as_totals):
    table = country(*RATES, "net_migration", step=1)
    base = table.assign(population=table["population"].where(table["year"] == 2012))
    history, notes = past(totals_on_first_row(base, "net_migration") if as_totals else base)
    assert "was carried to" in notes
    assert ("model schedule" in notes) == as_totals
    truth = table.groupby("year")["population"].sum()
    np.testing.assert_allclose(history["population"].sum(["sex", "age"]), truth[history["time"].values], rtol=1e-3)


def test_a_balance_that_does_not_close_is_reported(country):
    table = country(*RATES, "net_migration")
    _, _, notes = Cohort().observe(table.assign(net_migration=10 * table["net_migration"]))
    assert "differs from the residual" in notes.warnings[0]


@pytest.mark.parametrize("columns", [COUNTS, ()])
def test_a_jump_is_named_and_does_not_widen_the_future(country, forecast_of, columns):
    table = country(*columns)
    wider = table.assign(**{name: table[name] * np.where(table["year"] >= 2015, 1.15, 1) for name in table.columns[3:]})
    plain, jumped = forecast_of(table, draws=1000), forecast_of(wider, draws=1000)
    assert ["step to 2015 the population rose" in text for text in jumped.notes.warnings].count(True) == 1
    assert not any("jump" in text for text in plain.notes.warnings)
    assert np.isnan(Past(migration_record(jumped.fit.observed)).gains).tolist() == [False] * 6 + [True, False]
    bounds = [one.age_band().isel(time=-1).quantile([0.1, 0.5, 0.9]) for one in (plain, jumped)]
    np.testing.assert_allclose(bounds[1], 1.15 * bounds[0], rtol=0.02)


@pytest.mark.parametrize("column", COUNTS)
@pytest.mark.parametrize("share", [0, 0.5])
def test_an_incomplete_last_year_is_left_out(country, forecast_of, column, share):
    table = country(*COUNTS, step=1, steps=12)
    short = forecast_of(table.assign(**{column: table[column] * np.where(table["year"] == 2019, share, 1)}), 10)
    whole = forecast_of(table, 10)
    assert f"{column} of 2019 is far below" in short.notes.warnings[0]
    assert not whole.notes.warnings
    np.testing.assert_allclose(short.age_band().median("draw"), whole.age_band().median("draw"), rtol=0.004)


def test_a_real_collapse_of_births_is_kept(country):
    table = country(*COUNTS, step=1, steps=12)
    table.loc[table["year"] == 2019, "births"] /= 2
    table.loc[(table["year"] == 2020) & (table["age"] == 0), "population"] /= 2
    history, notes = past(table)
    assert "far below the earlier figures" not in notes
    assert history["tfr"][-1] < 0.6 * history["tfr"][-2]


def test_single_ages_that_stop_short_draw_a_warning(country):
    table = country(*RATES, step=1, open_age=100)
    assert "not marked as open" in past(table[table["age"] < 90])[1]
    assert "not marked as open" not in past(country(*RATES, step=1))[1]


def test_nothing_after_the_origin_is_seen(country):
    table = country(*RATES)
    altered = table.assign(death_rate=table["death_rate"] * np.where(table["year"] >= 2005, 2, 1))
    first, second = (Cohort().observe(rows, until=2005)[1] for rows in (table, altered))
    assert first.identical(second)


def test_missing_years_and_the_order_of_rows(country, forecast_of, assert_accounts_close):
    table = country(*RATES, step=1, steps=12)
    gappy = table[table["year"] != 2015]
    forecast, shuffled = forecast_of(gappy), forecast_of(gappy.sample(frac=1, random_state=1))
    assert forecast.draws.identical(shuffled.draws)
    assert_accounts_close(forecast)
    np.testing.assert_allclose(
        forecast.age_band().median("draw"), forecast_of(table).age_band().median("draw"), rtol=2e-3
    )


def test_a_village_with_zeros(country, forecast_of, assert_accounts_close):
    table = country(*COUNTS, step=1, steps=15, open_age=105, size=3000).round({"population": 0})
    rng = np.random.default_rng(0)
    for name in COUNTS:
        table[name] = np.where(table[name].isna(), np.nan, rng.poisson(table[name].fillna(0)))
    table.loc[(table["age"] == 105) & (table["year"] == 2010), "deaths"] = 1
    forecast = forecast_of(table, 20)
    assert_accounts_close(forecast)
    assert "had no population" in " ".join(forecast.notes.remarks)
    assert 65 < forecast.draws["life_expectancy"].median() < 95


def test_the_unit_of_the_counts_does_not_matter(country, forecast_of):
    table = country(*COUNTS)
    thousands = table.assign(**{name: table[name] / 1000 for name in ("population", *COUNTS)})
    np.testing.assert_allclose(1000 * forecast_of(thousands).age_band(), forecast_of(table).age_band(), rtol=1e-5)
    thousands.attrs["unit"] = "thousands"
    assert forecast_of(thousands).draws["births"].attrs["units"] == "thousands"
    assert forecast_of(thousands).headline() == forecast_of(table).headline()


def test_flows_lead_up_to_a_population_of_31_december(country):
    table = country(*COUNTS, step=1)
    december = table.assign(**{name: table.groupby(["sex", "age"])[name].shift() for name in COUNTS})
    december.attrs["reference_date"] = "12-31"
    np.testing.assert_allclose(past(december)[0]["births"], past(table)[0]["births"])


@pytest.mark.parametrize(
    ("columns", "spoil", "message"),
    [
        (RATES, lambda t: t[t["sex"] == "female"], "both sexes"),
        (RATES, lambda t: t[t["age"] >= 15], "from age 0"),
        (RATES, lambda t: t.drop(columns="age"), "age"),
        (RATES, lambda t: t.assign(population=t["population"].mask(t.index == 7, -1)), "negative"),
        (RATES, lambda t: t.assign(population=t["population"].mask(t.index == len(t) - 12)), "starts from 2020"),
        (RATES, lambda t: t.assign(fertility_rate=1000 * t["fertility_rate"]), "divide by 1,000"),
        (RATES, lambda t: t.assign(death_rate=1000 * t["death_rate"]), "life expectancy"),
        (COUNTS, lambda t: t.assign(population=t["population"] / 1000), "population's unit"),
        (COUNTS, lambda t: t.assign(births=t["births"] / 5), "whole step"),
        (COUNTS, lambda t: t.assign(deaths=t["deaths"] / 5), "whole step"),
        (COUNTS, lambda t: t.assign(population=t["population"].mask(t["age"] == 30, 0)), "age 30, in 1980"),
        ((), lambda t: t[t["year"] == 2020], "One population is not enough"),
        ((), lambda t: pd.concat([t, t.assign(population=t["population"] + 1)]), "--by"),
    ],
)
def test_bad_input_is_refused(country, columns, spoil, message):
    with pytest.raises(InputError, match=message):
        Cohort().observe(spoil(country(*columns)))


def test_a_prior_for_the_other_step_is_refused(country):
    with pytest.raises(InputError, match="Set yearly_fertility_noise"):
        Cohort(priors={"fertility_noise": "LogNormal(0.1, 0.2)"}).observe(country(*RATES, step=1))
