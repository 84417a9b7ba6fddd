"""Every reading is checked against the file's own totals, keys and order."""

import pandas as pd
import pytest

from bayesdemo import io
from bayesdemo.errors import InputError
from bayesdemo.io.table import assembly

MONTHS = "".join(f"2020,{month},100\n" for month in range(1, 13))
FAULTS = {
    "ages": ("age,deaths\n0-4,500\n5+,600\nTotal,1500\n", r"row 4, column 'deaths'.*its ages \(1500 against 1100\)"),
    "some ages": ("age,births\n15-19,500\n20-24,600\nTotal,900\n", "900 against 1100"),
    "subtotal": ("age,deaths\n0-4,500\n5-9,600\n0-9,1500\n10+,900\n", "row 4.*1500 against 1100"),
    "sexes": (
        "year,Deaths female,Deaths male,Deaths total\n2020,500,600,1500\n",
        "row 2, column 'Deaths total'.*sexes",
    ),
    "months": (f"year,month,births\n{MONTHS}2020,Total,1500\n", "row 14.*1500 against 1200"),
    "year among months": ("time,births\n2020-01,500\n2020-02,600\n2020,700\n", "row 4.*700 against 1100"),
    "years": ("year,births\n2020,500\n2021,600\nTotal,1500\n", "row 4.*1500 against 1100"),
    "unnamed": ("year,Female,Male,Total\n2019,500,500,1000\n2020,500,600,1500\n2021,5,6,11\n", "row 3.*1500"),
    "sections": ("age,deaths\nMen\n0+,500\nWomen\n0+,600\nBoth sexes\n0+,1500\n", "row 7.*1500 against 1100"),
    "places": ("region,2019,2020\nTotal,1100,1500\nA,500,500\nB,600,600\n", "row 2, column '2020'.*by region"),
    "two values": ("year,births\n2001,5\n2002,6\n2001,7\n", "rows 2, 4.*different values"),
    "overlap": ("age,mx\n0-4,0.1\n5-9,0.2\n8-14,0.3\n15+,0.4\n", "row 3.*5-9 overlap 8-14"),
    "slip": ("year,births\n2001,1\n2002,2\n2030,3\n2004,4\n2005,5\n2006,6\n", "row 4.*'2030' is out of order"),
    "two years": ("Year of occurrence,Year of registration,deaths\n2001,2002,5\n2002,2002,6\n", "could be in"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_reading_that_fails_is_refused_unless_it_is_wanted_anyway(fault, read):
    text, message = FAULTS[fault]
    with pytest.raises(InputError, match=message + ".*--read-anyway"):
        read(text)
    table = read(text, read_anyway=True)
    assert pd.Series(io.notes_of(io.tidy(table)).warnings).str.contains(message).any()


@pytest.mark.parametrize(
    "text",
    [
        "age,deaths\n0-4,500\n5+,600\nUnknown,400\nTotal,1500\n",
        "age,deaths\n0-4,500\n5+,600\nUnknown,400\nTotal,1100\n",
        "age,births\n15-19,500\n20-24,600\nTotal,5000\n",
        "age,deaths\n0-4,500\n5-9,Suppressed\n10+,600\nTotal,1500\n",
        "age,deaths\n0,500\n65,600\n85,700\nTotal,50000\n",
        "age,population\n0-4,500\n5-9,600\n10+,900\n8+,1100\n",
        "region,year,births\nTotal,2020,1100\nNorth,2020,1100\nA,2020,500\nB,2020,600\n",
        "year,sex,ex\n2020,female,80\n2020,male,75\n2020,total,77.5\n",
        "year,Female,Male,Total\n2020,8.1,9.5,8.8\n2021,8.2,9.4,8.8\n",
        "time,population\n2020-01,500\n2020-02,600\n2020,550\n",
        "year,sex,net_migration\n2020,female,-500\n2020,total,-100\n",
        "year,births\n2001,1\n2003,3\n2002,2\n2004,4\n2005,5\n2050,6\n",
    ],
)
def test_totals_that_need_not_be_sums_draw_no_word(text, read, notes):
    table = read(text)
    assert "warnings" not in table.attrs
    assert "differ" not in notes(table)


def test_a_small_gap_draws_only_a_note(read, notes):
    table = read("age,deaths\n0-4,501\n5+,600\nTotal,1120\n")
    assert "1120 against 1101 (data.csv, row 4" in notes(table)
    assert "warnings" not in table.attrs


def test_one_slip_among_many_totals_is_a_warning(read):
    lines = [f"{year},500,600,{1500 if year == 1950 else 1100}\n" for year in range(1900, 2000)]
    [warning] = read("Deaths\nyear,Female,Male,Total\n" + "".join(lines)).attrs["warnings"]
    assert "row 53" in warning


def test_a_dataframe_that_fails_draws_a_warning():
    frame = pd.DataFrame({"year": 2020, "sex": ["female", "male", "total"], "deaths": [500, 600, 1500]})
    assert "1500 against 1100" in io.tidy(frame).attrs["warnings"][0]


def test_a_figure_that_any_step_loses_is_missed(read, monkeypatch):
    monkeypatch.setattr(assembly, "settle_ages", lambda records, _: records.take([0, 2]))
    with pytest.raises(InputError, match="row 3, column 'births': 1 figure found no place"):
        read("year,births\n2001,5\n2002,6\n2003,7\n")


def test_figures_outside_the_table_are_noted(read, notes):
    assert "lay outside the table in data.csv: 1." in notes(
        read("Sums,11,15\n\nyear,births,deaths\n2001,5,7\n2002,6,8\n")
    )


def test_an_unknown_label_is_a_total_only_if_the_others_add_up_to_it(read):
    assert list(read("age,deaths\nKokku,1100\n0,500\n1,600\n")["age"]) == [0, 1]
    with pytest.raises(InputError, match="'Kokku' is not an age"):
        read("age,deaths\nKokku,1090\n0,500\n1,600\n")


def test_a_code_that_tells_rows_apart_is_no_second_value(read, notes):
    assert "--by dept" in notes(read("year,dept,births\n2001,1,5\n2001,2,7\n"))
