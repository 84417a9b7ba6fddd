"""How often the report's checks cry wolf on real data, and how often they catch a forecast that is too sure.

Every case of a scoreboard suite is fitted with default settings. An alarm is counted as false whatever its cause, so
the rates are upper bounds: some of those years did hold a surprise. With --pinned, a mortality model's uncertainty
about its level, trend and shocks is pinned near zero, and every alarm is a right one.

    python benchmarks/track_record.py SUITE_FOLDER... [--every N] [--whole-verdict] [--pinned]
"""

import argparse
import json
import warnings
from pathlib import Path

import pandas as pd

import bayesdemo as bd
from bayesdemo.core.registry import model_named
from bayesdemo.evaluation.track_record import new_track_record
from bayesdemo.evaluation.verdict import doubts_about

PINNED = {
    f"{kind}_{part}": "LogNormal(0.00001, 0.01)"
    for kind in ("level", "drift", "shock")
    for part in ("common", "age", "sex")
}


def trial(model: bd.Model, horizon: int, case: str, data: pd.DataFrame, whole_verdict: bool) -> dict[str, bool] | None:
    table, observed, _ = model.observe(data)
    record = new_track_record(model, table, observed, 1, {})
    if not record.tallies:
        print(f"  {case}: {record.remarks[0]}")
        return None
    found = {"track records failed": not record.checks()[0].passed}
    for tally in (tally for tally in record.tallies if tally.held_95 < 2 / 3):
        figures = f"held {tally.held_95:.0%}, reach {tally.reach:.1f}, chance {tally.chance:.3f}"
        print(f"  {case}, {record.hidden}: {tally.title} {figures}{': failed' * tally.missed}")
    if whole_verdict:
        doubts = doubts_about(model.fit(data).forecast(horizon))
        found["other warnings"] = bool(doubts)
        print("".join(f"  {case}: {doubt}\n" for doubt in doubts), end="")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every Nth case")
    parser.add_argument("--whole-verdict", action="store_true", help="also fit the whole case, for the other checks")
    parser.add_argument("--pinned", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bd.ForecastWarning)
    for folder in arguments.suites:
        suite = json.loads((folder / "suite.json").read_text())
        model = model_named(suite["model"])(priors=PINNED if arguments.pinned else {})
        cases = list(pd.read_csv(folder / "train.csv.gz").groupby("case"))[:: arguments.every]
        trials = [
            trial(
                model,
                suite["horizon"],
                str(case),
                rows.drop(columns="case").dropna(axis=1, how="all"),
                arguments.whole_verdict,
            )
            for case, rows in cases
        ]
        counts = pd.DataFrame(filter(None, trials))
        found = ", ".join(f"{name} {count}" for name, count in counts.sum().items())
        print(f"{folder.name}: {len(counts)} of {len(cases)} cases have a track record; {found}", flush=True)


if __name__ == "__main__":
    main()
