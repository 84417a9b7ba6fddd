import numpy as np
import pandas as pd
import pytest

import bayesdemo as bd
from bayesdemo.labour.changes import Record, anchors


def observe(table, **options):
    _, observed, notes = bd.Labour().observe(table, **options)
    return observed, " ".join(notes.remarks + notes.warnings)


def test_counts_proportions_and_percentages_are_read_alike(survey, as_rates):
    table = survey()
    proportions = as_rates(table)
    percent = proportions.assign(participation_rate=100 * proportions["participation_rate"])
    before = percent.copy()
    for other in (proportions, percent, table.sample(frac=1, random_state=0)):
        np.testing.assert_allclose(observe(other)[0]["participation_rate"], observe(table)[0]["participation_rate"])
    assert "percentages" in observe(percent)[1]
    pd.testing.assert_frame_equal(percent, before)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(active=t["active"].mask(t.index == 7, 5000)), "more active people than people"),
        (lambda t: t.assign(active=t["active"].mask(t.index == 7, -1)), "negative"),
        (lambda t: t.assign(active=t["active"] / 1000), "same unit"),
        (lambda t: t.drop(columns="active"), "active"),
        (lambda t: t[t["age"] == 30], "two age groups"),
        (lambda t: t[(t["age"] != 30) | (t["sex"] == "male")], "female 30–34"),
        (lambda t: t.assign(year=t["year"].astype(str) + "-Q" + (t["year"] % 4 + 1).astype(str)), "annual averages"),
    ],
)
def test_bad_counts_are_refused(survey, spoil, message):
    with pytest.raises(bd.InputError, match=message):
        observe(spoil(survey()))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rates, years: rates.mask(rates.index == 7, 1.2), "out of range"),
        (lambda rates, years: rates.mask(rates.index == 7, 45), "out of range"),
        (lambda rates, years: 150 * rates, "out of range"),
        (lambda rates, years: rates.mask(years < 2019, 100 * rates), "look like proportions"),
    ],
)
def test_bad_rates_are_refused(survey, as_rates, spoil, message):
    table = as_rates(survey())
    with pytest.raises(bd.InputError, match=message):
        observe(table.assign(participation_rate=spoil(table["participation_rate"], table["year"])))


def test_rates_that_contradict_the_counts_are_reported(survey):
    observed, said = observe(survey(wobble=0).assign(participation_rate=0.5))
    assert "The counts were used" in said
    assert observed["participation_rate"].sel(time=2020, sex="male", age=20) == pytest.approx(0.6)


def test_children_count_in_the_population_only(survey):
    table = survey(ages=range(0, 70, 5))
    observed, _ = observe(table.assign(active=table["active"].where(table["age"] >= 15, 0)))
    assert (observed["age"][0], observed["group"][0]) == (15, 0)


@pytest.mark.parametrize(("last", "width"), [(55, 5), (65, np.inf)])
def test_an_unlabelled_last_group_is_open_only_at_a_usual_age(survey, as_rates, last, width):
    observed, said = observe(as_rates(survey(ages=range(15, last + 1, 5))))
    assert observed["age_width"][-1] == width
    assert "last age group was taken to be" in said


def test_anchors_lie_about_five_years_apart_and_avoid_incomplete_years():
    years = np.arange(2008, 2021)
    assert years[anchors(years)].tolist() == [2010, 2015, 2020]
    assert years[anchors(years, 0.5 * (years == 2015))].tolist() == [2009, 2014, 2020]
    assert anchors(np.array([1956, 1965, 1975, 1992])) == [0, 1, 2, 3]


def test_interpolated_years_do_not_pass_for_a_calm_labour_market(survey):
    table = survey(years=range(2010, 2021))
    table["active"] = table["active"].mask(table["year"].between(2011, 2014))
    table["active"] = table.groupby(["sex", "age"])["active"].transform(pd.Series.interpolate)
    observed, said = observe(table)
    assert Record.of(observed).departures().years.tolist() == [2016, 2017, 2018, 2019]
    assert "as if interpolated" in said


def test_only_recent_decades_are_learned_from(survey):
    observed, said = observe(survey(years=range(1960, 2021, 5)))
    assert Record.of(observed).changes().years.tolist() == [2000, 2005, 2010, 2015, 2020]
    assert "last 25 years" in said


def test_a_break_in_the_series_is_named_and_is_no_trend(survey):
    table = survey(wobble=0.005)
    observed, said = observe(table.assign(active=table["active"].mask(table["year"] < 2018, 0.88 * table["active"])))
    assert "breaks in 2018" in said
    assert np.abs(Record.of(observed).changes().change[-1]).max() < 3
    assert not bd.Labour().observe(table)[2].warnings


def test_a_rise_that_goes_on_for_years_is_no_break(survey):
    table = survey(wobble=0.005)
    observed, said = observe(table.assign(active=table["active"] * 0.975 ** (2020 - table["year"])))
    assert "breaks" not in said
    assert Record.of(observed).changes().change[-1].min() > 0


@pytest.mark.parametrize(("years", "share"), [([2020], 0.5), ([2019, 2020], 0)])
def test_last_years_that_are_not_fully_reported_are_left_out(survey, years, share):
    table = survey()
    observed, said = observe(
        table.assign(active=table["active"].mask(table["year"].isin(years), share * table["active"]))
    )
    assert "incomplete" in said
    assert Record.of(observed).years[-1] == years[0] - 1


def test_a_jump_in_the_population_is_named_and_not_repeated(survey, made_up_fit, calm):
    table = survey(wobble=0)
    table.loc[table["year"] >= 2018, ["population", "active"]] *= 1.2
    fit = made_up_fit(table, **calm)
    assert "jumps by +20% in 2018" in fit.notes.warnings[0]
    assert fit.forecast(10).draws["labour_force"].sel(time=2030, sex="male", age=30).median() == pytest.approx(
        1020, rel=0.02
    )
