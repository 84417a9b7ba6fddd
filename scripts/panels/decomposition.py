"""Monthly births and deaths of the countries with the longest records.

The data hold monthly populations of four countries only, which is too few to learn from.
"""

from pathlib import Path

import pandas as pd

YEARS = (1990, 2000, 2010, 2020, 2023)
_COUNTRIES = 25


def panel(folder: Path) -> pd.DataFrame:
    tables = []
    for file, event in (("monthly_births_un", "births"), ("monthly_deaths_eurostat", "deaths")):
        table = pd.read_csv(folder / f"{file}.csv.gz").drop_duplicates(["country", "year", "month"])
        longest = table["country"].value_counts().sort_index().nlargest(_COUNTRIES).index
        table = table[table["country"].isin(longest)]
        time = table["year"].astype(str) + table["month"].map("-{:02}".format)
        tables.append(pd.DataFrame({"place": table["country"] + f", {event}", "time": time, event: table[event]}))
    return pd.concat(tables, ignore_index=True)
