"""Joint fits of the made-up regions."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from processes import assert_arviz_works, assert_one_process

import bayesdemo as bd
from bayesdemo.core.registry import regional

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemo.ForecastWarning")
DRAWS = 100


@pytest.fixture(scope="module")
def people(censuses):
    return bd.Cohort().fit(censuses, regions="region", draws=DRAWS).forecast(6)


@pytest.fixture(scope="module")
def mortality(deaths):
    return bd.Mortality().fit(deaths, regions="region", draws=DRAWS).forecast(10)


@pytest.fixture(scope="module")
def fertility(made_up):
    return bd.Fertility().fit(made_up, regions="region", draws=DRAWS).forecast(10)


def width(draws):
    return float(np.subtract(*np.quantile(draws, [0.9, 0.1])))


@pytest.mark.parametrize(
    ("name", "scenario"), [("people", {"tfr": 1.2}), ("mortality", {"death_rate_factor": 0.8}), ("fertility", None)]
)
def test_it_is_one_process_that_arviz_reads_and_a_file_keeps(request, name, scenario, tmp_path):
    forecast = request.getfixturevalue(name)
    assert_one_process(forecast.fit, 2, scenario, draws=2)
    assert_arviz_works(forecast.fit)
    forecast.fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(again.forecast(1).draws, forecast.fit.forecast(1).draws)
    assert forecast.summary().columns[0] == "region"


def test_people_and_flows_add_up_and_the_accounts_close_on_every_draw(people):
    draws = people.draws.astype(float)
    for name in ("population", "births", "deaths", "net_migration"):
        np.testing.assert_allclose(draws[name][:, :, 1:].sum("region"), draws[name].sel(region="total"), 1e-5, 1)
    change = draws["population"].sum("age").diff("time")
    np.testing.assert_allclose(change, (draws["births"] - draws["deaths"] + draws["net_migration"])[:, 1:], atol=1)
    assert (draws["population"] >= 0).all()


def test_events_add_up_on_every_draw(mortality, deaths):
    exposure = deaths.query("year == 2024").set_index(["region", "sex", "age"])["exposure"].to_xarray()
    for name in ("death_rate", "force_of_mortality"):
        rates = mortality.draws[name]
        np.testing.assert_allclose(
            (rates * exposure).sum("region"), rates.sel(region="total") * exposure.sum("region"), 1e-5
        )
    whole = mortality.group(mortality.regions)["life_expectancy"]
    np.testing.assert_allclose(whole, mortality.draws["life_expectancy"].sel(region="total"), rtol=1e-5)


def test_the_whole_is_as_uncertain_as_it_is_alone(people, censuses):
    alone = bd.Cohort().fit(censuses.groupby(["year", "sex", "age"], as_index=False)["population"].sum(), draws=DRAWS)
    together, apart = (each.series("population")[0].isel(time=1) for each in (people, alone.forecast(2)))
    assert 0.75 < width(together) / width(apart) < 1.33


def test_a_place_keeps_its_character(people, mortality, fertility):
    last = people.draws.isel(time=-1).median("draw")
    shares = last["population"].sum("sex") / last["population"].sum(["sex", "age"])
    assert shares.sel(region="University Town", age=20) > 1.25 * shares.sel(region="total", age=20)
    assert last["old_age_dependency"].sel(region="Sunny Coast") > 1.25 * last["old_age_dependency"].sel(region="total")
    assert mortality.exceeds("Commuter Belt", "Steel Town").min() > 0.98
    assert fertility.exceeds(["Commuter Belt", "Farm Plain"], "University Town").min() > 0.98
    assert fertility.exceeds("Capital", "Steel Town", "mean_age_at_birth").min() > 0.98


def test_regions_do_not_drift_apart_without_limit(fertility):
    rates = np.log(fertility.fit.forecast(160).draws["underlying_fertility_rate"].sel(age=30))
    apart = rates.sel(region="Capital") - rates.sel(region="Steel Town")
    assert width(apart[:, -1]) < 1.3 * width(apart[:, 79])


def test_a_village_is_drawn_toward_the_whole_and_is_less_certain(mortality):
    expectancy = mortality.ranks()
    spans = expectancy["upper_80"] - expectancy["lower_80"]
    assert spans["Outer Isle"] > 1.2 * spans["Capital"]
    assert expectancy["median"].min() < expectancy["median"]["Outer Isle"] < expectancy["median"].max()
    assert expectancy.index[-1] == "Steel Town"
    assert expectancy["chance_highest"].sum() == pytest.approx(1)
    assert (expectancy["best_rank_95"] <= expectancy["rank"]).all()


def test_a_group_is_added_up_draw_by_draw(people):
    names = ["Sunny Coast", "Spa Valley"]
    group, parts = people.group(names), people.draws["population"].sel(region=names).sum("region")
    np.testing.assert_allclose(group["population"], parts, rtol=1e-5)
    old, working = (parts.sel(age=ages).sum(["sex", "age"]) for ages in (slice(65, None), slice(15, 60)))
    np.testing.assert_allclose(group["old_age_dependency"], old / working, rtol=1e-5)
    with pytest.raises(bd.InputError, match="Did you mean 'Spa Valley'"):
        people.group(["Spa Vally"])


def test_a_scenario_reaches_every_region(mortality):
    stressed = mortality.fit.forecast(10, scenario={"death_rate_factor": 0.8})
    np.testing.assert_allclose(stressed.draws["force_of_mortality"] / mortality.draws["force_of_mortality"], 0.8, 1e-4)


def test_a_labour_forecast_joins_the_regions(people):
    labour = bd.Labour().fit(bd.example("bulgaria-labour"), draws=DRAWS).forecast(to=2054).with_population(people)
    force = labour.draws["labour_force"]
    np.testing.assert_allclose(force.drop_sel(region="total").sum("region"), force.sel(region="total"), rtol=1e-4)


def test_regional_births_and_deaths_are_used_where_they_are_given(people, made_up):
    model, fit = regional(bd.Cohort(), "region"), people.fit
    observed = model.observe(made_up.drop(columns="exposure"))[1]
    regions = model.of_regions(observed)["departure"].mean("step")
    fertility, mortality = regions.isel(mode=-2), regions.isel(mode=-1)
    assert float(mortality.sel(region="Steel Town")) == pytest.approx(np.log(1.25), abs=0.1)
    assert fertility.sel(region="Commuter Belt") > 0.1 > -0.1 > fertility.sel(region="University Town")
    born = model.history(observed)["births"].sel(region="Capital", time=2024).sum()
    assert float(born) == pytest.approx(made_up.query("region == 'Capital' and year == 2023")["births"].sum())
    assert "what part of their growth is migration is an estimate" in " ".join(fit.notes.remarks)


def test_a_jump_in_one_region_is_named_and_left_out(made_up):
    table = made_up[["year", "region", "sex", "age", "population"]].copy()
    table.loc[table.eval("region == 'New Town' and year >= 2015"), "population"] *= 1.2
    model = regional(bd.Cohort(), "region")
    _, observed, notes = model.observe(table)
    assert "jumps in New Town (+1" in " ".join(notes.remarks)
    assert model.of_regions(observed)["departure"].sel(region="New Town", step=2015).isnull().all()


def test_the_regions_priors_can_be_set(mortality, deaths):
    model = regional(bd.Mortality(), "region", {"regional_level_spread": "LogNormal(0.001, 0.001)"})
    assert list(model.with_options(window=20).changed_priors) == ["regional_level_spread"]
    graph = model.build(mortality.fit.observed)
    assert graph["regional_level_spread"].eval(mode="FAST_COMPILE") == pytest.approx(0.001, rel=0.01)
    assert replace(mortality.fit, model=model).model.options["regions"] == "region"
