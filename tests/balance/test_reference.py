"""Zakharov's method against the figures in his paper."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdemo as bd
from bayesdemo.balance.indicators import accuracy, balance_lag
from bayesdemo.balance.reference import WORLD_SCENARIO

PROJECTION = "Projection and its consistency"


def specification(name):
    return tomllib.loads((Path(__file__).parents[2] / "models" / f"balance-{name}.toml").read_text())


def projected(name):
    settings = specification(name)
    model, data = bd.Balance(**settings["options"]), bd.example(settings["example"])
    table = model.reference(data, to=settings["to"], until=settings.get("until"))
    return table.pivot(index="time", columns="variable", values="median")


def test_the_observed_lags_and_growths_are_the_papers(world):
    model = bd.Balance(form="growth")
    past = model.history(model.observe(world)[1])
    years = [1963, 1964, 1965, 1966, 1967, 1968, 2000, 2021]
    assert past["balance_lag"].sel(time=years).values.tolist() == [7, 7, 8, 8, 9, 9, 28, 39]
    assert past["birth_growth_pct"].sel(time=[1991, 2010, 2021]).values == pytest.approx([2.83, 1.91, 1.49], abs=0.02)
    assert past["death_growth_pct"].sel(time=[1968, 2010, 2021]).values == pytest.approx([5.52, 1.83, 1.93], abs=0.03)


def test_the_papers_test_is_reproduced(world):
    population = projected("world-paper-test")["population"] / 1e9
    assert population[[2011, 2015, 2019]].tolist() == pytest.approx([7.116, 7.455, 7.778], abs=0.003)
    table = bd.Balance(**specification("world-paper-test")["options"]).reference_accuracy(world, until=2010)
    assert table["year"].tolist() == list(range(2011, 2022))
    assert table.set_index("year")["accuracy"][[2011, 2015, 2019]].tolist() == pytest.approx(
        [99.99, 99.80, 99.65], abs=0.05
    )


def test_the_papers_forecast_is_reproduced():
    table = projected("world-paper-forecast")
    billions = table["population"] / 1e9
    assert billions[[2025, 2030, 2040, 2050]].round(3).tolist() == [8.187, 8.483, 9.038, 9.466]
    assert (billions.idxmax(), round(billions.max(), 3)) == (2062, 9.651)
    assert (table["births"] < 100e6).idxmax() == 2042
    assert (table["deaths"] > table["births"]).idxmax() == 2063
    assert 1000 * table["deaths"][2062] / table["population"][2062] == pytest.approx(3.4, abs=0.06)


def test_the_world_specification_draws_the_papers_scenario():
    assert bd.Balance(**specification("world")["options"]) == bd.Balance(**WORLD_SCENARIO)


def test_the_consistency_check_passes_the_papers_test_and_fails_frozen_deaths(world):
    early, options = world[world["year"] <= 2010], specification("world-paper-test")["options"]
    table = bd.Balance(**options).reference_tables(early, to=2021)[PROJECTION]
    assert table["lag_trend"].tolist() == [34, 34, 35, 35, 36, 36, 37, 37, 38, 38, 39]
    assert table["consistent"].all()
    assert (table["tau"] + table["balance_lag"] == table["year"]).all()
    frozen = bd.Balance(**options | {"death_growth": {2011: 0.1}}).reference_tables(early, to=2021)[PROJECTION]
    assert not frozen["consistent"].iloc[-1]


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 50)), min_size=1, max_size=30))
def test_theorem_1_and_its_mirror(flows):
    births, deaths = np.cumsum(flows, axis=0).T.astype(float)
    for year, lag in enumerate(balance_lag(births, deaths).astype(int)):
        ahead, behind = (births, deaths) if births[year] >= deaths[year] else (deaths, births)
        assert lag >= 0 if ahead is births else lag <= 0
        tau = year - abs(lag)
        assert ahead[tau] >= behind[year]
        assert tau == 0 or ahead[tau - 1] < behind[year]


def test_accuracy_is_a_hundred_less_the_percentage_error():
    assert accuracy([99, 103], [100, 100]) == pytest.approx([99, 97])


def test_a_fitted_path_continues_the_recent_slope_and_stops_at_zero(world):
    model = bd.Balance(trend_years=20)
    _, observed, notes = model.observe(world)
    past = bd.Balance(form="growth").history(observed)["birth_growth_pct"]
    slope = float(past.sel(time=2021) - past.sel(time=2001)) / 20
    growth = model.project_reference(observed, np.arange(2022, 2101), notes).median["birth_growth_pct"]
    line = float(past.sel(time=2021)) + slope * np.arange(1, 80)
    np.testing.assert_allclose(growth, line.clip(0), atol=1e-9)
    assert line[-1] < 0
    assert any("reaches zero" in note for note in notes.remarks)


def test_excluded_years_do_not_set_a_fitted_path(world):
    def deaths(**settings):
        return bd.Balance().reference(world, 5, **settings).query("variable == 'deaths'")["median"].iloc[0]

    assert deaths() > 70e6
    assert 57e6 < deaths(exclude="2020:2021") < 62e6


def test_a_given_path_starts_from_the_last_growth_and_is_held_after_its_end(world):
    table = bd.Balance(birth_growth={"2031": 1}).reference(world, to=2035)
    growth = table.query("variable == 'birth_growth_pct'").set_index("time")["median"]
    assert growth[[2026, 2031, 2035]].tolist() == pytest.approx([1.245, 1, 1], abs=0.002)


@pytest.mark.parametrize("path", [{}, {"soon": 1}, {2030: -1}, {2030: "one"}, {2030: float("nan")}])
def test_a_bad_path_is_refused(path):
    with pytest.raises(bd.InputError, match="maps years to percentages"):
        bd.Balance(death_growth=path)


@pytest.mark.filterwarnings("error")
def test_the_papers_scenario_stops_where_its_paths_do_and_draws_no_warning(world):
    population = bd.Balance(**WORLD_SCENARIO).reference(world, to=2100).query("variable == 'population'")
    assert population.dropna(subset="median")["time"].astype(int).max() == 2063
