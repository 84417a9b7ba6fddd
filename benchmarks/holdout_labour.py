"""The labour model's forecasts of participation five and ten years ahead, in every country with surveys enough.

    python benchmarks/holdout_labour.py DATA_FOLDER

The score is the weighted interval score over that of constant rates, as a geometric mean over countries. Each fit
takes the values that were learned up to its origin, but the model's terms were chosen with the later years in view.
"""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import expit, logit, ndtri

import bayesdemo as bd

ORIGINS = (1990, 2000)
YEARS_AHEAD = np.array([5, 10])
FEWEST_YEARS = 8
QUANTILES = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
SEXES_AND_AGES = (2, 11)


def constant_rates(past: pd.DataFrame) -> np.ndarray:
    """A random walk of the logits, as wide as the past five-year changes of each age and its two neighbours."""
    logits = logit(past.reindex(range(past.index[0], past.index[-1] + 1)))
    variance = uniform_filter1d((logits.diff(5) ** 2).mean().to_numpy().reshape(SEXES_AND_AGES), 3, mode="nearest")
    spread = np.sqrt(np.outer(YEARS_AHEAD / 5, variance))
    return expit(logits.iloc[-1].to_numpy() + ndtri(QUANTILES)[:, None, None] * spread)


def interval_score(quantiles: np.ndarray, truth: np.ndarray) -> float:
    """The mean pinball loss, which is in proportion to the weighted interval score."""
    errors = truth - quantiles
    return float(np.mean(errors * (QUANTILES[:, None, None] - (errors < 0))))


def one_case(rates: pd.DataFrame, origin: int) -> dict[str, float]:
    past, truth = rates.loc[:origin], rates.loc[origin + YEARS_AHEAD].to_numpy()
    fit = bd.Labour().fit(past.stack(["sex", "age"]).rename("participation_rate").reset_index())
    draws = fit.forecast(to=origin + 10).draws["participation_rate"].sel(time=origin + YEARS_AHEAD)
    ours = np.quantile(draws, QUANTILES, axis=0).reshape(QUANTILES.size, *truth.shape)
    return {
        "origin": origin,
        "score": np.log(interval_score(ours, truth) / interval_score(constant_rates(past), truth)),
        "cover_80": np.mean((ours[1] <= truth) & (truth <= ours[3])),
        "cover_95": np.mean((ours[0] <= truth) & (truth <= ours[4])),
        "converged": fit.diagnose().converged,
    }


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", bd.ForecastWarning)
    panel = runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "panels" / "labour.py"))["panel"](folder)
    countries = [
        rows.pivot(index="year", columns=["sex", "age"], values="participation_rate")
        for _, rows in panel.groupby("place")
    ]
    cases = [
        one_case(rates, origin)
        for rates in (country.sort_index(axis=1) for country in countries)
        for origin in ORIGINS
        if {origin - 5, origin, *(origin + YEARS_AHEAD)} <= set(rates.index) and len(rates.loc[:origin]) >= FEWEST_YEARS
    ]
    by_origin = pd.DataFrame(cases).groupby("origin")
    means = by_origin.mean()
    print(means.assign(score=np.exp(means["score"]), countries=by_origin.size()).round(3))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
