"""What cannot be read for certain is refused, with its place and its remedy."""

import gzip
import zipfile

import pandas as pd
import pytest
from openpyxl import Workbook

from bayesdemo import io
from bayesdemo.errors import InputError
from bayesdemo.io import limits


@pytest.mark.parametrize("row", [2, 3, 5])
@pytest.mark.parametrize("cell", ["about 12", "12k", "inf", "#DIV/0!"])
@pytest.mark.parametrize("heading", ["Births", "POPTHM"])
def test_a_bad_figure_is_named_wherever_it_is(row, cell, heading, read):
    lines = [f"{2000 + line},{cell if line == row else 10}\n" for line in range(2, 6)]
    with pytest.raises(InputError, match=rf"data\.csv, row {row}, column '{heading}': '{cell}' is not a number"):
        read(f"year,{heading}\n" + "".join(lines))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nage,2019,2020\n0,1,2\n1,3,four\n2,5,6\n", r"row 5, column '2020': 'four'"),
        ("year,births\n2001,5\n2O02,6\n2003,7\n", r"row 3, column 'year': '2O02' is not a period"),
        ("year,births\n2O01,5\n2002,6\n2003,7\n", r"row 2, column 'year': '2O01' is not a period"),
        ("year,births\n2001,5\n2002,6\n2O03,7\n", r"row 4, column 'year': '2O03' is not a period"),
        ("year,births\n2001,5\n,6\n2003,7\n2004,8\n", r"row 3, column 'year': an empty cell"),
        ("year,births\n2001,5\n2002-03,6\n2003,7\n", r"row 3.*of the same kind"),
        ("year,month,births\n2001,12,5\n2001,13,6\n2002,1,7\n", r"row 3, column 'month': '13' is not a month"),
        ("month,births\nJanuary,5\nFebruary,6\n", "a month but no year"),
        ("date,births\n2001-01-01,5\n2001-01-08,6\n", r"row 3.*not days or weeks"),
        ("date,births\n01/02/2001,5\n03/04/2001,6\n", r"row 2.*--date-order"),
        ("year,sex,births\n2001,female,5\n2001,other,6\n", r"row 3, column 'sex': 'other' is not a sex"),
        ("year,sex,births\n2001,0,5\n2001,1,6\n", "is not a sex"),
        ("año,sexo,births\n2001,M,5\n", "is not a sex"),
        ("age,deaths\n0,5\n04-Jan,6\n15-19,7\n", r"row 3.*a spreadsheet turns 1-4 into a date"),
        ("year\tbirths\n2001\t68.180\n2002\t66.499\n", r"row 2, column 'births'.*68\.18 or 68180.*--decimal"),
        ("age;deaths;exposure\n0;3;512.250\n", "column 'exposure'.*--decimal"),
        ("year;births (thousands)\n2001;68.180\n", "--decimal"),
        ("year;births\n2001;1,5\n2002;2,5\n2003;3.5\n", r"row 4.*--decimal"),
        ("year,births\n2001,980\n2002,1,020\n2003,990\n", "row 3: 3 cells under 2 headings"),
        ("year,mx\n2001,0,5\n2002,0,6\n", "row 2: 3 cells under 2 headings"),
        ("Year Age Male Female\n2001 0 5 6\n2001 1 7\n2001 2 8 9\n2001 3 8 9\n", "row 3: 3 cells"),
        ('place,year,births\n"A,2001,5\nA,2002,6\nA,2003,7\n', "row 2: a quotation mark"),
        ("year,births,Births\n2001,5,6\n", "two columns headed"),
        ("place,year,births,,year,deaths\nA,2000,5,,2001,7\n", "row 2: the two columns headed 'year' differ"),
        ("2001,5\n2002,6\n2003,7\n", "no column names"),
        ("year,births\n", "no table of figures"),
        ("Dear reader, this is a letter.\nIt has no figures.\n", "no table of figures"),
        ("", "is empty"),
        pytest.param("0" * 300_000, "a line of more than", id="one endless line"),
        ("<!DOCTYPE html><p>Not found</p>", "web page"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(8)) * 200, "not a kind of file"),
        # Named, since gzip writes the time into its header and parallel workers must agree on the names.
        pytest.param(gzip.compress(b"year,births\n2001,5\n")[:-6], "damaged or cut short", id="half a gzip file"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be opened as a workbook"),
        (b"PAR1 and no more", "damaged Parquet"),
    ],
)
def test_refusals(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_flag_that_a_message_names_settles_it(read):
    figures = "year;births\n2001;68,180\n"
    assert [read(figures, decimal=mark)["births"].item() for mark in ".,"] == [68_180, 68.18]
    dates = "date,births\n01/02/2001,5\n03/04/2001,6\n"
    assert list(read(dates, date_order="dmy")["time"]) == ["2001-02", "2001-04"]
    assert list(read(dates, date_order="mdy")["time"]) == ["2001-01", "2001-03"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("year;births\n2001;987\n2002;1.020\n", [987, 1020]),
        ("year,births\n2001,987\n2002,1.020\n", [987, 1020]),
        ("year;births\n2001;5.211\n2002;5.636\n", [5211, 5636]),
        ("year;births\n2001;13\n2002;12.345\n", [13, 12.345]),
        ("age;ex\n0;72,125\n1;71,625\n", [72.125, 71.625]),
        ("year;births;other\n2001;1.020;0,5\n", [1020]),
    ],
)
def test_the_rest_of_the_table_may_settle_a_decimal_mark(text, values, read):
    assert list(read(text).iloc[:, 1]) == values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"country": "Utopya"}}, "no row has that value. Choose from: Utopia, Erewhon"),
        ({"where": {"country": ["Utopia", "Oz"]}}, "country=Oz"),
        ({"where": {"colour": "red"}}, "no such column.*country, year, births"),
        ({"where": {"country": "Utopia", "year": 2002}}, "year=2002"),
        ({"by": "colour"}, "--by colour"),
        ({"columns": {"births": "born"}}, "no column 'born'"),
        ({"columns": {"birhts": "births"}}, "Did you mean 'births'"),
        ({"decimal": ";"}, "Unknown decimal mark"),
    ],
)
def test_an_option_that_finds_nothing_is_an_error(options, message, read):
    with pytest.raises(InputError, match=message):
        read("country,year,births\nUtopia,2001,5\nErewhon,2002,6\n", **options)


