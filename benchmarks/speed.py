"""Times whole bayesdemo processes against their targets, and prints the rows of the table in docs/speed.md.

python benchmarks/speed.py FOLDER [JOB ...] [--repeats 3] [--peer-python PYTHON]

FOLDER holds scoreboard/ and data/. Run it on an otherwise idle Linux machine.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from countries import by_age_and_sex
from timing import Cost, median, once

BAYESDEMO = Path(sys.executable).with_name("bayesdemo")
PEERS = Path(__file__).resolve().with_name("peers.py")
# The suite that supplies each model's data, and the horizon.
SUITES = {
    "decomposition": ("monthly-events", 24),
    "mortality": ("mortality", 10),
    "balance": ("balance", 20),
    "cohort": ("cohort", 4),
    "labour": ("labour", 10),
}

type Rows = Iterator[tuple[str, str, str]]


@dataclass(frozen=True)
class Bench:
    folder: Path
    scratch: Path
    repeats: int
    peer_python: Path

    def file(self, name: str, table: pd.DataFrame) -> Path:
        table.to_csv(self.scratch / name, index=False)
        return self.scratch / name

    def cases(self, suite: str, start: int, stop: int) -> Path:
        table = pd.read_csv(self.folder / "scoreboard" / suite / "train.csv.gz")
        return self.file(f"{suite}-{start}-{stop}.csv", table[table["case"].isin(table["case"].unique()[start:stop])])

    def time(self, *command: object) -> Cost:
        return median(lambda _: once(command), self.repeats)

    def forecast(self, model: str, file: Path, *flags: object) -> Cost:
        return self.time(BAYESDEMO, "forecast", model, file, "--no-report", *flags)

    def one_case(self, model: str, repeat: int, *, empty_cache: bool = False) -> Cost:
        suite, horizon = SUITES[model]
        command = [BAYESDEMO, "forecast", model, self.cases(suite, repeat, repeat + 1), "--horizon", horizon]
        with tempfile.TemporaryDirectory() as cache:
            elsewhere = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
            return once([*command, "--no-report"], elsewhere if empty_cache else None)


def start_up(bench: Bench) -> Rows:
    yield "`--help`", "0.5 s", str(bench.time(BAYESDEMO, "--help"))
    ages = np.arange(101)
    table = bench.file("rates.csv", pd.DataFrame({"age": ages, "mx": 5e-5 * np.exp(0.09 * ages)}))
    yield "`lifetable`, one table", "2 s", str(bench.time(BAYESDEMO, "lifetable", table))


def second_run(bench: Bench) -> Rows:
    for model in SUITES:
        bench.one_case(model, bench.repeats)  # fills the cache, on other data than are timed
        cost = median(partial(bench.one_case, model), bench.repeats)
        yield f"one {model} forecast, second run", "25 s" if model == "mortality" else "12 s", str(cost)


def first_run(bench: Bench) -> Rows:
    for model in SUITES:
        cost = median(partial(bench.one_case, model, empty_cache=True), bench.repeats)
        yield f"one {model} forecast, empty cache", "75 s" if model == "mortality" else "45 s", str(cost)


def against_autoarima(bench: Bench) -> Rows:
    file = bench.cases("monthly-events", 0, 40)
    commands = (
        [BAYESDEMO, "forecast", "decomposition", file, "--by", "case", "--horizon", 24, "--no-report"],
        [bench.peer_python, PEERS, "autoarima", file, 24],
    )
    # In turn, so that a shared machine's slow spells fall on both.
    turns = [list(map(once, commands)) for _ in range(bench.repeats)]
    ours, peer = (median(costs.__getitem__, bench.repeats) for costs in zip(*turns, strict=True))
    yield "40 monthly series", f"AutoARIMA's {peer.seconds:.1f} s", str(ours)


def against_plain_loop(bench: Bench) -> Rows:
    file = bench.cases("monthly-events", 0, 20)
    ours = bench.forecast("decomposition", file, "--by", "case", "--horizon", 24)
    peer = once([sys.executable, PEERS, "plain-loop", file, 24])
    ratio = f"{peer.seconds / ours.seconds:.1f} times faster"
    yield "20 monthly series", f"a tenth of a plain loop's {peer.seconds:.0f} s (one run)", f"{ours}: {ratio}"


def all_countries(bench: Bench) -> Rows:
    file = bench.file("countries.csv", by_age_and_sex(bench.folder / "data"))
    cost = bench.forecast("cohort", file, "--by", "code", "--to", 2100)
    yield f"cohort forecasts of {pd.read_csv(file)['code'].nunique()} countries to 2100", "180 s", str(cost)


def scaling(bench: Bench) -> Rows:
    def made_up(months: int, groups: int) -> Path:
        rng, labels = np.random.default_rng(1), pd.period_range("1800-01", periods=months, freq="M").astype(str)
        season = 0.05 * np.sin(np.arange(months) * np.pi / 6)
        logs = rng.normal(0, 0.005, (groups, months)).cumsum(axis=1) + season + rng.normal(0, 0.02, (groups, months))
        keys = {
            "case": np.repeat([f"place {number}" for number in range(groups)], months),
            "month": np.tile(labels, groups),
        }
        return bench.file(
            f"made-up-{months}-{groups}.csv", pd.DataFrame(keys | {"births": (5000 * np.exp(logs)).round().ravel()})
        )

    by_default = ("--by", "case", "--horizon", 24)
    for job, sizes, flags in (
        ("10 and 100 groups", [(120, 10), (120, 100)], by_default),
        ("240 and 2,400 months", [(240, 1), (2400, 1)], by_default),
        # By default only the latest values are fitted, which hides what a longer fit costs.
        ("240 and 2,400 months, all fitted", [(240, 1), (2400, 1)], (*by_default, "--option", "window=2400")),
    ):
        small, large = (bench.forecast("decomposition", made_up(*size), *flags) for size in sizes)
        yield job, "at most 12 times", f"{small}; {large}: {large.seconds / small.seconds:.1f} times"


JOBS = {
    job.__name__.replace("_", "-"): job
    for job in (start_up, second_run, first_run, against_autoarima, against_plain_loop, all_countries, scaling)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--peer-python", type=Path, default=sys.executable, help="the path of a Python that has statsforecast"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.folder.resolve(), Path(scratch), arguments.repeats, arguments.peer_python.absolute())
        for name in arguments.jobs or JOBS:
            for row in JOBS[name](bench):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
