"""Data that are already in pandas."""

import pickle

import numpy as np
import pandas as pd
import pytest

from bayesdemo import io
from bayesdemo.errors import InputError

MONTHS = pd.date_range("2003-01-01", periods=4, freq="MS")
LABELS = ["2003-01", "2003-02", "2003-03", "2003-04"]
QUARTERS = ["2003-Q1", "2003-Q2", "2003-Q3", "2003-Q4"]
YEARS = [2003, 2004, 2005, 2006]


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (MONTHS, LABELS),
        (MONTHS + pd.offsets.MonthEnd(), LABELS),
        (MONTHS.tz_localize("Asia/Tokyo"), LABELS),
        (MONTHS.to_period("M").rename("when"), LABELS),
        (pd.Index(MONTHS.date), LABELS),
        (pd.Index(LABELS), LABELS),
        (pd.MultiIndex.from_product([[2003], [1, 2, 3, 4]], names=["year", "month"]), LABELS),
        (pd.period_range("2003Q1", periods=4, freq="Q"), QUARTERS),
        (pd.date_range("2003-01-01", periods=4, freq="QE"), QUARTERS),
        (pd.date_range("2003-01-01", periods=4, freq="YE"), YEARS),
        (pd.period_range("2003", periods=4, freq="Y"), YEARS),
        (pd.RangeIndex(2003, 2007), YEARS),
        (pd.Index(YEARS, dtype=float), YEARS),
    ],
)
def test_any_ordinary_time_index(index, periods, rows):
    series = pd.Series([1, 2, 3, 4], index)
    assert rows(io.tidy(series))[1:] == list(zip(periods, [1, 2, 3, 4], strict=True))
    assert list(io.tidy(series))[1] == "value"
    assert rows(io.tidy(series.to_frame("visits"))) == rows(io.tidy(series.rename("visits")))


def test_row_numbers_left_by_a_filter_are_not_years():
    frame = pd.DataFrame({"age": [0, 1], "mx": [0.1, 0.2]}, index=[1999, 2000])
    assert list(io.tidy(frame)) == ["age", "mx"]


def test_the_data_are_never_modified(sample):
    sample = sample.rename(columns=str.upper).iloc[::-1]
    before = sample.copy(deep=True)
    table = io.tidy(sample)
    table.iloc[0, -1] = -1.0
    pd.testing.assert_frame_equal(sample, before)
    assert sample.attrs == {}


def test_pandas_own_types(rows):
    frame = pd.DataFrame(
        {
            "year": pd.array([2001, 2001], dtype="Int16"),
            "sex": pd.Categorical(["F", "F"]),
            "age": pd.cut([2, 7], [0, 5, np.inf], right=False),
            "deaths": pd.array([3, None], dtype="Int64"),
            "exposure": ["1 200", 13.5],
        }
    )
    assert rows(io.tidy(frame))[1:] == [(2001, "female", 0, 5, 3, 1200), (2001, "female", 5, np.inf, None, 13.5)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"year": [2001, 2002], "births": [1, np.inf]}, index=[7, 8]), "row 8, column 'births'"),
        (pd.Series(1.0, pd.date_range("2001-01-01", periods=40)), "not days or weeks"),
        (pd.DataFrame({"year": [2001, None], "births": [1, 2]}), "row 1, column 'year'"),
        (pd.DataFrame({"year": [], "births": []}), "is empty"),
        ([1, 2, 3], "not list"),
    ],
)
def test_frames_meet_the_same_checks(data, message):
    with pytest.raises(InputError, match=message):
        io.tidy(data)


def test_a_tidy_table_stays_as_it_is(sample, read, rows):
    table = read(sample.to_csv(index=False, sep=";"))
    assert io.tidy(table).attrs == table.attrs
    assert rows(io.tidy(table)) == rows(io.tidy(table.reset_index(drop=True))) == rows(table)


def test_a_tidy_table_that_was_changed_is_checked_again(mortality):
    table = io.tidy(mortality)
    assert set(io.tidy(table.assign(sex=table["sex"].str[0]))["sex"]) == {"female", "male"}
    with pytest.raises(InputError, match="not a number"):
        io.tidy(table.assign(deaths=np.inf))


