"""Yearly deaths and exposures of the countries that register them well, and the UN's estimates for all."""

from pathlib import Path

import pandas as pd

# The last wars of the registered countries were over by then, and the UN's estimates start.
FIRST_YEAR = 1950
# Above this age, counts are few and their exposures modelled.
OLDEST = 89
LEAST_POPULATION = 2_000_000
# Countries that another file also holds.
_REPEATED = {"europe14": ["FR", "NO", "UK"], "hmd": ["DEUTNP"], "norway": []}
# Of the records that run through the pandemic, those that are not there already.
_LATEST = ["Czechia", "Poland"]


def panel(folder: Path) -> pd.DataFrame:
    tables = []
    for name, repeated in _REPEATED.items():
        counts = pd.read_csv(folder / f"deaths_exposures_{name}.csv.gz").rename(columns={"country": "place"})
        counts = counts[~counts["place"].isin(repeated) & (counts["year"] >= FIRST_YEAR) & (counts["age"] <= OLDEST)]
        tables.append(counts.query("sex != 'total'")[["place", "year", "sex", "age", "deaths", "exposure"]])
    latest = pd.read_csv(folder / "deaths_exposures_to_2023.csv.gz").rename(columns={"country": "place"})
    tables.append(latest[latest["place"].isin(_LATEST)].assign(sex="total"))
    people = pd.read_csv(folder / "wpp_pop_age5.csv.gz").query("year == 1970 and code < 900")
    large = people.groupby("code")["population"].sum().loc[lambda total: total > LEAST_POPULATION].index
    rates = pd.read_csv(folder / "wpp_mx_age5.csv.gz").query("projected == 0 and sex != 'total'")
    rates = rates[rates["code"].isin(large)].rename(columns={"period_start": "year", "mx": "death_rate"})
    return pd.concat([*tables, rates.assign(place=rates["code"].astype(str)).drop(columns=["code", "projected"])])
