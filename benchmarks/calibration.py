"""From raw counts to the coverage of forecasts, in worlds made by each model's own process.

    python benchmarks/calibration.py [MODEL ...] [--runs 200] [--draws 100] [--jobs 2]

The parameters are drawn from the priors, so intervals should hold exactly. Intervals 20% too narrow would make the
normal scores of the outcomes' ranks 1.25 times as spread as they should be. The check fails outside 2.6 standard
errors. With 200 runs it notices that 7 times in 8 from one outcome alone, and more often from a run's several outcomes.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import ndtri
from worlds.trials import MODELS, attempt, inside, stream, worlds_of

STANDARD_ERRORS = 2.6


def one_run(model: str, run: int, draws: int) -> dict[str, float]:
    rng = stream("calibration", model, run)
    return attempt(worlds_of(model).own_world(rng), rng, draws).ranks


def ranks_of(model: str, runs: int, draws: int, jobs: int = 1) -> pd.DataFrame:
    """A row for each run. That of a world which the model refused is empty."""
    return pd.DataFrame(Parallel(jobs)(delayed(one_run)(model, run, draws) for run in range(runs)))


def verdict(ranks: pd.DataFrame, draws: int) -> pd.Series:
    """All outcomes together. Those of one run are not independent, so the errors are taken from run to run."""
    fitted = ranks.dropna(how="all")
    scores = ndtri(fitted.clip(0.5 / (4 * draws), 1 - 0.5 / (4 * draws)))
    # The spread is read from the mean distance, which one wild run does not sway.
    spread, bias = scores.abs().mean(axis=1) * np.sqrt(np.pi / 2), scores.mean(axis=1)
    values = fitted.stack().dropna()
    figures = {"runs": len(fitted), "refused": len(ranks) - len(fitted)}
    figures |= {f"cover_{level}": inside(values, level).mean() for level in (50, 80, 95)}
    figures |= {"spread": spread.mean(), "spread_error": spread.sem(), "bias": bias.mean(), "bias_error": bias.sem()}
    holds = abs(spread.mean() - 1) < STANDARD_ERRORS * spread.sem() and abs(bias.mean()) < STANDARD_ERRORS * bias.sem()
    return pd.Series(figures | {"holds": holds})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*")
    for flag, default in (("--runs", 200), ("--draws", 100), ("--jobs", 1)):
        parser.add_argument(flag, type=int, default=default)
    asked, held = parser.parse_args(), True
    for model in asked.models or [model for model in MODELS if hasattr(worlds_of(model), "own_world")]:
        ranks = ranks_of(model, asked.runs, asked.draws, asked.jobs)
        verdicts = {name: verdict(ranks[[name]], asked.draws) for name in ranks} | {"all": verdict(ranks, asked.draws)}
        print(
            model,
            pd.DataFrame(verdicts).T.infer_objects().to_string(float_format="{:.2f}".format),
            sep="\n",
            flush=True,
        )
        held &= verdicts["all"]["holds"]
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
