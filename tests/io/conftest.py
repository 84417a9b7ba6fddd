from io import StringIO

import pandas as pd
import pytest
from typer.testing import CliRunner

from bayesdemo import io
from bayesdemo.cli.commands import app

# One small clean sample for each model's columns.
SAMPLES = {
    "decomposition": pd.DataFrame(
        {
            "time": [f"{year}-{month:02d}" for year in (2003, 2004) for month in range(1, 13)],
            "population": [1_204_500.0 + 1_017 * step for step in range(24)],
        }
    ),
    "mortality": pd.DataFrame(
        [
            (year, sex, age, 940.0 + 7 * age + year % 10 + extra, 52_000.25 - 311 * age + year + extra)
            for year in (2018, 2019, 2020)
            for sex, extra in (("female", 0), ("male", 30))
            for age in (0, 1, 5, 10, 15)
        ],
        columns=["year", "sex", "age", "deaths", "exposure"],
    ),
    "balance": pd.DataFrame(
        [(2001 + at, 7_900_000.0 - 41_000 * at, 68_180.0 + at, 112_368.0 - at, -2_150.0 + 900 * at) for at in range(6)],
        columns=["year", "population", "births", "deaths", "net_migration"],
    ),
    "cohort": pd.DataFrame(
        [
            (year, sex, age, 210_000.0 - 900 * age + year, (age + 1) / 8000, 0.0625 if mother else None)
            for year in (2010, 2015)
            for sex in ("female", "male")
            for age in range(0, 30, 5)
            for mother in [sex == "female" and age >= 15]
        ],
        columns=["year", "sex", "age", "population", "death_rate", "fertility_rate"],
    ),
    "labour": pd.DataFrame(
        [
            (year, sex, age, 1_260_000.0 + year + age, 1_000.0 * age + year)
            for year in (2001, 2002)
            for sex in ("female", "male")
            for age in (15, 20, 25, 30)
        ],
        columns=["year", "sex", "age", "population", "active"],
    ),
}


@pytest.fixture(params=SAMPLES)
def sample(request):
    return SAMPLES[request.param].copy()


@pytest.fixture
def mortality():
    return SAMPLES["mortality"].copy()


@pytest.fixture
def write(tmp_path):
    """Save text, less the indentation that it has in a test, or bytes."""

    def write(content, name="data.csv", encoding="utf-8"):
        if isinstance(content, str):
            content = "\n".join(line.lstrip(" ") for line in content.removeprefix("\n").split("\n")).encode(encoding)
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    return lambda content, name="data.csv", **options: io.read(write(content, name), **options)


@pytest.fixture
def rows():
    """A table as its headings and then its rows, with None for what is missing."""

    def rows(table, *columns):
        table = table[list(columns)] if columns else table
        cells = table.astype(object).where(table.notna(), None)
        return ([] if columns else [tuple(table)]) + list(cells.itertuples(index=False, name=None))

    return rows


@pytest.fixture
def notes():
    return lambda table: " ".join(table.attrs["notes"])


@pytest.fixture(scope="session")
def inspect():
    """Run `bayesdemo inspect`: the table that it prints, or None, and what it says."""

    def inspect(*arguments):
        result = CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False)
        assert result.exit_code in (0, 2)
        return (None if result.exit_code else pd.read_csv(StringIO(result.stdout))), result.stderr

    return inspect
