"""How often the report's checks cry wolf on real data, and how often they catch a forecast that is too sure.

Every case of a scoreboard suite is fitted with default settings. An alarm is counted as false whatever its cause, so
the rates are upper bounds: some of those years did hold a surprise. "Caught" is the share that would fail the track
record if the same forecasts had intervals a fifth as wide.

    python benchmarks/track_record.py SUITE_FOLDER... [--every N] [--whole-verdict]
"""

import argparse
import json
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

import bayesdemo as bd
from bayesdemo.core.registry import model_named
from bayesdemo.evaluation.track_record import new_track_record
from bayesdemo.evaluation.verdict import doubts_about

NARROWING = 5


def trial(suite: dict, case: str, data: pd.DataFrame, whole_verdict: bool) -> dict[str, bool] | None:
    model = model_named(suite["model"])()
    table, observed, _ = model.observe(data)
    record = new_track_record(model, table, observed, 1, {})
    if not record.tallies:
        print(f"  {case}: {record.remarks[0]}")
        return None
    worst = max(record.tallies, key=lambda tally: tally.reach)
    found = {"false alarms": worst.missed, "caught": replace(worst, reach=NARROWING * worst.reach).missed}
    if worst.reach > 1:
        print(f"  {case}: {worst.title}, {record.hidden}, {worst.reach:.1f} times the 95% bound")
    if whole_verdict:
        doubts = doubts_about(model.fit(data).forecast(suite["horizon"]))
        found["other warnings"] = bool(doubts)
        print("".join(f"  {case}: {doubt}\n" for doubt in doubts), end="")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every Nth case")
    parser.add_argument("--whole-verdict", action="store_true", help="also fit the whole case, for the other checks")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bd.ForecastWarning)
    for folder in arguments.suites:
        suite = json.loads((folder / "suite.json").read_text())
        cases = list(pd.read_csv(folder / "train.csv.gz").groupby("case"))[:: arguments.every]
        trials = [
            trial(suite, str(case), rows.drop(columns="case").dropna(axis=1, how="all"), arguments.whole_verdict)
            for case, rows in cases
        ]
        counts = pd.DataFrame(filter(None, trials))
        found = ", ".join(f"{name} {count}" for name, count in counts.sum().items())
        print(f"{folder.name}: {len(counts)} of {len(cases)} cases have a track record; {found}", flush=True)


if __name__ == "__main__":
    main()
