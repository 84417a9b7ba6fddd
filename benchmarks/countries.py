"""The UN's estimates for every country, as the cohort model takes them."""

from pathlib import Path

import pandas as pd


def by_age_and_sex(data: Path) -> pd.DataFrame:
    """The UN's estimates for 1950-2020, without the world's own rows."""

    def estimates(name: str) -> pd.DataFrame:
        table = pd.read_csv(data / f"{name}.csv.gz").rename(columns={"period_start": "year"})
        return table[table.pop("projected") == 0]

    keys = ["code", "year", "sex", "age"]
    deaths = estimates("wpp_mx_age5").rename(columns={"mx": "death_rate"})
    births = estimates("wpp_asfr_age5").rename(columns={"asfr": "fertility_rate"}).assign(sex="female")
    population = pd.read_csv(data / "wpp_pop_age5.csv.gz").query("code < 900")
    # The UN gives the death rates of ages 0 and 1-4 apart.
    return population.merge(deaths.query("code < 900"), on=keys, how="outer").merge(births, on=keys, how="left")
