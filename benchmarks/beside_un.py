"""Every country to 2100, beside the UN's own bounds, and the time that it takes.

    python benchmarks/beside_un.py DATA_FOLDER [--codes 208 410 562] [--jobs 2]

The fits see the UN's five-year estimates to 2020. The UN's projection starts from 2023.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from countries import by_age_and_sex
from joblib import Parallel, delayed

import bayesdemo as bd

YEARS, QUANTILES = [2050, 2100], {"lower95": 0.025, "median": 0.5, "upper95": 0.975}


def bounds_of(code: int, table: pd.DataFrame) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=bd.ForecastWarning):
        fit = bd.Cohort().fit(table.drop(columns="code"))
        draws = fit.forecast(to=YEARS[-1]).draws.sel(time=YEARS)
    women, men = draws["life_expectancy"].transpose("sex", ...)
    indicators = {"population": draws["population"].sum(["sex", "age"]), "tfr": draws["tfr"]}
    rows = [
        pd.DataFrame(np.quantile(values, list(QUANTILES.values()), axis=0).T, columns=list(QUANTILES)).assign(
            year=YEARS, indicator=name
        )
        for name, values in (indicators | {"e0_female": women, "e0_male": men}).items()
    ]
    outlive = float((men > women).isel(time=-1).mean())
    return pd.concat(rows).assign(code=code, men_outlive=outlive, converged=fit.diagnose().converged)


def main(folder: Path, codes: list[int] | None, jobs: int) -> None:
    countries = [(code, rows) for code, rows in by_age_and_sex(folder).groupby("code") if not codes or code in codes]
    start = time.perf_counter()
    ours = pd.concat(Parallel(jobs)(delayed(bounds_of)(*country) for country in countries))
    print(f"{len(countries)} countries in {time.perf_counter() - start:.0f} s;", end=" ")
    print(f"{ours.loc[~ours['converged'], 'code'].nunique()} did not converge")
    un = pd.read_csv(folder / "wpp2024_projections.csv.gz")
    names = pd.read_csv(folder / "wpp_totals.csv.gz").drop_duplicates("code").set_index("code")["name"]
    rows = ours.merge(un, on=["code", "indicator", "year"], suffixes=("", "_un"))
    columns = [*QUANTILES, *(f"{name}_un" for name in QUANTILES)]
    # Populations are compared as ratios.
    scaled = rows[columns].mask(rows["indicator"] == "population", np.log(rows[columns].clip(lower=1)), axis=0)
    rows = rows.assign(
        name=rows["code"].map(names),
        difference=scaled["median"] - scaled["median_un"],
        width_over_un=(scaled["upper95"] - scaled["lower95"]) / (scaled["upper95_un"] - scaled["lower95_un"]),
        un_inside_ours=rows["median_un"].between(rows["lower95"], rows["upper95"]),
        ours_inside_un=rows["median"].between(rows["lower95_un"], rows["upper95_un"]),
    )
    summary = {"difference": "median", "width_over_un": "median", "un_inside_ours": "mean", "ours_inside_un": "mean"}
    print(rows.groupby(["indicator", "year"]).agg(summary).round(2).to_string())
    large = rows.query("indicator == 'population' and year == 2050 and median_un > 1e6")["code"]
    last = rows[rows["code"].isin(large) & (rows["year"] == YEARS[-1])].sort_values("difference")
    for indicator, part in last.groupby("indicator"):
        extremes = pd.concat([part.head(4), part.tail(4)]).drop_duplicates("code")
        print(f"\n{indicator}, {YEARS[-1]}", extremes[["name", *columns]].round(2).to_string(index=False), sep="\n")
    print("\nTFR in 2050", rows.query("indicator == 'tfr' and year == 2050").nsmallest(5, "median")[["name", "median"]])
    print("\nShare of draws in which men outlive women", last.groupby("name")["men_outlive"].max().nlargest(5))
    print("Niger:", *last.query("code == 562")["men_outlive"].unique())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--codes", type=int, nargs="*")
    parser.add_argument("--jobs", type=int, default=1)
    main(**vars(parser.parse_args()))
