"""Life expectancy at birth in 2023, forecast from the years of the pandemic in six European countries.

    python benchmarks/pandemic.py DATA_FOLDER

Each way of treating 2020-22 gets its mean error, its mean absolute error, and the count of 80% and 95% intervals that
held. The chains are cut short to save time.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdemo as bd

ORIGINS, TARGET, DRAWS = (2020, 2021, 2022), 2023, 100
#: Whether crises are detected, and whether the years from 2020 are excluded.
WAYS = {"default": (True, False), "detect_crises=false": (False, False), "exclude from 2020": (True, True)}


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", bd.ForecastWarning)
    rows = []
    for _, counts in pd.read_csv(folder / "deaths_exposures_to_2023.csv.gz").groupby("country"):
        counts = counts.drop(columns="country")
        truth = bd.life_table(counts, year=TARGET).life_expectancy(0)
        for origin in ORIGINS:
            for way, (detect, exclude) in WAYS.items():
                model, years = bd.Mortality(detect_crises=detect), range(2020, origin + 1) if exclude else ()
                forecast = model.fit(counts, until=origin, exclude=years, draws=DRAWS).forecast(to=TARGET)
                draws = forecast.draws["life_expectancy"].sel(time=TARGET, age=0).values
                error, rank = np.median(draws) - truth, abs(np.mean(draws < truth) - 0.5)
                found = any("crisis" in text for text in forecast.notes.warnings)
                rows.append((way, origin, error, abs(error), rank <= 0.4, rank <= 0.475, found))
    table = pd.DataFrame(rows, columns=["way", "origin", "bias", "error", "held_80", "held_95", "crisis_found"])
    totals = {"bias": "mean", "error": "mean", "held_80": "sum", "held_95": "sum", "crisis_found": "sum"}
    print(table.groupby(["way", "origin"]).agg(totals).round(2))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
