from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdemo as bd
from bayesdemo.core.forecast import Forecast
from bayesdemo.errors import Notes
from bayesdemo.labour.levels import to_level


def median(forecast, variable="participation_rate", **where):
    return forecast.draws[variable].sel(where).median("draw").values


class Counted(Forecast):
    """A population forecast whose history is 1,000 people in every year of age, in 2020."""

    @property
    def history(self):
        return self.draws.isel(draw=0, time=[0]).assign_coords(time=[2020])


def population(years=(2025, 2030), width=5, top=100, draws=400, size=1000.0):
    """Draw d has d percent more people than the history."""
    ages = np.arange(0, top + 1, width)
    values = size * width * (1 + np.arange(draws) / 100)[:, None, None, None] * np.ones((len(years), 2, ages.size))
    coords = {"time": list(years), "sex": ["female", "male"], "age": ages}
    fit = SimpleNamespace(data=pd.DataFrame())
    return Counted(fit, xr.Dataset({"population": (("draw", "time", "sex", "age"), values)}, coords), Notes())


@pytest.fixture(scope="module")
def rates_only(survey, as_rates, made_up_fit):
    return made_up_fit(as_rates(survey())).forecast(10)


@pytest.mark.filterwarnings("ignore:The data hold no change")
@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({}, [2021, 2022]),
        ({"years": [2010, 2015, 2020]}, [2025, 2030]),
        ({"years": [2000, 2010, 2020]}, [2030, 2040]),
        ({"years": [1956, 1965, 1992, 2018, 2020]}, [2021, 2022]),
        ({"years": [2020]}, [2021, 2022]),
        ({"sexes": ["total"]}, [2021, 2022]),
        ({"sexes": ["female"]}, [2021, 2022]),
        ({"ages": range(15, 76)}, [2021, 2022]),
        ({"ages": [15, 25, 55, 65]}, [2021, 2022]),
    ],
)
def test_any_layout_is_forecast_from_where_the_data_end(survey, made_up_fit, options, times):
    forecast = made_up_fit(survey(**options)).forecast(2)
    rates = forecast.draws["participation_rate"]
    assert rates["time"].values.tolist() == times
    assert ((rates > 0) & (rates < 1)).all()
    assert np.isfinite(forecast.summary()["median"]).all()
    np.testing.assert_allclose(median(forecast)[0], forecast.history["participation_rate"][-1], atol=0.02)
    assert np.isfinite(bd.Labour().reference(survey(**options), 2)["median"]).all()


def test_a_cohort_of_women_carries_its_lead_to_the_next_age(survey, as_rates, made_up_fit, calm):
    table = as_rates(survey(years=[2015, 2020], wobble=0))
    table.loc[(table["year"] == 2020) & (table["age"] == 40), "participation_rate"] += 0.05
    forecast = made_up_fit(table, cohort_women=0.5, **calm).forecast(2)
    past = to_level(forecast.history["participation_rate"].values)
    lead, expected = (past[1] - past[0])[0, 5], np.zeros((2, 2, 11))
    expected[:, 0, 6], expected[1, 0, 7] = lead / 2, lead / 4
    np.testing.assert_allclose(to_level(median(forecast)) - past[1], expected, atol=0.03)


@pytest.mark.filterwarnings("ignore:The forecast runs 80 years")
def test_women_approach_men_and_do_not_pass_them_in_eighty_years(survey, made_up_fit, calm):
    rates = median(made_up_fit(survey(wobble=0), catch_up=0.1, **calm).forecast(80), age=40)
    gap = rates[:, 1] - rates[:, 0]
    assert 0 < gap[-1] < gap[0] / 4


def test_an_excluded_last_year_is_not_started_from(survey, made_up_fit):
    table = survey(wobble=0)
    table.loc[table["year"] == 2020, "active"] *= 0.7
    forecast = made_up_fit(table, exclude=[2020]).forecast(1)
    assert median(forecast, time=2021, sex="male", age=40) == pytest.approx(0.87, abs=0.01)


def test_a_rate_missing_from_the_last_years_is_less_sure(survey, made_up_fit):
    table = survey()
    gap = (table["year"] > 2014) & (table["age"] == 55) & (table["sex"] == "male")
    whole, holed = (made_up_fit(rows).forecast(1) for rows in (table, table[~gap]))
    spread = [forecast.draws["participation_rate"].sel(sex="male", age=55).std() for forecast in (whole, holed)]
    assert spread[1] > 1.5 * spread[0]
    assert "no rate for male 55–59" in holed.notes.warnings[0]


def test_rates_of_zero_and_one_stay_within_bounds(survey, made_up_fit):
    table = survey()
    table["active"] = table["active"].mask(table["age"] == 65, 0).mask(table["age"] == 35, table["population"])
    summary = made_up_fit(table).forecast(10).summary()
    assert (summary["lower_95"] >= 0).all()
    assert summary.loc[summary["variable"] == "participation_rate", "upper_95"].max() <= 1


def test_a_tables_own_population_moves_up_with_its_cohorts(survey, made_up_fit, calm):
    table = survey(wobble=0)
    table.loc[(table["year"] == 2020) & (table["age"] == 15), ["population", "active"]] *= 1.5
    force = made_up_fit(table, **calm).forecast(10).draws["labour_force"].sel(time=2030, sex="male")
    assert force.sel(age=[25, 30]).median("draw").values == pytest.approx([1500 * 0.8, 1000 * 0.85], rel=0.02)
    assert force.sel(age=15).std() / force.sel(age=15).mean() > 0.1


