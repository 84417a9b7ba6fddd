"""What a batch is timed against: it forecasts every `case` of a monthly file, and writes peer.csv.

python peers.py FILE HORIZON
"""

import sys

import pandas as pd


def autoarima(path: str, horizon: int) -> pd.DataFrame:
    from statsforecast import StatsForecast
    from statsforecast.models import AutoARIMA

    table = pd.read_csv(path).set_axis(["unique_id", "ds", "y"], axis=1)
    table["ds"] = pd.to_datetime(table["ds"])
    return StatsForecast([AutoARIMA(season_length=12)], freq="MS", n_jobs=2).forecast(
        df=table, h=horizon, level=[80, 95]
    )


if __name__ == "__main__":
    autoarima(sys.argv[1], int(sys.argv[2])).to_csv("peer.csv")
