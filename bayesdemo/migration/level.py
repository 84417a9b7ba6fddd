"""How a rate of net migration moves from step to step: one process for its past and its future.

    rate = persistence * mean + momentum * (last - mean) + noise * Student-t

`last` is the previous step's rate, with any great distance from `mean` softly cut, and `mean` is a fading mean of the
earlier ones. Both follow from the data alone, so there is no hidden state and the likelihood is exact.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Beta, LogNormal, Normal, Prior
from bayesdemo.core.process import Array, Arrays, Future

PARAMETERS = ("persistence", "momentum", "noise")
# One population's few steps hardly tell its persistence and momentum, so each is given 0.1 or so either way.
PERSISTENCE_CONCENTRATION, MOMENTUM_SPREAD = 10, 0.1
# A war's or a boom's migration does not last: however far a rate is from the mean, no more than this carries on.
CARRY_LIMIT = 0.025
# A closed population has no noise at all, which would leave the posterior without a floor.
LEAST_NOISE = 1e-5
# Of the Student-t. Estimates that were interpolated between censuses would have it near 1, with no variance at all.
FREEDOM = 3.0
# A shock multiplies a population, so a future one is cut at this many scales.
WIDEST_SHOCK = 12.0


def expected(xp: Any, past: Arrays, parameters: Arrays) -> Array:
    momentum = xp.clip(parameters["momentum"], -1, 1)
    return parameters["persistence"] * past["mean"] + momentum * (past["last"] - past["mean"])


def remember(xp: Any, past: Arrays, rate: Array, learned: Arrays) -> Arrays:
    """`weight` is how many steps the mean stands for."""
    carried = CARRY_LIMIT * xp.tanh((rate - past["mean"]) / CARRY_LIMIT)
    weight = learned["memory"] * past["weight"] + 1
    return {"last": past["mean"] + carried, "mean": past["mean"] + carried / weight, "weight": weight}


def step(xp: Any, past: Arrays, parameters: Arrays, shocks: Arrays) -> Arrays:
    rate = expected(xp, past, parameters) + shocks["surprise"]
    return {**remember(xp, past, rate, parameters), "rate": rate}


def future_noise(noise: Array, learned: Arrays) -> Array:
    """Calm and turbulent times do not last, so a population's own noise is drawn toward the usual one."""
    return learned["future_scale"] * noise * (learned["noise"] / noise) ** learned["future_shrinkage"]


def pasts(rates: np.ndarray, learned: Arrays) -> dict[str, np.ndarray]:
    """What is remembered before each step of (step, ...), and after the last.

    The first known rate starts the mean, and a gap leaves only the mean.
    """
    states = [dict.fromkeys(("last", "mean", "weight"), np.zeros(rates.shape[1:]))]
    for rate in rates:
        kept = states[-1] | {"last": states[-1]["mean"]}
        started = states[-1] | {"mean": np.where(states[-1]["weight"], states[-1]["mean"], rate)}
        new = remember(np, started, rate, learned)
        states.append({name: np.where(np.isnan(rate), kept[name], new[name]) for name in kept})
    return {name: np.stack([state[name] for state in states]) for name in states[0]}


def without_snowball(xp: Any, gains: Array) -> Array:
    """Immigrants come in proportion to the population there would be without them, or a boom would feed on itself."""
    total = xp.cumsum(gains, axis=1)

    def kept(gained: Array) -> Array:
        return xp.minimum(gained, 0) + xp.log1p(xp.maximum(gained, 0))

    return kept(total) - kept(total - gains)


def priors_from(learned: Arrays, subject: str = "net migration, as a share of the population") -> dict[str, Prior]:
    lasting = round(PERSISTENCE_CONCENTRATION * learned["persistence"], 2)
    return {
        "persistence": Beta(
            lasting,
            round(PERSISTENCE_CONCENTRATION - lasting, 2),
            about=f"share of its long-run mean that carries on, for {subject}",
        ),
        "momentum": Normal(
            round(learned["momentum"], 3),
            MOMENTUM_SPREAD,
            about="share of the last step's gap from that mean that carries on",
        ),
        "noise": LogNormal(
            float(f"{learned['noise']:.3g}"), round(learned["noise_spread"], 2), about="size of a step's surprise in it"
        ),
    }


