"""What both forms do around their step: scenarios, a crisis under way, and periods other than the data's own."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core import crises
from bayesdemo.core.process import Array, Arrays, Future, Process, Variable
from bayesdemo.core.scenarios import Setting, scenario_paths
from bayesdemo.demography.ages import interpolation
from bayesdemo.mortality import outcomes
from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.surface import NO_CHANGE_AGE, Surface

SETTINGS = {
    "death_rate_factor": Setting("a factor on every death rate, as 0.8 for a fifth less", 0.01, 100, neutral=1.0),
    "long_term_improvement": Setting("the yearly fall in death rates in the long run, as 0.015 for 1.5%", -0.05, 0.1),
}
#: A long-term rate takes over from the model's own in so many years. From this age it tapers off.
CONVERGENCE_YEARS, TAPER_FROM = 20, 85
# "constant" holds the mean improvement of so many latest years.
_LATEST_YEARS = 10
# Before its deaths are seen, a crisis is this large in log mortality, and ragged by this much from cell to cell.
_CRISIS_SD, _CRISIS_RAGGEDNESS = 0.2, 0.03

#: From a future, the name of its time and the scenario's steering: the log rates at the jump-off, and at every step.
type Paths = Callable[[Future, str, Arrays], tuple[Array, Array]]


def steered(improvement: Array, surface: Surface, shocks: Arrays) -> Array:
    """The yearly improvement by age, as far as a scenario's long-term rate has not yet taken its place."""
    if "long_term_improvement" not in shocks:
        return improvement
    asked, share = (shocks[name][:, None, None] for name in ("long_term_improvement", "convergence"))
    return (1 - share) * improvement + share * asked * np.interp(surface.middles, (TAPER_FROM, NO_CHANGE_AGE), (1, 0))


def rates(
    observed: xr.Dataset, surface: Surface, paths: Paths, periods: np.ndarray, scenario: Mapping[str, Any]
) -> Process:
    """The process runs in the surface's own steps. Other periods are read from its path."""
    origin, years = int(observed["time"][-1]), surface.years
    reading = _reading(origin, years, periods)
    steps = origin + years * np.arange(1, len(periods) + 1 if reading is None else len(reading))
    time = "time" if reading is None else "step"
    latest = {"long_term_improvement": _latest_improvement(observed, surface)}
    factor = scenario_paths(scenario, SETTINGS, origin, periods, latest).get("death_rate_factor")
    steering = {}
    if (asked := scenario_paths(scenario, SETTINGS, origin, steps, latest).get("long_term_improvement")) is not None:
        share = np.minimum((steps - origin) / CONVERGENCE_YEARS, 1)
        steering = {"long_term_improvement": -np.log1p(-asked), "convergence": share}

    def fade(xp: Any, state: Arrays, persistence: Array, shocks: Arrays) -> Arrays:
        return {"excess": crises.fade(state["excess"], persistence, years, shocks["wave"])}

    def unfold(future: Future) -> Arrays:
        xp, (now, log_rates) = future.xp, paths(future, time, steering)
        if "crisis_excess" in future.posterior:
            excess, waves = future.posterior["crisis_excess"], {"wave": future.normal("future_crisis", time)}
            left = future.scan(fade, {"excess": excess}, future.posterior["crisis_persistence"], waves, keep=["excess"])
            now, log_rates = now + excess, log_rates + left["excess"]
        if reading is not None:
            whole = xp.concatenate([now[:, None], log_rates], axis=1)
            log_rates = xp.moveaxis(xp.moveaxis(whole, 1, -1) @ reading, -1, 1)
        force = outcomes.force_from_log(xp, log_rates)
        return {"force_of_mortality": force if factor is None else force * factor[:, None, None]}

    variable = Variable(outcomes.DIMS, outcomes.ATTRIBUTES["force_of_mortality"])
    return Process(unfold, {"force_of_mortality": variable}, {**surface.coords, time: steps, "time": periods})


def _reading(origin: int, years: int, periods: np.ndarray) -> np.ndarray | None:
    """(step, period): each period's mean over the path from the jump-off on. None if the periods are the steps."""
    if np.array_equal(periods, origin + years * np.arange(1, len(periods) + 1)):
        return None
    length = int(periods[1] - periods[0]) if len(periods) > 1 else years
    within = np.arange(length) if length > years else np.array([(length - 1) / 2])
    places = (periods[:, None] + within - origin - (years - 1) / 2) / years
    return interpolation(np.arange(max(np.ceil(places.max()), 1) + 1), places).mean(axis=-1)


def _latest_improvement(observed: xr.Dataset, surface: Surface) -> float:
    means = surface.mean(Approximation.of(observed).fitted)[-_LATEST_YEARS // surface.years - 1 :]
    return float(-np.expm1(np.diff(means).mean() / surface.years)) if len(means) > 1 else 0.0


def with_crisis(
    states: dict[str, np.ndarray],
    now: np.ndarray,
    data: Approximation,
    surface: Surface,
    priors: Mapping[str, Any],
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The states at the jump-off, whose log rates are `now`, with the excess of a crisis that the data end in."""
    last = np.flatnonzero(~np.isnan(data.exposure).all(axis=(1, 2)))[-1]
    if not data.crisis[last]:
        return states
    deaths, expected = np.nan_to_num(data.deaths[last]).ravel(), np.nan_to_num(data.expected[last]).ravel()
    # Deaths in excess say nothing of a suppressed cell, and the log of a few would say too much.
    known = ~np.isnan(data.deaths[last]).ravel() & (expected > 0)
    overall = deaths.sum() / expected[known].sum()
    mean = np.sqrt((overall * expected + 1) * (np.maximum(deaths, overall * expected) + 1)) - 1 + 1e-9
    seen = np.log(mean / expected.clip(1e-9)) + (deaths - mean) / mean
    by_age = 1 + np.exp(-(((surface.middles[:, None] - surface.middles) / 20) ** 2))
    prior = _CRISIS_SD**2 * np.kron(1 + np.eye(len(surface.sexes)) / 4, by_age)
    smoother = np.linalg.solve(prior[known][:, known] + np.diag(1 / mean[known] + _CRISIS_RAGGEDNESS**2), prior[known])
    # Where a draw has the trend higher, less of what was seen is excess.
    excess = ((seen - (now - now.mean(axis=0)).reshape(len(now), -1))[:, known] @ smoother).reshape(now.shape)

    # No data speak to these, so their posterior is their prior.
    fate = {name: rng.beta(priors[name].alpha, priors[name].beta, len(now)) for name in crises.PRIORS}
    lasting, passing = crises.split(excess, fate)
    passing = crises.fade(passing, fate["crisis_persistence"], surface.years * (len(data.crisis) - 1 - last))
    return states | fate | {"level": states["level"] + lasting, "crisis_excess": passing}
