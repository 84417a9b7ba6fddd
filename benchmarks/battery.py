"""Made-up worlds from other processes than the models' own, crossed with what real records suffer.

    python benchmarks/battery.py [MODEL ...] [--seeds 1] [--draws 100] [--jobs 2]

In each, the truth must lie inside the forecast's 99.5% interval, or a warning or refusal must name the cause. One
outcome in 200 falls outside by chance, so the battery fails only if there are more such misses than chance explains.
"""

import argparse
import re
import sys

import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import binom
from worlds.trials import MODELS, attempt, inside, stream, worlds_of

LEVEL = 99.5
CLEAN = "clean"


def one_case(model: str, world: str, flaw: str, seed: int, draws: int) -> dict:
    made, rng = worlds_of(model).WORLDS[world](stream(model, world, seed)), stream(model, world, flaw, seed)
    cause = None if flaw == CLEAN else worlds_of(model).FLAWS[flaw]
    trial = attempt(cause.spoil(made, rng) if cause else made, rng, draws)
    named = bool(cause and cause.named_by and re.search(cause.named_by, " ".join(trial.said)))
    missed = [name for name, rank in trial.ranks.items() if not inside(rank, LEVEL)]
    return {
        "case": f"{model}: {world}, {flaw}, seed {seed}",
        "model": model,
        "outcomes": len(trial.ranks),
        "within_80": int(inside([*trial.ranks.values()], 80).sum()),
        "within_95": int(inside([*trial.ranks.values()], 95).sum()),
        "named": named,
        "wrong": (trial.refused or bool(missed)) and not named,
        "clean": cause is None,
        "false_alarm": cause is None and bool(trial.said),
        "detail": "; ".join([*missed, *trial.said]),
    }


def cases_of(model: str, seeds: int) -> list[tuple[str, str, str, int]]:
    module = worlds_of(model)
    return [
        (model, world, flaw, seed)
        for seed in range(seeds)
        for world in module.WORLDS
        for flaw in (CLEAN, *module.FLAWS)
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*")
    for flag, default in (("--seeds", 1), ("--draws", 100), ("--jobs", 1)):
        parser.add_argument(flag, type=int, default=default)
    asked = parser.parse_args()
    cases = [case for model in asked.models or MODELS for case in cases_of(model, asked.seeds)]
    results = pd.DataFrame(Parallel(asked.jobs)(delayed(one_case)(*case, asked.draws) for case in cases))
    for row in results[results["wrong"] | results["false_alarm"]].itertuples():
        print(f"{'wrong' if row.wrong else 'false alarm'}: {row.case}: {row.detail}")
    print(results.assign(cases=1).groupby("model").sum(numeric_only=True).to_string())
    return int(results["wrong"].sum() > binom.ppf(0.99, results["outcomes"].sum(), 1 - LEVEL / 100))


if __name__ == "__main__":
    sys.exit(main())
