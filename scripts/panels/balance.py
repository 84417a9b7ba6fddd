"""The UN's annual totals for countries of a million people or more."""

from pathlib import Path

import pandas as pd

# The totals start in 1950, and a vintage needs some thirty years: a record to forecast from, and its outcome.
YEARS = (1980, 2000, 2010, 2023)
WORLD, FEWEST_PEOPLE = 900, 1e6


def panel(data_folder: Path) -> pd.DataFrame:
    totals = pd.read_csv(data_folder / "wpp_totals.csv.gz")
    large = totals.loc[(totals["year"] == YEARS[0]) & (totals["population"] >= FEWEST_PEOPLE), "code"]
    totals = totals[totals["code"].isin(large) & (totals["code"] != WORLD)].rename(columns={"name": "place"})
    return totals[["place", "year", "population", "births", "deaths", "net_migration"]]
