"""Habits of statistical offices' exports, each on a few made-up figures."""

import pytest

from bayesdemo import io
from bayesdemo.errors import InputError, Notes


def test_a_merged_date_spreads_under_the_name_of_its_row(read, rows):
    table = read("""
        Bevölkerung;;;;
        ;Stichtag;;;
        ;31.12.2019;;31.12.2020;
        ;männlich;weiblich;männlich;weiblich
        unter 1 Jahr;11;12;13;14
        1 Jahr und mehr;21;22;23;24
    """)
    assert rows(table[table.age == 0], "year", "sex", "population") == [
        (2019, "female", 12),
        (2019, "male", 11),
        (2020, "female", 14),
        (2020, "male", 13),
    ]


def test_codes_beside_their_labels(read, rows):
    table = read("""
        SEX,Sex,AGE,Age,TIME_PERIOD,Time period,OBS_VALUE,Observation value,Unit,Unit multiplier
        WMN,Women,1519,15 to 19,2020,,7.5,,Persons,Thousands
        MEN,Men,2024,20 to 24,2020,,8.5,,Persons,Thousands
    """)
    assert rows(table, "year", "sex", "age", "value") == [(2020, "female", 15, 7.5), (2020, "male", 20, 8.5)]
    assert (io.value_columns(table), table.attrs["unit"]) == (["value"], "thousands")


def test_numeric_codes_left_of_the_value_are_labels(read):
    table = read("REF_DATE,COORDINATE,VALUE\n2001,1.1,50\n2002,1.1,60\n")
    assert io.value_columns(table) == ["value"]
    assert io.value_columns(read("year,income,value\n2001,1.1,50\n2002,1.2,60\n")) == ["income", "value"]


def test_a_code_for_each_year_is_not_a_change_of_series(read):
    lines = [f"{year},{year},{age},5" for year in (2001, 2002) for age in range(4)]
    remarks = Notes()
    io.to_grid(read("\n".join(["Year,Year Code,Age,Deaths", *lines])), "deaths", ["time", "age"], remarks)
    assert not remarks.remarks


@pytest.mark.parametrize("extra", ["Median age", "Alder i alt", "Total for the country", "Age at death, all ages"])
def test_rows_among_ages_that_are_no_group(extra, read, rows):
    table = read(f'Age at death;deaths\n"{extra}";14\nAge at death, under 1 year;5\n1 and over;9\n')
    assert rows(table, "age", "deaths") == [(0, 5), (1, 9)]


def test_sexes_with_codes_and_conjunctions(read, rows):
    table = read("year,sex,births\n2001,1 Men,5\n2001,2 Women,4\n2001,Men and women,9\n")
    assert rows(table, "sex", "births") == [("female", 4), ("male", 5), ("total", 9)]
    with pytest.raises(InputError, match="'Male-female gap' is not a sex"):
        read("year,sex,births\n2001,Men,5\n2001,Male-female gap,1\n")


def test_french_elision(read, rows):
    table = read("Population\nÂge;Nombre d'hommes;Nombre de femmes\n0;5;4\n1;7;6\n")
    assert rows(table, "sex", "population") == [("female", 4), ("female", 6), ("male", 5), ("male", 7)]


def test_commutation_columns_are_not_taken_for_the_life_table(read, rows):
    table = read("""
        Year,x,q(x),l(x),d(x),D(x),M(x),A(x),N(x),a(x),12a(x)
        2001,0,0.01,1000,10,1000,200,0.2,35000,35.0,414.5
        2001,1,0.02,990,20,970,190,0.2,34000,35.1,415.7
    """)
    assert rows(table, "age", "qx", "dx") == [(0, 0.01, 10), (1, 0.02, 20)]
    assert not {"mx", "ax", "deaths"} & set(table)


@pytest.mark.parametrize(("heading", "base"), [("1000mx", 1e3), ("mx (x 1000)", 1e3), ("mx (x 100 000)", 1e5)])
def test_a_rate_times_a_power_of_ten(heading, base, read):
    assert read(f"age,{heading}\n0,4.5\n1,0.5\n").mx.tolist() == [4.5 / base, 0.5 / base]


@pytest.mark.parametrize("mangled", ["01-Apr", "Oct-14", "2020-04-01"])
def test_an_age_across_that_became_a_date_is_refused(mangled, read):
    with pytest.raises(InputError, match=f"the heading '{mangled}' is not an age"):
        read(f"year,0,{mangled},15-19,20-24,25+\n2001,101,52,33,84,15\n2002,102,53,34,85,16\n")


def test_an_unknown_section_ends_a_known_one(read, rows):
    table = read("year,female,male\nDeaths,,\n2001,50,60\n2002,51,61\nInfant deaths,,\n2001,2,3\n2002,4,5\n")
    assert rows(table[table.sex == "male"], "year", "deaths", "Infant deaths") == [(2001, 60, 3), (2002, 61, 5)]


def test_one_quarter_of_each_year_is_annual_for_a_population_only(read):
    assert read("time,population\n2001Q1,50\n2002Q1,60\n").year.tolist() == [2001, 2002]
    assert read("time,births\n2001Q1,50\n2002Q1,60\n").time.tolist() == ["2001-Q1", "2002-Q1"]


def test_roman_quarters_and_a_last_span_of_one_year(read):
    assert read("periodo,births\n2005TIII,5\n2005TIV,6\n").time.tolist() == ["2005-Q3", "2005-Q4"]
    assert read("year,births\n2010-2014,5\n2015-2019,6\n2020-2020,7\n").year.tolist() == [2010, 2015, 2020]


def test_properties_between_the_heading_and_the_figures(read, rows):
    table = read(",Births\nSeries Type,Original\nNo. Obs,2\nSeries ID,A1X\nJan-2001,50\nFeb-2001,60\n")
    assert rows(table) == [("time", "births"), ("2001-01", 50), ("2001-02", 60)]


def test_life_table_symbols_by_their_case_and_without_their_gloss(read, rows):
    table = read("x,nNx,nDx,ndx,nqx - probability of dying from age x\n0,900,9,995,0.01\n1,800,2,247,0.002\n")
    assert rows(table, "population", "deaths", "dx", "qx") == [(900, 9, 995, 0.01), (800, 2, 247, 0.002)]


@pytest.mark.parametrize(
    "text",
    [
        "Population\nMales,2020,2021\n0,5,9\n1,6,9\n2,7,9\nFemales,2020,2021\n0,1,9\n1,2,9\n2,3,9\n",
        "Population\nyear,m0,m1,m2,f0,f1,f2\n2020,5,6,7,1,2,3\n",
        "Estimated resident population of Northland, by age, by sex\nage,Males 1,Females 2\n0,5,1\n1,6,2\n2,7,3\n",
    ],
)
def test_a_sex_in_the_corner_glued_to_an_age_or_with_a_footnote(text, read, rows):
    table = read(text)
    assert rows(table[:6], "sex", "age", "population") == [
        *(("female", age, age + 1) for age in range(3)),
        *(("male", age, age + 5) for age in range(3)),
    ]


def test_tables_one_under_another_with_other_measures(read, rows):
    table = read("year,deaths\n2000,5\n2001,6\nyear,exposure\n2000,500\n2001,600\n")
    assert rows(table) == [("year", "deaths", "exposure"), (2000, 5, 500), (2001, 6, 600)]


def test_footnote_marks_on_years_across(read):
    assert list(read("age,2018,20191,2020 2,2021b\n5 and over 3,7,8,9,9\n")["year"]) == [2018, 2019, 2020, 2021]
