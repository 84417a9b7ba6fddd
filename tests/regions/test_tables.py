"""Real tables of regions: sums among the rows, gaps, other ages and changed boundaries."""

import re

import numpy as np
import pandas as pd
import pytest
from worlds.regions import places, simulate

import bayesdemo as bd
from bayesdemo import io
from bayesdemo.errors import Notes
from bayesdemo.regions.data import REST, read_regions

CELL = ["year", "sex", "age"]
NORTH, SOUTH = ["Capital", "High Moor", "Steel Town"], ["Port City", "Sunny Coast"]


def read(table, suppressed_below=None):
    notes = Notes()
    tidy = io.tidy(table.reset_index(drop=True), regions="region")
    counts, whole, provinces = read_regions(tidy, "region", ("exposure", "population"), suppressed_below, notes)
    return counts, whole, provinces, " ".join(notes.remarks), " ".join(notes.warnings)


def summed(table, name, regions=None):
    rows = table if regions is None else table[table["region"].isin(regions)]
    return rows.drop(columns="region").groupby(CELL, as_index=False).sum().assign(region=name)


def assert_whole(whole, table, column, rtol=1e-9):
    np.testing.assert_allclose(whole.groupby("year")[column].sum(), table.groupby("year")[column].sum(), rtol=rtol)


def test_a_clean_table_is_its_own_sum_and_draws_no_note(deaths):
    counts, whole, provinces, remarks, warnings = read(deaths)
    assert (len(counts.regions), provinces, remarks, warnings) == (12, {}, "", "")
    assert_whole(whole, deaths, "deaths")


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_country_and_its_provinces_are_never_counted_twice(deaths, shuffled):
    sums = [summed(deaths, "Ruritania"), summed(deaths, "North", NORTH), summed(deaths, "South", SOUTH)]
    table = pd.concat([*sums, summed(deaths, "Island province", ["Outer Isle"]), deaths])
    counts, whole, provinces, remarks, _ = read(table.sample(frac=1, random_state=0) if shuffled else table)
    assert len(counts.regions) == 12
    assert (sorted(provinces["North"]), sorted(provinces["South"])) == (NORTH, SOUTH)
    assert "Ruritania are the whole" in remarks
    assert_whole(whole, deaths, "deaths")


@pytest.mark.parametrize("by", ["order", "code"])
def test_provinces_are_found_among_more_districts_than_cells(by):
    rng = np.random.default_rng(0)
    table = simulate(places(150, rng), (2020, 2021), rng, settling=3)[[*CELL, "region", "population"]]
    number = table["region"].str.removeprefix("Region ").astype(int) - 1
    table["region"] = [f"{11 + at // 30}{1 + at % 30:03}" for at in number]
    sums = [summed(rows, f"{code}000") for code, rows in table.groupby(table["region"].str[:2])]
    both = pd.concat([*sums, table]).sort_values("region", kind="stable")
    if by == "order":
        both["region"] = "Place " + both["region"].str[::-1]
    counts, whole, provinces, *_ = read(both if by == "order" else both.sample(frac=1, random_state=0))
    assert (len(counts.regions), [len(parts) for parts in provinces.values()]) == (150, [30] * 5)
    assert_whole(whole, table, "population")


def test_a_whole_that_was_rounded_apart_or_holds_people_of_no_region_is_still_the_whole(censuses):
    whole = summed(censuses, "Ruritania").assign(population=lambda rows: (rows["population"] * 1.006).round(-2))
    assert len(read(pd.concat([censuses, whole]))[0].regions) == 12


def test_what_a_total_holds_beyond_the_regions_is_a_region_too(censuses):
    counts, whole, *_ = read(pd.concat([censuses[censuses["region"].isin(NORTH)], summed(censuses, "Total")]))
    assert sorted(counts.regions) == sorted([*NORTH, REST])
    assert_whole(whole, censuses, "population")


def test_regions_that_exceed_their_total_are_refused(censuses):
    with pytest.raises(bd.InputError, match=r"times the rows of Total.*Keep one level"):
        read(pd.concat([censuses.query("region != 'Capital'"), summed(censuses, "Total", NORTH)]))


