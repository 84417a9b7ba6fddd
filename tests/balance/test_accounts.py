"""Totals as people have them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdemo as bd

DATES = ["01-01", "07-01", "12-31"]


def observe(data, **options):
    _, observed, notes = bd.Balance(form="growth", **options).observe(data)
    return observed, " ".join(notes.remarks), " ".join(notes.warnings)


@pytest.mark.parametrize("date", DATES)
def test_the_reference_date_is_recognised_from_the_balance(country, date):
    observed, remarks, warnings = observe(country(date))
    assert observed.attrs["reference_date"] == date
    assert "closes best" in remarks
    assert not warnings
    np.testing.assert_allclose(observed["year_end"], country("12-31")["population"])


@pytest.mark.parametrize("date", DATES)
def test_the_date_is_recognised_through_steady_unrecorded_migration(country, date):
    data = country(date, migration=0).drop(columns="net_migration")
    data["population"] += 20_000 * np.arange(len(data))
    assert observe(data)[0].attrs["reference_date"] == date


def test_a_date_that_cannot_be_recognised_is_said_to_be_assumed(country):
    observed, remarks, _ = observe(country(migration=20).drop(columns="net_migration"))
    assert observed.attrs["reference_date"] == "07-01"
    assert "was assumed" in remarks


def test_a_stated_date_is_used_and_doubted_where_the_balance_disagrees(country):
    data = country("12-31")
    data.attrs["reference_date"] = "07-01"
    assert observe(data)[0].attrs["reference_date"] == "07-01"
    observed, _, warnings = observe(data, reference_date="01-01")
    assert observed.attrs["reference_date"] == "01-01"
    assert "clearly better at 31 December" in warnings


def test_the_rounded_world_is_closed_and_dated_without_being_told(world):
    observed, _, warnings = observe(
        pd.DataFrame({name: world[name].to_numpy() / 1e9 for name in world}).assign(year=world["year"].to_numpy())
    )
    assert (observed.attrs["closed"], observed.attrs["reference_date"], warnings) == (True, "12-31", "")
    assert not observed["net_migration"].any()


def test_coarse_rounding_does_not_hide_migration(country):
    data = country().drop(columns="net_migration")
    assert not observe(data.assign(population=data["population"].round(-5)))[0].attrs["closed"]


def test_the_user_can_say_whether_a_population_is_closed(country):
    assert observe(country(migration=0))[0].attrs["closed"]
    assert not observe(country(migration=0), closed=False)[0].attrs["closed"]
    assert "stated to be closed" in observe(country(), closed=True)[2]


def test_without_a_column_migration_is_the_residual(country):
    data = country()
    observed, remarks, _ = observe(data.drop(columns="net_migration"), reference_date="12-31")
    np.testing.assert_allclose(observed["net_migration"][1:], data["net_migration"][1:])
    assert "residual" in remarks


def test_immigration_and_emigration_give_net_migration(country):
    data = country()
    gross = data.drop(columns="net_migration").assign(immigration=data["net_migration"] + 9000, emigration=9000)
    np.testing.assert_allclose(observe(gross)[0]["net_migration"], data["net_migration"])


def test_a_balance_that_does_not_close_shows_its_residual(country, unsampled):
    data = country()
    data.loc[data["year"] >= 2001, "population"] -= 50_000
    observed, remarks, _ = observe(data, reference_date="12-31")
    assert "does not close" in remarks
    assert "-50,000 between the count of 2000" in remarks
    shift = observed["net_migration"] - observed["stated_migration"]
    assert shift.sel(time=2001) == shift.sum() == -50_000
    table = unsampled(data).forecast(2).tables()["The observed accounts"]
    assert table.set_index("year")["residual"][2001] == -50_000


def test_cumulative_columns_give_the_same_accounts(country):
    data = country()
    sums = data.assign(cumulative_births=data["births"].cumsum(), cumulative_deaths=data["deaths"].cumsum())
    for table in (sums, sums.drop(columns=["births", "deaths"])):
        xr.testing.assert_allclose(observe(table)[0], observe(data)[0])


def test_sums_that_began_before_the_first_row_are_not_taken_for_one_years_events(world):
    model = bd.Balance(form="growth")
    whole, late = (model.history(model.observe(data)[1]) for data in (world, world[world["year"] >= 1970]))
    assert late["time"][0] == 1971
    xr.testing.assert_allclose(late["birth_growth_pct"], whole["birth_growth_pct"].sel(time=late["time"]))
    assert np.isnan(late["balance_lag"].sel(time=1980))
    assert late["balance_lag"].sel(time=2021) == 39


def test_order_is_irrelevant_and_gaps_are_missing_values(country):
    data = country().query("year not in (1995, 1996)")
    observed, remarks, _ = observe(data.sample(frac=1, random_state=1))
    xr.testing.assert_identical(observed, observe(data)[0])
    assert observed["births"].sel(time=[1995, 1996]).isnull().all()
    assert "1995, 1996 are missing" in remarks
    np.testing.assert_allclose(observed["year_end"], country()["population"], rtol=2e-3)


def test_a_short_record_is_warned_of(country):
    assert "only 8 years" in observe(country(years=8))[2]


def changed(column, change):
    return lambda data: data.assign(**{column: change(data[column])})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (changed("population", lambda values: values / 1000), "the population may be in thousands"),
        (changed("deaths", lambda values: values / 1000), "the deaths may be in thousands"),
        (changed("net_migration", lambda values: values * 1e4), "times the population"),
        (changed("births", lambda values: values.mask(values.index == 3, -1)), "births.*negative"),
        (changed("population", lambda values: values.mask(values.index == 3, 0)), "not above zero"),
        (changed("population", lambda values: values.where(values.index == 3)), "Fewer than two years"),
        (lambda data: data.drop(columns="deaths"), "deaths"),
        (lambda data: data.rename(columns={"births": "cumulative_births"}), "running total cannot"),
        (lambda data: data.assign(cumulative_births=2 * data["births"].cumsum()), "disagree"),
        (lambda data: data.iloc[::5], "5 apart"),
        (lambda data: data.head(4), "Only 4 years"),
        (lambda data: pd.concat([data, data.assign(births=data["births"] + 1)]), "--by"),
        (lambda data: data.head(12).drop(columns="year").assign(time=[f"2020-{m:02}" for m in range(1, 13)]), "annual"),
    ],
)
def test_bad_totals_are_refused_with_the_cause(country, spoil, message):
    with pytest.raises(bd.InputError, match=message):
        observe(spoil(country()))


def test_real_countries_are_dated_by_their_balance(shared):
    totals = pd.read_csv(shared / "data" / "wpp_totals.csv.gz").set_index("name")
    for name in ("Bulgaria", "Ukraine", "India", "Kuwait", "Rwanda"):
        flows = totals.loc[name, ["year", "births", "deaths", "net_migration"]].reset_index(drop=True)
        for column, date in (("population", "01-01"), ("population_end", "12-31")):
            attrs = observe(flows.assign(population=totals.loc[name, column].to_numpy()))[0].attrs
            assert (attrs["reference_date"], attrs["closed"]) == (date, False)