@dataclass(frozen=True, eq=False)
class Level:
    """A population's log gain by migration in each step, NaN where unknown, and the values learned for such steps.

    `name` starts the names of its parameters. Rates of (step, cell) are fitted through the one `contrast` of them.
    """

    rates: np.ndarray
    learned: Mapping[str, Any]
    name: str = ""
    contrast: np.ndarray | None = None
    #: What was taken off the last of the rates, and is added to every future one.
    usual: float = 0.0
    #: Multiplies the whole population's future shocks, after the first.
    widening: float = 1.0

    @cached_property
    def _pasts(self) -> dict[str, np.ndarray]:
        return pasts(self.rates, self.learned)

    @cached_property
    def seen(self) -> dict[str, np.ndarray]:
        """What the likelihood sees: each step's `rate` but the first, and the `last` and `mean` before it."""
        later = np.where(self._pasts["weight"][:-1], self.rates, np.nan)
        seen = {"rate": later, "last": self._pasts["last"][:-1], "mean": self._pasts["mean"][:-1]}
        if self.contrast is None:
            return seen
        used = self.contrast != 0
        return {name: values[..., used] @ self.contrast[used] for name, values in seen.items()}

    def build(self, priors: Mapping[str, Prior], prefix: str = "") -> None:
        """Add the parameters and the likelihood to the PyMC model being built."""
        import pymc as pm
        import pytensor.tensor as pt

        label, known = prefix + self.name, ~np.isnan(self.seen["rate"])
        parameters = {key: priors[self.name + key].variable(label + key) for key in PARAMETERS}
        seen = {key: pm.Data(f"{label}past_{key}", values[known]) for key, values in self.seen.items()}
        pm.StudentT(
            f"{label}gain",
            nu=FREEDOM,
            mu=expected(pt, seen, parameters),
            sigma=parameters["noise"] + LEAST_NOISE,
            observed=seen["rate"],
            shape=seen["rate"].shape,
        )

    def replicate(
        self, times: np.ndarray, posterior: xr.Dataset, rng: np.random.Generator, variable: str, long_name: str
    ) -> Replication:
        """Each step given those before it."""
        from scipy import stats

        parameters = {key: posterior[self.name + key].values[:, None] for key in PARAMETERS}
        law = FREEDOM, expected(np, self.seen, parameters), parameters["noise"] + LEAST_NOISE
        again = law[1] + law[2] * rng.standard_t(law[0], law[1].shape)
        return Replication(
            xr.Dataset({variable: ("time", self.seen["rate"], {"long_name": long_name})}, {"time": times}),
            *(
                xr.Dataset({variable: (("draw", "time"), values)}, {"time": times})
                for values in (again, stats.t.logpdf(self.seen["rate"], *law))
            ),
        )

    def paths(self, future: Future, surprises: Array) -> Array:
        """The rates of (draw, time, ...) that follow the data, on these shocks."""
        cells = (slice(None), *[None] * (self.rates.ndim - 1))
        parameters = {key: future.posterior[self.name + key][cells] for key in PARAMETERS}
        start = {name: future.each(values[-1]) for name, values in self._pasts.items()}
        shocks = {"surprise": future_noise(parameters["noise"] + LEAST_NOISE, self.learned)[:, None] * surprises}
        return future.scan(step, start, {**self.learned, **parameters}, shocks, keep=["rate"])["rate"]

    def unfold(self, future: Future) -> Array:
        """The whole population's log gain in each step, of (draw, time)."""
        surprises = future.xp.clip(future.student("surprise", FREEDOM, "time"), -WIDEST_SHOCK, WIDEST_SHOCK)
        is_later = future.xp.arange(surprises.shape[1]) > 0
        rates = self.paths(future, surprises * (1 + (self.widening - 1) * is_later))
        return without_snowball(future.xp, self.usual + rates)
