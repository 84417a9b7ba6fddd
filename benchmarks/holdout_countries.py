"""How often the intervals held in the countries of a million or more that the scoreboard leaves out.

    python benchmarks/holdout_countries.py FOLDER

FOLDER holds scoreboard/ and data/. The truth is the UN's estimates, and every country counts alike.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from countries import by_age_and_sex

BAYESDEMO = Path(sys.executable).with_name("bayesdemo")
FEWEST_PEOPLE = 1e6
KEYS = ["code", "variable", "time", "sex", "age"]


def coverage(model: str, table: pd.DataFrame, truth: pd.DataFrame, origin: int, to: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        table[table["year"] <= origin].to_csv(f"{folder}/past.csv", index=False)
        flags = ["--by", "code", "--to", str(to), "--no-report"]
        subprocess.run([BAYESDEMO, "forecast", model, "past.csv", *flags], cwd=folder, stdout=sys.stderr, check=True)
        forecast = pd.read_csv(f"{folder}/out/forecast.csv", dtype={"age": str})
    rows = forecast.merge(truth.rename(columns={"year": "time"}), on=KEYS)
    rows["variable"] += rows["age"].map({"total": ""}).fillna(" by sex and age")
    held = {level: rows["value"].between(rows[f"lower_{level}"], rows[f"upper_{level}"]) for level in (80, 95)}
    shares = pd.DataFrame(held).groupby(rows["variable"]).mean().add_prefix("cover_")
    return shares.assign(model=model, years=f"{origin}-{to}", countries=rows["code"].nunique())


def main(folder: Path) -> None:
    def cases(suite: str) -> pd.Series:
        return pd.read_csv(folder / "scoreboard" / suite / "train.csv.gz")["case"].drop_duplicates()

    totals = pd.read_csv(folder / "data" / "wpp_totals.csv.gz").query("code < 900")
    large = totals.query("year == 2000 and population >= @FEWEST_PEOPLE")

    others = large[~large["name"].isin(cases("balance").str.rsplit(n=1).str[0])]
    annual = totals.loc[totals["code"].isin(others["code"]), ["code", "year", "population", "births", "deaths"]]
    truth = annual.melt(["code", "year"]).assign(sex="total", age="total")
    results = [
        *(coverage("balance", annual, truth, origin, origin + 20) for origin in (1983, 2003)),
        coverage("decomposition", annual[["code", "year", "population"]], truth, 2009, 2019),
    ]

    others = large[~large["code"].isin(cases("cohort").str.split("-").str[0].astype(int))]
    ages = by_age_and_sex(folder / "data").merge(others["code"])
    people = ages[["code", "year", "sex", "age", "population"]].dropna().astype({"age": str})
    everyone = people.groupby(["code", "year"], as_index=False)["population"].sum().assign(sex="total", age="total")
    truth = pd.concat([people, everyone]).melt(["code", "year", "sex", "age"])
    results += [coverage("cohort", ages, truth, origin, origin + 20) for origin in (1990, 2000)]
    print(pd.concat(results).round(2).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