def test_a_cell_is_traced_through_joins_groups_and_pickles(write):
    deaths = write("Deaths\n\ncountry,age,2019,2020\nA,0,1,2\nB,0,3,4\nB,1,5,-6\n", "d.csv")
    risk = write("country,year,age,Exposures\nB,2020,1,-9\nB,2020,0,8\n", "e.csv")
    group = dict(list(io.read(deaths, risk, by="country").groupby("country")))["B"]
    table = io.tidy(pickle.loads(pickle.dumps(group[group["year"] > 2019])))
    with pytest.raises(InputError) as error:
        io.refuse_rows(table, table["deaths"] < 0, "deaths", "deaths are negative", "Correct it.")
    assert str(error.value) == "d.csv, row 6, column '2020': deaths are negative (2020, age 1: -6). Correct it."
    with pytest.raises(InputError, match=r"^e\.csv, row 2, column 'Exposures'"):
        io.refuse_rows(table, table["exposure"] < 0, "exposure", "is negative", "Correct it.")
    chosen = io.tidy(table, where={"age": 1})
    with pytest.raises(InputError, match=r"^d\.csv, row 6"):
        io.refuse_rows(chosen, [True], "deaths", "is negative", "Correct it.")


def test_a_renumbered_table_is_not_traced_to_the_wrong_rows(read):
    table = read("year,births\n2001,5\n2002,-6\n").iloc[1:].reset_index(drop=True)
    with pytest.raises(InputError, match=r"^The table, row 0.*\(2002: -6\)"):
        io.refuse_rows(table, [True], "births", "is negative", "Correct it.")


def test_require_names_what_was_found(read):
    table = read("year,mx,Surmad\n2001,0.1,5\n")
    io.require(table, "time", "death_rate", purpose="a test")
    with pytest.raises(InputError, match=r"data\.csv has no column for deaths.*year, mx, Surmad.*--column deaths="):
        io.require(table, "deaths", purpose="a test")


def test_month_starts_moved_to_another_time_zone_are_refused():
    months = pd.date_range("2001-01-01", periods=3, freq="MS", tz="Europe/Sofia").tz_convert("UTC")
    with pytest.raises(InputError, match="another time zone"):
        io.tidy(pd.Series([1, 2, 3], months))


def test_unnamed_levels_of_years_and_months():
    series = pd.Series(range(24), pd.MultiIndex.from_product([[2001, 2002], range(1, 13)]))
    assert io.tidy(series).time.tolist()[11:13] == ["2001-12", "2002-01"]


def test_intervals_of_dates():
    months = pd.interval_range(pd.Timestamp("2001"), periods=2, freq="MS")
    assert io.tidy(pd.Series([1, 2], months)).time.tolist() == ["2001-01", "2001-02"]


def test_ages_cut_closed_on_the_right_are_refused():
    with pytest.raises(InputError, match="right=False"):
        io.tidy(pd.DataFrame({"age": pd.cut([17, 22], [14, 19, 24]), "deaths": [1, 2]}))


@pytest.mark.parametrize("change", [{"age": 999}, {"year": 19}])
def test_keys_edited_after_reading_are_checked_again(change, read):
    with pytest.raises(InputError, match="is not a"):
        io.tidy(read("year,age,deaths\n2001,0,5\n2001,1,6\n").assign(**change))


def test_rows_added_after_reading_are_not_blamed_on_the_file(read):
    table = read("year,births\n2001,5\n2002,6\n")
    joined = pd.concat([table, table.assign(year=[2003, 2004], births=[-1.0, 7.0])])
    table.loc[2] = pd.Series({"year": 2003, "births": -1})
    for edited in map(io.tidy, (joined, table.astype({"year": int}))):
        with pytest.raises(InputError, match=r"^The table, row 2,"):
            io.refuse_rows(edited, edited.births < 0, "births", "it is negative", "Correct it.")


def test_a_new_column_brings_no_record_numbers(read):
    assert list(io.tidy(read("year,births\n2001,5\n2002,6\n").assign(deaths=3))) == ["year", "births", "deaths"]
