"""Formats as their specifications have them."""

import gzip
import json

import pandas as pd
import pytest
import rdata
from openpyxl import Workbook

from bayesdemo import io
from bayesdemo.errors import InputError
from bayesdemo.io.cells import delimited

BIRTHS = pd.DataFrame({"year": [2001, 2002], "births": [5.0, 6.1]})
SDMX = "DATAFLOW,REF_AREA,INDICATOR,TIME_PERIOD,OBS_VALUE,UNIT_MULT\n"


def save(path, hidden=(), **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


def hmd(title, figure):
    return f"{title}, \tLast modified: 01 May 2020\n\nYear Age Female Male\n2000 0 {figure} {figure}\n2000 1+ 1 1\n"


def test_sdmx_multipliers_are_those_of_each_figure(read, rows):
    table = read(SDMX + "X,A,Population,2015-A1,7000,3\nX,A,Births,2015-A1,60000,0\nX,B,Population,2015-A1,5,2\n")
    assert rows(table, "year", "population", "births") == [(2015, 7e6, 60000), (2015, 500, None)]
    assert "unit" not in table.attrs
    assert read(SDMX + "X,A,Population,2015,7,4\n")["population"].item() == 70_000
    assert read(SDMX + "X,A,Population,2015,7,3\n").attrs["unit"] == "thousands"


def test_sdmx_cut_short(read):
    with pytest.raises(InputError, match=r"row 3.*cut short"):
        read(SDMX + "X,A,Births,2015,60000,0\nX,A,Births,2016,61")


def test_hmd_bulk_files_with_longer_titles(write, rows):
    deaths = write(hmd("France, Total Population, Deaths (period 1x1)", 5), "FRATNP.Deaths_1x1.txt")
    title = "France, {} Population, Exposure to risk ({} 1x1)"
    total, civilian, cohort = (
        write(hmd(title.format(*kind), 90), f"{at}.txt")
        for at, kind in enumerate([("Total", "period"), ("Civilian", "period"), ("Total", "cohort")])
    )
    assert rows(io.read(deaths, total))[:2] == [
        ("year", "sex", "age", "age_width", "deaths", "exposure"),
        (2000, "female", 0, 1, 5, 90),
    ]
    assert "no row in common" in io.read(deaths, civilian).attrs["warnings"][0]
    with pytest.raises(InputError, match="by year of birth"):
        io.read(deaths, cohort)


def test_a_name_with_a_dot_still_says_what_is_counted(write):
    files = [write("age,2020\n0,5\n1,6\n", f"FRATNP.{name}_1x1.txt") for name in ("Deaths", "Exposures")]
    assert list(io.read(*files)) == ["year", "age", "deaths", "exposure"]


def test_hfd_births_are_joined_to_the_exposure_of_women(write, rows):
    text = "Utopia, {} by calendar year and age\nLast modified: 1/5/2020\nYear Age {}\n2000 12- {}\n2000 13+ 1\n"
    files = (
        write(text.format("Live births", "Total", 2), "a"),
        write(text.format("Female population exposure", "Exposure", 90), "b"),
    )
    assert rows(io.read(*files), "sex", "age", "births", "exposure") == [("female", 12, 2, 90), ("female", 13, 1, 1)]


def test_a_file_for_each_year(write, rows):
    files = [write(f"age,deaths\n0,{year % 10}\n", f"deaths_{year}.csv") for year in (2001, 2002)]
    assert rows(io.read(*files), "year", "deaths") == [(2001, 1), (2002, 2)]


def test_pc_axis_codes_time_and_reference_day(read, rows):
    table = read("""
        CONTENTS="Population";REFPERIOD="31 December";STUB="region";HEADING="Aeg";
        VALUES("region")="Old "
        "Town","Old Town";CODES("region")="01","02";
        TIMEVAL("Aeg")=TLIST(A1, "2001"-"2003");
        DATA=1 2 3 4 5 6;""")
    assert rows(table)[3:5] == [("Old Town (01)", 2003, 3), ("Old Town (02)", 2001, 4)]
    assert table.attrs["reference_date"] == "12-31"


def test_json_stat_bundle_with_a_unit_for_each_content(read, rows):
    contents = {"label": {"p": "Population", "b": "Births"}, "index": {"b": 1, "p": 0}}
    contents["unit"] = {"p": {"label": "thousands"}, "b": {"label": "persons"}}
    dimension = {"id": ["c", "t"], "size": [2, 1], "role": {"time": ["t"]}}
    dimension |= {"c": {"label": "contents", "category": contents}, "t": {"category": {"index": ["2001"]}}}
    text = json.dumps({"dataset": {"dimension": dimension, "value": [4100, 50000]}})
    assert rows(read(text)) == [("year", "population", "births"), (2001, 4100, 50)]
    for damaged in (text[:-9], text.replace(", 50000", "")):
        with pytest.raises(InputError, match="cut short"):
            read(damaged)
    with pytest.raises(InputError, match="not a JSON-stat dataset"):
        read('[{"year": 2001}]')


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version, tmp_path, rows):
    BIRTHS.astype({"births": "float32"}).to_stata(path := tmp_path / "a", write_index=False, version=version)
    assert rows(io.read(path)) == rows(BIRTHS)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="damaged Stata"):
        io.read(path)