def test_the_history_holds_the_counts_that_were_given(survey, made_up_fit):
    table = survey()
    last, history = table[table["year"] == 2020], made_up_fit(table).forecast(1).history.sel(time=2020)
    older = last[last["age"] == 65]
    np.testing.assert_allclose(history["labour_force"].values.ravel(), last["active"])
    support = last["active"].sum() / (older["population"] - older["active"]).sum()
    assert history["workers_per_older_inactive"] == pytest.approx(support)


@pytest.mark.parametrize(("width", "everyone_older"), [(1, 36_000), (5, 40_000)])
def test_the_join_is_draw_by_draw(rates_only, width, everyone_older):
    assert "labour_force" not in rates_only.draws
    joined = rates_only.with_population(population(width=width))
    rates, force = (joined.draws[name].sel(time=2030).values for name in ("participation_rate", "labour_force"))
    people = (1 + np.arange(400) / 100)[:, None, None] * np.array([5000] * 10 + [everyone_older])
    np.testing.assert_allclose(force, rates * people)
    support = force.sum(axis=(1, 2)) / (people - force)[..., -1].sum(axis=1)
    np.testing.assert_allclose(joined.draws["workers_per_older_inactive"].sel(time=2030), support)
    assert "smaller than in 2020" in joined.headline()[1]


def test_regions_take_the_nations_rates_and_add_up(rates_only):
    nation = population()
    shares = xr.DataArray([0.25, 0.75, 1], {"region": ["north", "south", "total"]})
    regional = Counted(nation.fit, (nation.draws * shares).transpose("draw", "region", ...), Notes())
    joined, whole = rates_only.with_population(regional), rates_only.with_population(nation)
    force = joined.draws["labour_force"]
    np.testing.assert_allclose(force.sel(region="total"), whole.draws["labour_force"])
    np.testing.assert_allclose(force.sel(region="north"), whole.draws["labour_force"] / 4)
    assert joined.headline() == whole.headline()


def test_counts_in_thousands_are_said_as_people(survey, made_up_fit):
    table = survey()
    thousands = table.assign(population=table["population"] / 1000, active=table["active"] / 1000)
    thousands.attrs["unit"] = "thousands"
    said, counted = (made_up_fit(each).forecast(5).headline() for each in (thousands, table))
    assert said[0].startswith("Labour force in 2025: 13,")
    assert said[1].split(" is ")[1] == counted[1].split(" is ")[1]


def test_years_between_the_cohort_steps_are_interpolated(rates_only):
    draws = rates_only.with_population(population()).draws.sel(time=2022, sex="male", age=30).isel(draw=100)
    assert draws["labour_force"] / draws["participation_rate"] == pytest.approx(5000 * 1.4)


def test_people_above_the_last_closed_group_are_inactive(survey, as_rates, made_up_fit):
    forecast = made_up_fit(as_rates(survey(ages=range(15, 65, 5), sexes=["total"]))).forecast(5)
    draws = forecast.with_population(population(draws=7)).draws.isel(draw=0, time=-1)
    assert draws["workers_per_older_inactive"] == pytest.approx(float(draws["labour_force"].sum()) / 80_000)


def test_a_join_that_cannot_be_right_is_refused_or_flagged(rates_only, survey, made_up_fit):
    for other, message in [(population(years=[2025]), "same year"), (population(top=60), "65"), (rates_only, "Cohort")]:
        with pytest.raises(bd.InputError, match=message):
            rates_only.with_population(other)
    own = made_up_fit(survey()).forecast(5)
    assert not own.with_population(population(size=200)).notes.warnings
    with pytest.warns(bd.ForecastWarning, match="1,000 times"):
        own.with_population(population(size=200_000))


def test_later_retirement_slides_the_profile_and_leaves_the_young_alone(survey, made_up_fit):
    fit = made_up_fit(survey(wobble=0))
    plain = fit.forecast(10).draws
    later = fit.forecast(10, scenario={"retirement_delay_male": 5, "retirement_by": 2025})
    before, after = plain["participation_rate"], later.draws["participation_rate"]
    np.testing.assert_allclose(after.sel(sex="female"), before.sel(sex="female"))
    np.testing.assert_allclose(after.sel(age=slice(45)), before.sel(age=slice(45)))
    men = {"time": 2025, "sex": "male"}
    np.testing.assert_allclose(after.sel(age=60, **men), before.sel(age=[55, 60], **men).max("age"))
    assert 0.35 < median(later, time=2022, sex="male", age=60) < 0.55
    assert (later.draws["workers_per_older_inactive"] > plain["workers_per_older_inactive"]).all()
    assert "5 years (male) later" in later.headline()[-1]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"retirement_age": 67}, "Unknown scenario setting"),
        ({"retirement_delay": 67}, "from 0 to 10"),
        ({"retirement_delay": "two"}, "must be a number"),
        ({"retirement_by": 2030}, "Give the delay too"),
        ({"retirement_delay": 2, "retirement_by": 10}, "a year after"),
    ],
)
def test_a_mistaken_scenario_is_refused(rates_only, scenario, message):
    with pytest.raises(bd.InputError, match=message):
        rates_only.fit.forecast(5, scenario=scenario)


def test_figures_and_tables(rates_only):
    joined = rates_only.with_population(population())
    figures = joined.figures()
    assert list(figures)[:3] == ["labour-force", "workers-per-older-inactive", "participation-by-age"]
    drawn = figures["participation-by-age"].axes[1].lines[-1].get_ydata()
    np.testing.assert_allclose(drawn, median(joined, time=2030, sex="male"))
    assert len(joined.tables()["Participation in 2030, percent"]) == 22
