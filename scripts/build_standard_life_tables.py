"""Write bayesdemo/demography/standard.csv from the UN's death rates (World Population Prospects 2024, CC BY 3.0 IGO).

    python scripts/build_standard_life_tables.py DATA_FOLDER

Each row is a local straight-line fit of log rates to life expectancy. It uses the tables before 1980 wherever countries
had reached that life expectancy by then, so that a backtest learns little from it of what came later.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdemo.demography import standard
from bayesdemo.demography.life_columns import LifeColumns

SEXES = ["female", "male"]
# Each life expectancy, and the year before which its tables end.
ANCHORS = {28: 1980, 37: 1980, 46: 1980, 55: 1980, 64: 1980, 72: 1980, 77: 2000, 82: 2020}
BANDWIDTH = 4.0
# In a war men live far less long than women, which is no part of the usual pattern.
WIDEST_GAP = 12


def main(folder: Path) -> None:
    table = pd.read_csv(folder / "wpp_mx_age5.csv.gz").query("code < 900 and projected == 0")
    wide = table.pivot(index=["code", "period_start"], columns=["sex", "age"], values="mx")[SEXES].dropna()
    rates = wide.to_numpy().reshape(len(wide), len(SEXES), -1).clip(1e-6)
    female, male = LifeColumns(np, rates, standard.ABRIDGED_AGES, SEXES).ex[..., 0].T
    ends, rows = wide.index.get_level_values("period_start") + 5, {}
    for anchor, until in ANCHORS.items():
        distance = (female + male) / 2 - anchor
        weights = np.exp(-0.5 * (distance / BANDWIDTH) ** 2) * (ends <= until) * (female - male < WIDEST_GAP)
        fitted = np.polyfit(distance, np.log(rates).reshape(len(rates), -1), 1, w=np.sqrt(weights))[1]
        rows |= {(anchor, sex): np.exp(logs) for sex, logs in zip(SEXES, fitted.reshape(len(SEXES), -1), strict=True)}
    result = pd.DataFrame(rows, index=standard.ABRIDGED_AGES).T.rename_axis(["life_expectancy", "sex"])
    result.to_csv(Path(standard.__file__).with_suffix(".csv"), float_format="%.3g")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