def test_r(tmp_path, rows):
    rdata.write_rds(path := tmp_path / "a", BIRTHS)
    assert rows(io.read(path)) == rows(BIRTHS)
    rdata.write_rda(path, {"north": BIRTHS, "south": BIRTHS[:1], "about": "text"}, compression="xz")
    assert rows(io.read(path, sheet="south")) == rows(BIRTHS[:1])
    rdata.write_rds(path, "text")
    with pytest.raises(InputError, match="holds no data frame"):
        io.read(path)


def test_hidden_sheets_are_read_only_when_named(tmp_path, rows, notes):
    path = save(tmp_path / "a.xlsx", ["Old"], New=[["year", "births"], [2001, 5]], Old=[["year", "births"], [2001, 4]])
    assert rows(table := io.read(path)) == [("year", "births"), (2001, 5)]
    assert "Hidden sheets of a.xlsx were passed over: Old" in notes(table)
    assert io.read(path, sheet="Old")["births"].item() == 4


def test_error_cells_and_formulas_without_a_result_are_named(tmp_path, notes):
    path = save(tmp_path / "a.xlsx", a=[["year", "births"], [2001, "#DIV/0!"], [2002, "=1+1"], [2003, 7]])
    assert "were read as empty: B2, B3" in notes(io.read(path))
    assert io.read(path, layout={"B2": 5, "B3": 6})["births"].tolist() == [5, 6, 7]


def test_the_sheet_that_is_at_fault_is_the_one_blamed(tmp_path, notes):
    aside = [["Age at death", "Share"], ["<4 weeks", 0.2], ["1-2 months", 0.1]]
    data = [["year", "births"], [2001, 5], [2002, 6], [2003, 7]]
    assert "unlike the others" in notes(io.read(save(tmp_path / "a.xlsx", How=aside, Data=data)))
    with pytest.raises(InputError, match="year=1999: no row"):
        io.read(tmp_path / "a.xlsx", where={"year": 1999})
    faulty = [*data[:2], [2002, "six"], data[3]]
    for sheets in ({"How": aside, "Data": faulty}, {"North": data, "Data": faulty}):
        with pytest.raises(InputError, match=r"^a.xlsx, sheet 'Data', row 3"):
            io.read(save(tmp_path / "a.xlsx", **sheets))


def test_a_sheets_name_gives_the_sex_or_measure(tmp_path, rows):
    lines = [["age", 2020], [0, 5], [1, 6]]
    path = save(tmp_path / "a.xlsx", **{"T1 Male deaths": lines, "T2 Male exposure": lines})
    assert rows(io.read(path))[:2] == [("year", "sex", "age", "deaths", "exposure"), (2020, "male", 0, 5, 5)]


def test_a_table_that_runs_over_sheets_is_one_series(tmp_path):
    path = save(tmp_path / "a.xlsx", **{name: [["year", "births"], [2001 + at, 5]] for at, name in enumerate("XYZ")})
    assert io.read(path, sheet=["X", 3]).to_dict("list") == {"year": [2001, 2003], "births": [5, 5]}


def test_a_footnote_may_say_that_a_period_is_provisional(read):
    notes = "1) New method\n* Provisional figures\n"
    table = read("year,births\n2001,5\n2002 1),6\n2003*,7\n2004 (year to date),2\n\n" + notes)
    assert io.marked(table, "provisional").tolist() == [False, False, True, False]
    assert io.marked(table, "partial").tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    "text", ["period,deaths\n2020-W01,5\n2020-W02,6\n", "date,deaths\n2020-01-06,5\n2020-01-13,6\n"]
)
def test_weekly_data_are_told_what_to_do(text, read):
    with pytest.raises(InputError, match=r"weekly.*add up the days of each month"):
        read(text)


def test_large_files_are_split_as_small_ones_are(read, rows, monkeypatch):
    text = 'place,year,births\n"A, B",2001,5\n C ,2001,\n"say ""D""",2001,"1,200"\nNA,2001,7'
    slowly = rows(read(gzip.compress(text.encode())))
    monkeypatch.setattr(delimited, "MANY_CELLS", 0)
    monkeypatch.setattr(delimited, "_sheet", None)
    assert rows(read(text)) == slowly
