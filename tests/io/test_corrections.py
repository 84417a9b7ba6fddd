"""--label and --layout, and the advice that a refusal prints."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from bayesdemo import io
from bayesdemo.errors import InputError

BIRTHS = [("year", "births"), (2001, 5), (2002, 6)]
_FLAG = re.compile(r"""--read-anyway|--(?:label|layout|column|decimal|date-order|where)[ =](?:"[^"]*"|'[^']*'|\S+)""")
# A file; which of the flags that its refusal prints to add; what to write for MEANING; and a column of the result.
ADVICE = {
    "age": ("age,deaths\nImik,5\n1,6\n2,8\n3,9\n", [0], "0", {"age": [0, 1, 2, 3]}),
    "age across": ("year,0,Oct-14,15,20,25+\n2001,101,52,33,84,15\n", [0], "10-14", {"age": [0, 10, 15, 20, 25]}),
    "sex": ("year,sex,births\n2001,Naised,5\n2001,male,6\n", [0], "female", {"sex": ["female", "male"]}),
    "period": ("year,births\n2001,5\n2O02,6\n2003,7\n", [0], "2002", {"year": [2001, 2002, 2003]}),
    "ignored": ("year,births\n2001,5\nChange,6\n2003,7\n", [0], "ignore", {"year": [2001, 2003]}),
    "figure": ("year,births\n2001,5\n2002,it's $12\n2003,7\n", [0], "", {"year": [2001, 2002, 2003]}),
    "empty cell": ("year,births\n2001,5\n,6\n2003,7\n2004,8\n", [0], "2002", {"births": [5, 6, 7, 8]}),
    "empty cell skipped": ("year,births\n2001,5\n,6\n2003,7\n2004,8\n", [1], "", {"births": [5, 7, 8]}),
    "long row": ("year,births\n2001,980\n2002,1,020\n2003,990\n", [0], "", {"births": [980, 990]}),
    "short row": ("Year Age Deaths\n2001 0 5\n2001 7\n2001 2 8\n2001 3 9\n", [0], "", {"age": [0, 2, 3]}),
    "open quote": ('place,year,births\n"A,2001,5\nA,2002,6\nA,2003,7\n', [0], "", {"births": [6, 7]}),
    "no headings": ("2001,5\n2002,6\n2003,7\n", [0, 1, 2], "", {"value": [5, 6, 7]}),
    "no year": ("month,births\nJanuary,5\nFebruary,6\n", [1], "", {"time": ["2020-01", "2020-02"]}),
    "same headings": ("year,births,Births\n2001,5,6\n", [1], "", {"births": [5]}),
    "side by side": ("place,year,births,,year,deaths\nA,2000,5,,2001,7\n", [0], "", {"births": [5]}),
    "no heading": ("year,births,\n2001,5,8\n2002,6,9\n", [1], "", {"births": [5, 6]}),
    "two values": ("year,births\n2001,5\n2002,6\n2001,7\n", [2], "", {"births": [5, 6]}),
    "total": ("age,deaths\n0-4,500\n5+,600\nTotal,1500\n", [0], "", {"deaths": [500, 600]}),
    "overlap": ("age,mx\n0-4,0.1\n5-9,0.2\n8-14,0.3\n15+,0.4\n", [1], "", {"mx": [0.2]}),
    "order": ("year,births\n2001,1\n2002,2\n2030,3\n2004,4\n2005,5\n2006,6\n", [0], "", {"births": [1, 2, 3, 4, 5, 6]}),
    "two years": (
        "Year of occurrence,Registration year,deaths\n2001,2002,5\n2002,2003,6\n",
        [1],
        "",
        {"year": [2002, 2003]},
    ),
    "thirds": ("TIME_PERIOD,OBS_VALUE\n2015-T1,5\n2015-T2,6\n", [0], "", {"time": ["2015-Q1", "2015-Q2"]}),
    "decimal": ("year\tbirths\n2001\t68.180\n2002\t66.499\n", [1], "", {"births": [68180, 66499]}),
}


@pytest.mark.parametrize("case", ADVICE)
def test_following_the_advice_of_a_refusal_reads_the_file(case, write, inspect):
    text, chosen, meaning, expected = ADVICE[case]
    table, said = inspect(path := write(text))
    assert table is None
    printed = [
        flag if flag.endswith(" ,") else flag.rstrip(".,;") for flag in _FLAG.findall(said.partition("Error")[2])
    ]
    flags = " ".join(printed[at] for at in chosen) if case != "figure" else said[said.index("--label") :]
    table, said = inspect(path, *shlex.split(flags.replace("MEANING", meaning)))
    assert table is not None, said
    assert {name: table[name].tolist() for name in expected} == expected


