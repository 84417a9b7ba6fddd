"""How often the cohort model's intervals held on single-year data: Norway's.

    python benchmarks/norway_backtest.py DATA_FOLDER

The folder holds deaths_exposures_norway.csv.gz (year, sex, age, deaths, population_jan1; Human Mortality Database) and
fertility_hfd.csv.gz (country, year, age, asfr; Human Fertility Database).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdemo as bd
from bayesdemo.core.summary import KEYS, tabulate

FIRST_YEAR = 1967  # of Norway's fertility rates
ORIGINS = range(1990, 2021, 2)
HORIZONS = {"1-2": 2, "3-5": 5, "6-10": 10, "11-20": 20}
# Older groups hold a few people each.
OLDEST_SCORED = 99
TOTALS = ("population", "births", "deaths", "net_migration", "tfr", "old_age_dependency")


def norway(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "deaths_exposures_norway.csv.gz").query("year >= @FIRST_YEAR")
    fertility = pd.read_csv(folder / "fertility_hfd.csv.gz").assign(sex="female")
    table = table.merge(fertility, how="left").rename(
        columns={"population_jan1": "population", "asfr": "fertility_rate"}
    )
    return table[["year", "sex", "age", "population", "deaths", "fertility_rate"]]


def outcomes(table: pd.DataFrame) -> pd.DataFrame:
    """Every forecast from every origin, beside what happened."""
    model, longest = bd.Cohort(), max(HORIZONS.values())
    truth = tabulate(model.history(model.observe(table)[1]), "value")
    forecasts = []
    for origin in ORIGINS:
        forecast = model.fit(table, until=origin).forecast(min(longest, table["year"].max() - origin))
        forecasts.append(forecast.summary().assign(origin=origin))
    return pd.concat(forecasts).merge(truth, on=KEYS)


def coverage(rows: pd.DataFrame) -> pd.DataFrame:
    ages = pd.to_numeric(rows["age"], errors="coerce")
    by_age = (rows["variable"] == "population") & (rows["sex"] != "total") & (ages <= OLDEST_SCORED)
    totals = rows["variable"].isin(TOTALS) & (rows["sex"] == "total") & ages.isna()
    rows = rows.assign(
        variable=rows["variable"].mask(by_age, "population by sex and age"),
        years_ahead=pd.cut(rows["time"] - rows["origin"], [0, *HORIZONS.values()], labels=list(HORIZONS)),
        cover_80=rows["value"].between(rows["lower_80"], rows["upper_80"]),
        cover_95=rows["value"].between(rows["lower_95"], rows["upper_95"]),
        error_pct=100 * np.abs(rows["median"] / rows["value"] - 1),
    )[by_age | totals | (rows["variable"] == "life_expectancy")]
    both = pd.concat([rows.astype({"years_ahead": str}), rows.assign(years_ahead="all")])
    table = both.groupby(["variable", "years_ahead"])[["cover_80", "cover_95", "error_pct"]].mean()
    return table.reindex([*HORIZONS, "all"], level="years_ahead")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    print(coverage(outcomes(norway(parser.parse_args().folder))).to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
