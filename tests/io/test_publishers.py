"""Made-up files in the layouts of real downloads. layouts/cases.toml says what each must give."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parent / "layouts"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_a_download_is_read_as_it_comes(name, inspect):
    case = CASES[name]
    table, said = inspect(FOLDER / name, *case.get("flags", []))
    if "sums" not in case:
        assert table is None
        assert re.search(case["refusal"], said.replace(name, ""))
        return
    assert table is not None, said
    assert "WARNING" not in said
    for rows, column, total in case["sums"]:
        figures = table.query(rows).select_dtypes("number")
        assert np.isclose((figures if column == "*" else figures[[column]]).sum(), total).any(), rows


def test_inspect_shows_the_layout_in_words(inspect):
    said = inspect(FOLDER / "stacked-by-sex.csv")[1]
    assert "headings in row 17, figures in rows 18-26" in said
    assert "column A 'IDADE': age" in said
    assert "from the title: sex ('female')" in said
    assert "columns B, C: population; period 2020, 2021" in said


def test_inspect_shows_the_layout_that_it_refuses(inspect, write):
    table, said = inspect(write("age,deaths\n0,500\n1+,600\nTotal,5000\n"))
    assert table is None
    assert "column B 'deaths': deaths" in said


def test_a_partial_month_is_noted(inspect):
    assert "2024-02 are marked as partial" in inspect(FOLDER / "provisional.csv")[1]