def test_a_fault_in_rows_that_are_not_chosen_does_not_matter(read):
    assert len(read("country,year,births\nA,2001,5\nB,then,lots\nB,2002,6\n", where={"country": "A"})) == 1


def test_files_that_are_not_there(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            io.read(path)


LONG = "year,births\n" + "2001,5\n" * 1000


def test_the_limit_on_size_holds_after_decompression(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 5000)
    with pytest.raises(InputError, match=r"larger than the limit of 0\.005 MB\."):
        read(LONG)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", LONG)
    for content in (gzip.compress(LONG.encode()), (tmp_path / "a.zip").read_bytes()):
        with pytest.raises(InputError, match="once decompressed"):
            read(content)


def test_the_limit_on_cells(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 1500)
    frame = pd.DataFrame({"year": 2001, "births": range(1000)})
    for attempt in (lambda: read(LONG), lambda: read(frame.to_parquet()), lambda: io.tidy(frame)):
        with pytest.raises(InputError, match="cells, more than the limit of 1,500"):
            attempt()


def test_one_place_can_be_chosen_from_a_file_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 1500)
    text = "Location,year,births\n" + "".join(f"P{at // 10},{2000 + at % 10},{at}\n" for at in range(1000))
    assert list(read(text, where={"location": "p57"})["births"]) == list(range(570, 580))
    with pytest.raises(InputError, match="more than the limit"):
        read(text, where={"year": 2003})


def test_a_stray_cell_far_out_in_a_workbook_is_refused_before_it_is_loaded(tmp_path):
    book = Workbook()
    book.active["A1"], book.active["XFD1000000"] = "year", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="cells, more than the limit"):
        io.read(tmp_path / "a.xlsx")
