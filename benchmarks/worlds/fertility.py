"""Made-up registers of births, by single age of mother."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import bayesdemo as bd
from bayesdemo.core.priors import bounded, centre_and_spread
from bayesdemo.demography.mothers import model_fertility
from bayesdemo.fertility import level, pattern
from worlds import Flaw, Outcome, World

AGES, LAST_YEAR, PAST, HORIZON = np.arange(15, 50), 2023, 30, 10
MOTHERS, YEARS = pattern.Mothers(AGES + 0.5, np.ones(len(AGES))), np.arange(PAST + HORIZON)
WOMEN = 20_000


def _world(rates: np.ndarray, rng: Generator, women: int = WOMEN) -> World:
    """From underlying rates of (year, age), past and future."""
    births = rng.poisson(women * rates)
    table = pd.MultiIndex.from_product([LAST_YEAR + 1 - PAST + YEARS[:PAST], AGES], names=["year", "age"])
    table = table.to_frame(index=False).assign(births=births[:PAST].ravel(), exposure=women)
    mean_age = births[-1] @ MOTHERS.middles / births[-1].sum()
    outcomes = {
        "TFR, 1 year on": Outcome("tfr", births[PAST].sum() / women, LAST_YEAR + 1),
        f"TFR, {HORIZON} years on": Outcome("tfr", births[-1].sum() / women),
        f"mean age at birth, {HORIZON} years on": Outcome("mean_age_at_birth", mean_age),
        f"underlying rate at 25, {HORIZON} years on": Outcome("underlying_fertility_rate", rates[-1, 10], age=25),
    }
    return World(bd.Fertility(), table, HORIZON, outcomes)


def own_world(rng: Generator) -> World:
    """The past has the shocks that the likelihood takes it to have, and the future has the forecast's."""
    model, start = bd.Fertility(learned=LAST_YEAR), rng.uniform(1.3, 4)
    own = {
        name: np.array(bounded(prior, rng.normal(*centre_and_spread(prior)))) for name, prior in model.priors.items()
    }
    of_level, of_pattern = ({**model.vintage["fertility"][name], **own} for name in ("level", "pattern"))
    as_fitted = dict.fromkeys(["future_common", "future_settled", "future_unsettled"], 0)
    as_fitted |= dict.fromkeys(["future_own", "future_drift", "unsettled"], 1)
    alike = np.linalg.cholesky(MOTHERS.covariance(of_pattern))
    total = {"level": np.log(start), "swing": 0.0, "drift": rng.normal(0, of_level["drift_size"])}
    ages = {
        "pattern": np.log(model_fertility(AGES, 2.1)),
        "trend": own["age_noise"] * alike @ rng.normal(size=len(AGES)),
    }
    rates = []
    for year in YEARS:
        if year == PAST:
            as_fitted = {"unsettled": level.unsettled(np, total["level"])}
        shocks = {"surprise": rng.standard_t(of_level["freedom"]), "turn": rng.normal()}
        total = level.step(np, total, of_level | as_fitted, shocks)
        tfr, (turn, wander) = np.exp(total["level"]), rng.normal(size=(2, len(AGES))) @ alike.T
        ages = MOTHERS.step(np, ages, of_pattern | as_fitted, {"tfr": tfr, "years": 1, "turn": turn, "wander": wander})
        rates.append(tfr * MOTHERS.rates(np, ages["pattern"] + MOTHERS.broadening(np, tfr)))
    return _world(np.array(rates), rng, women=int(10 ** rng.uniform(2.5, 5)))


def _bell(tfr: np.ndarray, mean_age: np.ndarray, rng: Generator, spread: float = 5.5) -> World:
    """Mothers' ages are normal, and the TFR has good and bad years."""
    cycle = np.zeros(len(YEARS))
    for year in YEARS[1:]:
        cycle[year] = 0.9 * cycle[year - 1] + rng.normal(0, 0.02)
    shares = np.exp(-(((MOTHERS.middles - mean_age[:, None]) / spread) ** 2) / 2)
    return _world((tfr * np.exp(cycle))[:, None] * shares / shares.sum(axis=1, keepdims=True), rng)


def low_and_later(rng: Generator) -> World:
    return _bell(np.full(len(YEARS), rng.uniform(1.3, 1.8)), 27 + rng.uniform(0.05, 0.13) * YEARS, rng)


def transition(rng: Generator) -> World:
    done = expit((YEARS - rng.uniform(10, 35)) / rng.uniform(7, 12))
    return _bell(6.5 - 4.8 * done, 29.5 - 1.5 * done, rng, spread=6.5)


def recuperation(rng: Generator) -> World:
    """Births are put off, which lowers the TFR for as long as it goes on."""
    mean_age = 25.5 + 0.05 * YEARS + 3 * expit((YEARS - rng.uniform(12, 25)) / 4)
    return _bell(1.8 * (1 - np.gradient(mean_age)), mean_age, rng)


def _changed(change, named_by: str | None = None) -> Flaw:
    return Flaw(lambda world, rng: replace(world, data=change(world.data, rng)), named_by)


def _tiny(table: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    return table.assign(births=rng.binomial(table["births"], 40 / WOMEN), exposure=40)


def _rounded(table: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    return table[["year", "age"]].assign(fertility_rate=(table["births"] / table["exposure"]).round(3))


def _scaled(table: pd.DataFrame, column: str, years: pd.Series, factor: float) -> pd.DataFrame:
    return table.assign(**{column: table[column].mask(years, (factor * table[column]).round())})


WORLDS = {"low and later": low_and_later, "transition": transition, "recuperation": recuperation}
FLAWS = {
    "short": _changed(lambda table, _: table[table["year"] > LAST_YEAR - 3]),
    "tiny": _changed(_tiny),
    "rounded": _changed(_rounded),
    "cut": _changed(lambda table, _: table[table["age"].between(20, 39)], "other ages"),
    "revised": _changed(lambda table, _: _scaled(table, "exposure", table["year"] < LAST_YEAR - 1, 1.1), "jumps"),
    "incomplete at the end": _changed(
        lambda table, _: _scaled(table, "births", table["year"] == LAST_YEAR, 0.5), "incomplete"
    ),
}
