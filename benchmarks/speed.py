"""Times whole bayesdemo processes against their targets, and prints the rows of the table in docs/speed.md.

python benchmarks/speed.py FOLDER [JOB ...] [--repeats 3] [--peer-python PYTHON]

FOLDER holds scoreboard/ and data/. Run it on an otherwise idle Linux machine.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from countries import by_age_and_sex
from timing import Cost, median, once
from worlds.regions import places, simulate

BAYESDEMO = Path(sys.executable).with_name("bayesdemo")
PEERS = Path(__file__).resolve().with_name("peers.py")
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

    def in_turn(self, *commands: list[object]) -> list[Cost]:
        """So that a shared machine's slow spells fall on all alike."""
        turns = [list(map(once, commands)) for _ in range(self.repeats)]
        return [median(costs.__getitem__, self.repeats) for costs in zip(*turns, strict=True)]

    def commands(self) -> dict[str, tuple[int, list[object]]]:
        """What people type, with the report and its track record; and the target, in imports of PyMC."""
        hmd = sorted((self.folder / "data" / "raw").glob("*[DE][ex][ap]*_1x1.txt"))
        arguments = {
            "decomposition": (3, [self.cases("monthly-events", 0, 1), "--horizon", 24]),
            "cohort": (5, ["example:denmark-population", "--to", 2050]),
            "mortality": (5, [*hmd, "--to", 2050]),
        }
        return {model: (target, [BAYESDEMO, "forecast", model, *rest]) for model, (target, rest) in arguments.items()}


def start_up(bench: Bench) -> Rows:
    yield "`--help`", "0.5 s", str(bench.time(BAYESDEMO, "--help"))
    ages = np.arange(101)
    table = bench.file("rates.csv", pd.DataFrame({"age": ages, "mx": 5e-5 * np.exp(0.09 * ages)}))
    yield "`lifetable`, one table", "2 s", str(bench.time(BAYESDEMO, "lifetable", table))


def whole_command(bench: Bench) -> Rows:
    commands = bench.commands()
    for _, command in commands.values():
        once(command)  # fills the caches
    importing, *costs = bench.in_turn(
        [sys.executable, "-c", "import pymc, nutpie"], *(each for _, each in commands.values())
    )
    yield "`import pymc, nutpie`", "", str(importing)
    for (model, (target, _)), cost in zip(commands.items(), costs, strict=True):
        yield model, f"{target} imports", f"{cost}: {cost.seconds / importing.seconds:.1f} imports"


def first_run(bench: Bench) -> Rows:
    for model, (_, command) in bench.commands().items():
        with tempfile.TemporaryDirectory() as cache:
            cost = once(command, {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache})
        yield f"{model}, with nothing compiled", "", str(cost)


def against_autoarima(bench: Bench) -> Rows:
    file = bench.cases("monthly-events", 0, 40)
    ours, peer = bench.in_turn(
        [BAYESDEMO, "forecast", "decomposition", file, "--by", "case", "--horizon", 24, "--no-report"],
        [bench.peer_python, PEERS, file, 24],
    )
    yield "40 monthly series", f"AutoARIMA's {peer.seconds:.1f} s", f"{ours}: {ours.seconds / peer.seconds:.2f} of it"


def all_countries(bench: Bench) -> Rows:
    file = bench.file("countries.csv", by_age_and_sex(bench.folder / "data"))
    cost = bench.forecast("cohort", file, "--by", "code", "--to", 2100)
    yield f"cohort forecasts of {pd.read_csv(file)['code'].nunique()} countries to 2100", "300 s", str(cost)


def regions(bench: Bench) -> Rows:
    for count in (300, 3000):
        rng = np.random.default_rng(1)
        table = simulate(places(count, rng), (2000, 2020), rng, settling=10).query("year % 5 == 0")
        file = bench.file(f"regions-{count}.csv", table[["year", "region", "sex", "age", "population"]])
        cost = bench.time(BAYESDEMO, "forecast", "cohort", file, "--regions", "region", "--to", 2050)
        yield f"{count:,} regions, 30 years ahead", "900 s, 4,000 MB" * (count == 3000), str(cost)


JOBS = {
    job.__name__.replace("_", "-"): job
    for job in (start_up, whole_command, first_run, against_autoarima, all_countries, regions)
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
