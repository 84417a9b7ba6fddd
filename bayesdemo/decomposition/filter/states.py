"""The states of the fitted periods, for every draw of the parameters. `dynamics` is (draw, field)."""

import numpy as np

from bayesdemo.core.process import Arrays, Step
from bayesdemo.decomposition.filter.kalman import (
    LEAST_NOISE,
    LEVEL,
    MEAN,
    MOVING,
    SEASON,
    WAVE,
    Dynamics,
    Sample,
    backward,
    by_draw,
    forward,
)
from bayesdemo.decomposition.series import Series

#: What takes a normal disturbance in every period.
DISTURBED = ("level", "slope", "shock", "cycle", "cycle_ahead", "value")


def _normal(covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Only the upper triangles are read. Some directions have no variance: the season sums to zero, for one."""
    upper = covariances.mT + (1e-200 + 1e-9 * np.einsum("dii->di", covariances))[..., None] * np.eye(
        covariances.shape[1]
    )
    try:
        roots = np.linalg.cholesky(upper)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(upper)
        roots = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    return np.matvec(roots, rng.standard_normal(covariances.shape[:2]))


def _by_name(states: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(MOVING, states.T, strict=False)) | {"season": states[:, MEAN:]}


def last_states(series: Series, dynamics: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    rows = np.r_[:MEAN, SEASON : SEASON + series.seasons]
    tables = by_draw(dynamics, series.sample, False)[1][:, rows]
    return _by_name(tables[:, :, MEAN] + _normal(tables[:, :, rows], rng))


def predictions(series: Series, dynamics: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each value drawn from those before it, and its log density given all the others, on the working scale."""
    sample = series.sample
    mean, variance, score, information = by_draw(dynamics, sample, True)[2]
    information = np.where(np.isnan(sample.values), np.nan, np.maximum(information, 1e-12))
    # The past says nothing of the first level, a stock's first slope or the level after a step; the others stand in.
    known = np.flatnonzero(np.isfinite(sample.values))
    blind = known[[0, int(series.stock), *np.searchsorted(known, np.flatnonzero(sample.steps))]]
    mean[:, blind], variance[:, blind] = (sample.values - score / information)[:, blind], 1 / information[:, blind]
    return rng.normal(mean, np.sqrt(variance)), (np.log(information / (2 * np.pi)) - score**2 / information) / 2


def calendar(sample: Sample) -> dict[str, np.ndarray]:
    """What the step needs to know of each period, as (1, time, ...)."""
    seasons, time_of_year = sample.season.shape[1], sample.time_of_year
    known = {
        "now": np.eye(seasons)[time_of_year],
        "january": np.cos(2 * np.pi * time_of_year / seasons),
        "april": np.sin(2 * np.pi * time_of_year / seasons),
        "mid_year": (time_of_year == seasons // 2) * 1.0,
        "working_days": sample.working_days,
        "doubt": sample.doubt + LEAST_NOISE,
    }
    return {name: values[None] for name, values in known.items()}


def past(sample: Sample, step: Step, dynamics: np.ndarray, rng: np.random.Generator, *, given_data: bool) -> Arrays:
    """The step's results as (draw, time).

    Given the data, each shock is moved by what the gap to the real series says of it (Durbin and Koopman 2002).
    """
    by, stock, seasons = Dynamics(*dynamics.T), bool(sample.start[0]), sample.season.shape[1]
    first, shape = np.zeros((len(dynamics), MEAN + seasons, MEAN + seasons)), (len(dynamics), len(sample.values))
    spreads = (*np.sqrt(sample.start[1:]), by.first_shock_sd, 0, by.first_cycle_sd, by.first_cycle_sd)
    first[:, range(MEAN), range(MEAN)] = np.transpose(np.broadcast_arrays(*spreads)) ** 2
    first[:, MEAN:, MEAN:] = by.first_season_sd[:, None, None] ** 2 * sample.season[0] + sample.season[2]
    state, known = _normal(first, rng), calendar(sample)
    known["mid_year"][:, 0] = 0
    shocks = {name: rng.standard_normal(shape) for name in DISTURBED}
    shocks |= {"wave": rng.normal(0, np.sqrt(sample.waves), shape), "step": rng.normal(0, np.sqrt(sample.steps), shape)}
    shocks["season"] = rng.multivariate_normal(np.zeros(seasons), sample.season[1], shape)

    def run() -> Arrays:
        results = [_by_name(state)]
        for t in range(len(sample.values)):
            now = {name: values[:, t] for name, values in (shocks | known).items()}
            results.append(dict(step(np, results[-1], (by, stock), now)))
        return {name: np.stack([result[name] for result in results[1:]], axis=1) for name in results[-1]}

    if not given_data:
        return run()
    gaps = [sample._replace(values=sample.values - made, working_days=0 * sample.waves) for made in run()["value"]]
    smoothed = [backward(one, gap, forward(one, gap)) for one, gap in zip(dynamics, gaps, strict=True)]
    scores = np.array([one.state_score for one in smoothed])[..., np.r_[:MEAN, SEASON : SEASON + seasons]]
    state += np.matvec(first, scores[:, 0])
    swing = np.exp(np.outer(by.noise_january, known["january"]) + np.outer(by.noise_april, known["april"]))
    for name in DISTURBED[:-1]:
        sd = getattr(by, f"{name.removesuffix('_ahead')}_sd")[:, None]
        shocks[name] += sd * swing ** (stock and name in ("level", "shock")) * scores[:, 1:, MOVING.index(name)]
    shocks["season"] += by.season_sd[:, None, None] * scores[:, 1:, MEAN:] @ sample.season[1]
    shocks["step"] += sample.steps * scores[:, 1:, LEVEL]
    shocks["wave"] += sample.waves * np.array([one.score[WAVE] for one in smoothed])
    return run()