def test_following_the_note_on_dashes(write, inspect):
    said = inspect(path := write("year,births\n2001,-\n2002,6\n"))[1]
    assert inspect(path, *_FLAG.findall(said))[0]["births"].tolist() == [0, 6]


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("year,births\n2001,5\n2002,6\n2050,9\n", {"rows": "2-3"}),
        ("year,births\n2000,4\n2001,5\n2002,6\n", {"rows": "3-"}),
        ("year,births\nwhen,how many\n2001,5\n2002,6\n", {"headings": 1, "skip": 2}),
        ("x,year,births,y\n1,2001,5,2\n1,2002,6,3\n", {"columns": "B-C"}),
        ("Aasta,Sünnid\n2001,5\n2002,6\n", {"A": "year", "B": "births"}),
        ("year,value\n2001,5\n2002,6\n", {"measure": "live births"}),
        ("year,births\n2001,5\n2002,66\n", {"B3": 6}),
        ("year#births\n2001#5\n2002#6\n", {"separator": "#"}),
        ("year,births\n2001,5\n2002,6\n2003,7\n", {"data.csv:4": "ignore"}),
    ],
)
def test_each_part_of_a_layout_can_be_corrected(text, layout, read, rows):
    assert rows(read(text, layout=layout)) == BIRTHS


def test_what_a_file_leaves_unsaid_can_be_said(read, rows):
    table = read(
        "age,value\n0,5\n",
        layout={"measure": "population", "sex": "women", "year": 2020, "unit": "thousands", "date": "07-01"},
    )
    assert rows(table) == [("year", "sex", "age", "population"), (2020, "female", 0, 5)]
    assert (table.attrs["unit"], table.attrs["reference_date"]) == ("thousands", "07-01")
    assert read("age,mx\n0,5\n", layout={"per": 1000})["mx"].item() == 0.005
    table = read("age,deaths\n0,5\n0,6\n", layout={"2": "male", "3-": "female"})
    assert rows(table, "sex", "deaths") == [("female", 6), ("male", 5)]


def test_places_across_become_regions_and_their_total_is_kept(read, rows):
    table = read("Births\nyear,North,South,Total\n2001,5,6,11\n", layout={"across": "region"}, regions="region")
    assert rows(table, "region", "births") == [("North", 5), ("South", 6), ("Total", 11)]
    wide = read("region,2001,2002\nNorth,5,6\nTotal,5,6\n", regions="region")
    assert set(wide["region"]) == {"North", "Total"}


def test_a_label_may_be_a_word_within_cells_and_still_serves_to_choose_rows(read, rows):
    labels = {"aastat": "years", "Vanus": "age", "Mehed": "male", "Naised": "female", "Surmad": "deaths"}
    text = "Vanus,sex,Surmad\n0-4 aastat,Mehed,5\n0-4 aastat,Naised,6\n"
    table = read(text, labels=labels, where={"sex": "Naised"})
    assert rows(table, "sex", "age_width", "deaths") == [("female", 5, 6)]


def test_a_numeric_label_changes_one_column_and_no_figure(read, rows):
    text = "sex,age,deaths\n0,0,1\n0,1,0\n1,0,1\n1,1,1\n"
    assert rows(read(text, labels={0: "male", "sex:1": "female"}))[1:3] == [("female", 0, 1), ("female", 1, 1)]
    assert read("year,births\n2001,-999\n2002,6\n", labels={"-999": "missing"})["births"].isna().tolist() == [
        True,
        False,
    ]
    with pytest.raises(InputError, match="--label age:1=unknown"):
        read("sex,age,region,deaths\nmale,1,1,5\nmale,2,2,6\n", labels={"1": "unknown"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"Geburten": "births"}}, "no cell or heading reads 'Geburten'"),
        ({"layout": {"row": "2-3"}}, "Did you mean 'rows'"),
        ({"layout": {"rows": "two"}}, "give row numbers"),
        ({"layout": {"rows": "70-80"}}, "no table"),
        ({"layout": {"F": "age"}}, "only the columns A, B"),
        ({"layout": {"F9": "1"}}, "outside"),
        ({"layout": {"sex": "both of them"}}, "sex=female"),
        ({"layout": {"other.csv:skip": "2"}}, "no file or sheet"),
    ],
)
def test_a_correction_that_finds_nothing_is_an_error(options, message, read):
    with pytest.raises(InputError, match=message):
        read("year,births\n2001,5\n2002,6\n", **options)


def test_a_user_can_add_a_language(write):
    words = write('[columns]\nyear = "aasta"\n[measures]\nbirths = "sünnid"\n', "et.toml")
    program = "import sys, bayesdemo; print(*bayesdemo.read(sys.argv[1]))"
    command = [sys.executable, "-c", program, path := write("Aasta,Sünnid\n2001,5\n2002,6\n")]
    run = subprocess.run(command, env=os.environ | {"BAYESDEMO_LANGUAGES": str(words)}, capture_output=True, text=True)
    assert run.stdout.split() == ["year", "births"]
    assert "births" not in io.read(path)
