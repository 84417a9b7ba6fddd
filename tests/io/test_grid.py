"""From a tidy table to arrays."""

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

from bayesdemo import io
from bayesdemo.errors import InputError, Notes


@pytest.fixture
def grid(read):
    def grid(text, *dims, **options):
        table, notes = read(text, **options), Notes()
        arrays = io.to_grid(table, io.value_columns(table), dims, notes)
        return arrays.assign_attrs(notes=" ".join(table.attrs["notes"] + notes.remarks), warnings=notes.warnings)

    return grid


def test_every_cell_lands_in_its_place(mortality):
    arrays = io.to_grid(io.tidy(mortality.iloc[::-1]), ["deaths"], ["time", "sex", "age"], Notes())
    assert_array_equal(arrays["deaths"].values.ravel(), mortality["deaths"])
    assert list(arrays["sex"].values) == ["female", "male"]
    assert_array_equal(arrays["age_width"], [1, 4, 5, 5, nan])


def test_gaps_are_missing_values_and_order_is_irrelevant(grid):
    months = grid("time,births\n2004-02,3\n2003-11,1\n2003-12,2\n", "time")
    assert list(months["time"].values) == ["2003-11", "2003-12", "2004-01", "2004-02"]
    assert_array_equal(months["births"], [1, 2, nan, 3])
    years = grid("year,births\n1965,3\n1950,1\n1951,\n1955,2\n1970,\n", "time")
    assert (list(years["time"].values), years.attrs["step"]) == ([1950, 1955, 1960, 1965], 5)
    assert "no figures after 1965" in years.attrs["notes"]


def test_ages_have_their_widths_and_totals_are_not_counted_twice(grid):
    text = "age,deaths\nTotal,15\nY_LT1,1\n1-4,2\n5 to 9,3\n0-9,6\n10-84,4\nY_GE10,9\nY_GE85,5\n"
    arrays = grid(text, "sex", "age")
    assert_array_equal(arrays["age"], [0, 1, 5, 10, 85])
    assert_array_equal(arrays["age_width"], [1, 4, 5, 75, inf])
    assert arrays["deaths"].sel(sex="total").sum() == 15
    assert "0-9, 10+" in arrays.attrs["notes"]


def test_a_wide_group_is_kept_only_where_a_few_narrow_ones_leave_people_out(grid):
    text = "age,active\n15+,99\n15-64,90\n55-59,1\n60-64,2\n65-69,3\n70-74,4\n65+,9\n50-54,5\n45-49,6\n"
    assert_array_equal(grid(text, "age")["active"], [6, 5, 1, 2, 9])
    assert_array_equal(grid(text, "age", where={"age": "15-64"})["active"], [90])


CHANGING = "year,age,{}\n2001,0-79,10\n2001,80+,5\n2002,0-79,11\n2002,80-84,4\n2002,85+,{}\n"


def test_counts_are_pooled_where_the_open_age_changes(grid):
    assert_array_equal(grid(CHANGING.format("deaths", 2), "time", "age")["deaths"], [[10, 5], [11, 6]])
    assert_array_equal(grid(CHANGING.format("deaths", ""), "time", "age")["deaths"], [[10, 5], [11, nan]])
    with pytest.raises(InputError, match=r"rows 5, 6.*only counts can be added up"):
        grid(CHANGING.format("mx", 2), "time", "age")


def test_unlabelled_groups_in_one_year_are_not_taken_for_single_ages(grid):
    grouped = "".join(f"2001,{age},5\n" for age in range(0, 25, 5))
    single = "".join(f"2002,{age},1\n" for age in range(21))
    assert_array_equal(grid("year,age,deaths\n" + grouped + single, "time", "age")["deaths"], [[5] * 5, [5] * 4 + [1]])


def test_a_skipped_age_is_missing(grid):
    assert_array_equal(grid("age,deaths\n0-4,1\n5-9,2\n15+,4\n", "age")["deaths"], [1, 2, nan, 4])
    assert_array_equal(grid("age,deaths\n0,1\n1,1\n2,1\n4,1\n5,1\n", "age")["deaths"], [1, 1, 1, nan, 1, 1])


def test_both_sexes_together_are_never_added_to_each(grid):
    text = "year,Female,Male,Total\n2001,1,2,3\n"
    assert_array_equal(grid(text, "time", "sex")["value"], [[1, 2]])
    assert_array_equal(grid(text, "time")["value"], [3])
    with pytest.raises(InputError, match="--by sex"):
        grid("year,Female,Male\n2001,1,2\n", "time")


def test_a_repeated_row_is_counted_once(grid):
    arrays = grid("year,births\n2001,5\n2002,6\n2001,5\n2002,\n", "time")
    assert_array_equal(arrays["births"], [5, 6])
    assert "2 rows repeated" in arrays.attrs["notes"]


def test_the_same_period_with_different_values(grid):
    with pytest.raises(InputError, match=r"data\.csv, rows 2, 4, column 'births'.*2001.*--by or --where"):
        grid("year,births\n2001,5\n2002,6\n2001,7\n", "time")
    with pytest.raises(InputError, match=r"--by kind.*--where kind=urban"):
        grid("kind,year,births\nurban,2001,5\nrural,2001,7\n", "time")


def test_several_places_even_in_different_periods(grid):
    text = "Country Name,year,births\nUtopia,2001,5\nUtopia,2002,6\nErewhon,2003,7\n"
    with pytest.raises(InputError, match=r'rows 2, 4.*--by "Country Name".*--where "Country Name=Utopia"'):
        grid(text, "time")
    assert_array_equal(grid(text, "time", where={"country": "utopia"})["births"], [5, 6])


def test_an_unknown_label_that_changes_over_time_is_a_warning_but_a_flag_is_not(grid):
    lines = "".join(f"{'ab'[year > 2003]},{year},5\n" for year in range(2001, 2007))
    assert "'socken' changes over time" in grid("socken,year,births\n" + lines, "time").attrs["warnings"][0]
    assert not grid("flag,year,births\n" + lines, "time").attrs["warnings"]


def test_no_figures_at_all(grid):
    with pytest.raises(InputError, match="no figures for births"):
        grid("country,year,births\nA,2001,\nB,2001,5\n", "time", where={"country": "A"})


def test_zeros_stay_zeros(grid):
    assert not np.isnan(grid("age,deaths,exposure\n0,0,10\n1,0,0\n", "age").to_dataarray()).any()
