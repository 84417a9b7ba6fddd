"""The panel that migration's shipped values are learned from.

Five-year steps by age are the residual of the UN's World Population Prospects 2024, and yearly totals its own figures.
Yearly steps by age are the residual of the Human Mortality Database, whose exposures stand for mid-year populations.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesdemo.demography import projection
from bayesdemo.demography.ages import membership
from bayesdemo.demography.life_table import from_rates
from bayesdemo.demography.projection import SEXES

# Smaller countries' figures are mostly rounding and chance.
SMALLEST = 100_000
FIRST_YEAR, LAST_YEAR, WORLD = 1950, 2020, 900
AGES = np.arange(0, 101, 5)


def panel(folder: Path) -> pd.DataFrame:
    totals = pd.read_csv(folder / "wpp_totals.csv.gz")
    codes = totals.query("year == @FIRST_YEAR and population >= @SMALLEST and code != @WORLD")["code"].tolist()
    yearly = totals[totals["code"].isin(codes)].assign(place=lambda rows: "yearly " + rows["name"], sex="total", age=0)
    tables = [yearly[["place", "year", "sex", "age", "population", "net_migration"]]]
    return pd.concat([*tables, *_five_yearly(folder, codes), *_single_years(folder)], ignore_index=True)


def _table(place: str, years: np.ndarray, people: np.ndarray, migrants: np.ndarray) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([years, SEXES, AGES], names=["year", "sex", "age"])
    return pd.DataFrame(
        {"place": place, "population": people.ravel(), "net_migration": migrants.ravel()}, index
    ).reset_index()


def _five_yearly(folder: Path, codes: list[int]) -> list[pd.DataFrame]:
    years, abridged = np.arange(FIRST_YEAR, LAST_YEAR + 1, 5), np.insert(AGES, 1, 1)

    def read(name: str, column: str, **axes: object) -> np.ndarray:
        table = pd.read_csv(folder / f"wpp_{name}_age5.csv.gz").set_index(["code", *axes])[column]
        index = pd.MultiIndex.from_product([codes, *axes.values()])
        return table.reindex(index, fill_value=0).to_numpy(float).reshape(index.levshape)

    people = read("pop", "population", year=years, sex=SEXES, age=AGES)
    lives = from_rates(read("mx", "mx", period_start=years[:-1], sex=SEXES, age=abridged), abridged, sex=SEXES)
    survival = projection.survival_ratios(
        np.divide(*(x @ membership(abridged, AGES) for x in (lives.dx, lives.Lx))), AGES
    )
    fertility = read("asfr", "asfr", period_start=years[:-1], age=AGES)
    migrants = projection.reconcile(people[:, :-1], people[:, 1:], survival, fertility, AGES).net_migration
    countries = zip(codes, np.maximum(people[:, 1:] - migrants, 0), migrants, strict=True)
    return [_table(f"five-yearly {code}", years[:-1], *counts) for code, *counts in countries]


def _single_years(folder: Path) -> list[pd.DataFrame]:
    tables = []
    for country, rows in (
        pd.read_csv(folder / "deaths_exposures_hmd.csv.gz").query("year >= @FIRST_YEAR").groupby("country")
    ):
        grid = rows.set_index(["year", "sex", "age"])[["deaths", "exposure"]].to_xarray().fillna(0)
        deaths, people = grid["deaths"].values, grid["exposure"].values
        # Infants die too unevenly over the year for this rule, so the cohorts are followed from age 1.
        survivors = people[:-1, :, 1:-1] - (deaths[:-1, :, 1:-1] + deaths[1:, :, 2:]) / 2
        bands = membership(grid["age"].values[2:], AGES)
        counts = np.maximum(survivors @ bands, 0), (people[1:, :, 2:] - survivors) @ bands
        tables.append(_table(f"yearly by age {country}", grid["year"].values[1:], *counts))
    return tables
