"""The panel that fertility is learned from: the UN's yearly TFR of each large country, and rates by single age."""

from pathlib import Path

import pandas as pd

# The UN's figures for smaller countries are mostly smoothed or modelled.
LEAST_POPULATION = 1e6
# These are wholes whose parts are in the panel, or parts of such parts.
REPEATED = ("DEUTNP", "GBR_NP")


def panel(folder: Path) -> pd.DataFrame:
    totals = pd.read_csv(folder / "wpp_totals.csv.gz").query("code < 900")
    large = totals["code"][(totals["year"] == 1970) & (totals["population"] > LEAST_POPULATION)]
    yearly = pd.read_csv(folder / "wpp_indicators.csv.gz").merge(totals[totals["code"].isin(large)])
    yearly = yearly.rename(columns={"name": "place"})[["place", "year", "tfr", "births"]]

    database = pd.read_csv(folder / "fertility_hfd.csv.gz").rename(columns={"asfr": "fertility_rate"})
    by_age = pd.concat([database, pd.read_csv(folder / "fertility_to_2023.csv.gz").drop(columns="source")])
    by_age = by_age[by_age["age"].between(15, 49) & ~by_age["country"].isin(REPEATED) & (by_age["year"] >= 1950)]
    by_age = by_age.drop_duplicates(["country", "year", "age"]).rename(columns={"country": "place"})
    return pd.concat([yearly, by_age], ignore_index=True)