def test_a_late_start_and_a_lacking_year_leave_no_step_in_the_whole(deaths):
    gone = deaths.eval("(region == 'Port City' and year < 2017) or (region == 'Capital' and year == 2020)")
    counts, whole, _, _, warnings = read(deaths[~gone])
    assert re.search(r"of Capital and Port City in 2013.*In 2020 that is 4\d% of the whole", warnings)
    assert counts.estimated["deaths"].any(axis=-1).sum() == 5
    assert_whole(whole, deaths, "exposure", rtol=0.005)
    assert_whole(whole, deaths, "deaths", rtol=0.02)


def test_a_village_s_rows_of_nobody_may_be_left_out(censuses):
    village = censuses.query("region == 'Outer Isle'").assign(region="Hamlet")
    village["population"] = np.random.default_rng(0).poisson(village["population"] / 25)
    table = pd.concat([censuses, village])
    counts, _, _, remarks, _ = read(table.query("population > 0"))
    assert "taken as none" in remarks
    assert counts.sizes[:, -1].sum() == village["population"].sum()


@pytest.mark.parametrize("shown_as", ["<5", np.nan])
def test_suppressed_deaths_are_small_and_not_missing(deaths, shown_as):
    table = deaths.assign(deaths=deaths["deaths"].astype(int).astype(object).where(deaths["deaths"] >= 5, shown_as))
    counts, _, _, remarks, _ = read(table)
    assert "below 5" in remarks
    assert counts.figures["deaths"][counts.withheld["deaths"]].max() <= 4
    for region in ("College Village", "High Moor"):
        filled = counts.figures["deaths"][:, list(counts.regions).index(region)].sum()
        assert filled == pytest.approx(deaths.query("region == @region")["deaths"].sum(), rel=0.06)


def test_a_region_s_coarser_ages_become_everyone_s(deaths):
    coarse = deaths.query("region == 'New Town'").assign(age=lambda rows: rows["age"].clip(upper=80))
    table = pd.concat([deaths.query("region != 'New Town'"), summed(coarse, "New Town")])
    counts, whole, _, remarks, _ = read(table)
    assert counts.ages.max() == 80
    assert "starts at 85 in New Town" in remarks
    assert_whole(whole, deaths, "deaths")


@pytest.mark.parametrize("name", ["Twin Towns", "Steel Town"])
def test_a_merger_is_carried_back(deaths, name):
    merged = deaths.eval("region in ['Steel Town', 'New Town'] and year >= 2018")
    counts, whole, _, remarks, warnings = read(pd.concat([deaths[~merged], summed(deaths[merged], name)]))
    assert (len(counts.regions), warnings) == (11, "")
    assert f"New Town and Steel Town became {name} in 2018" in remarks
    both = deaths.query("region in ['Steel Town', 'New Town']").groupby("year")["deaths"].sum()
    np.testing.assert_allclose(counts.figures["deaths"][:, list(counts.regions).index(name)].sum(axis=-1), both)
    assert_whole(whole, deaths, "exposure")


def test_a_split_is_named_and_counts_nobody_twice(deaths):
    joined = deaths.eval("region in ['Steel Town', 'New Town'] and year < 2018")
    counts, whole, _, _, warnings = read(pd.concat([deaths[~joined], summed(deaths[joined], "Old County")]))
    assert len(counts.regions) == 12
    assert "Old County became New Town and Steel Town" in warnings
    assert_whole(whole, deaths, "deaths")


def test_a_region_that_ends_is_named(deaths):
    with pytest.raises(bd.InputError, match=r"Spa Valley end by 2015.*--until 2015"):
        read(deaths.query("region != 'Spa Valley' or year <= 2015"))
    assert "no figures for Spa Valley in 2024" in read(deaths.query("region != 'Spa Valley' or year <= 2023"))[4]


def test_what_cannot_be_fitted_as_regions_says_what_to_do(deaths):
    with pytest.raises(bd.InputError, match="one region"):
        read(deaths.query("region == 'Capital'"))
    with pytest.raises(bd.InputError, match="column of codes"):
        read(deaths.replace({"region": {"New Town": "Capital"}}))
    with pytest.raises(bd.InputError, match="--by in place of --regions"):
        read(deaths.assign(death_rate=deaths["deaths"] / deaths["exposure"]).drop(columns=["deaths", "exposure"]))
    with pytest.raises(bd.InputError, match="mortality, fertility, cohort"):
        bd.Labour().fit(deaths, regions="region")
