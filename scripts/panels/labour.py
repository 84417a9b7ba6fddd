"""The ILO's labour force by sex and age, 1980-2010, in the years that do not look imputed."""

from pathlib import Path

import pandas as pd

# The ILO fills gaps along straight lines or smooth curves. A year counts as surveyed if enough of its rates bend by
# more than rounding would, and a country is used if it has enough such years.
LEAST_BEND, LEAST_BENT_SHARE, FEWEST_YEARS = 0.25, 0.4, 8
SEXES_AND_AGES = 22

# The rates run from 1980 to 2010.
YEARS = (1990, 2000, 2010)


def surveyed_years(country: pd.DataFrame) -> pd.Index:
    percent = country.pivot(index="year", columns=["sex", "age"], values="participation_pct")
    bent = (percent.diff().diff().shift(-1).abs() > LEAST_BEND).mean(axis=1) >= LEAST_BENT_SHARE
    bent.iloc[[0, -1]] = bent.iloc[[1, -2]].to_numpy()
    years = percent[bent].dropna().index
    return years if len(years) >= FEWEST_YEARS and percent.shape[1] == SEXES_AND_AGES else years[:0]


def panel(data_folder: Path) -> pd.DataFrame:
    table = pd.read_csv(data_folder / "labour_ilo_eapep.csv.gz", keep_default_na=False, na_values=[""])
    countries = table[table["projected"] == 0].groupby("country")
    table = pd.concat(rows[rows["year"].isin(surveyed_years(rows))] for _, rows in countries)
    table = table.assign(place=table["country"], participation_rate=table["participation_pct"] / 100)
    return table[["place", "year", "sex", "age", "population", "participation_rate"]]
