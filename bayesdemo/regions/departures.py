"""How a region departs from the whole.

A departure has several modes: its level, and its profile over sex and age. In each mode it is the place's character,
which stays; a drift, which is drawn slowly back toward that; and a noise that passes. Arrays end in (region, mode).
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesdemo.core.priors import Beta, LogNormal, Normal, Prior
from bayesdemo.core.process import Array, Arrays, Future

#: Older periods say little of how regions differ today.
LATEST_STEPS = 25
# The priors are of a region of this many people.
_TYPICAL_SIZE = 100_000
# Migration comes in bursts, as when a prison, a base or an estate opens: the degrees of freedom of its shocks. And
# places that boom or empty are the least steady: the share of its variance that follows the drift, and a limit to that.
_FREEDOM, _BOOMING, _WILDEST = 3, 0.7, 4


def priors_of(kind: str, what: str, *, spread: float, persistence: Beta, lasts: bool = True) -> dict[str, Prior]:
    """The parameters that all modes of one kind share. Unless it `lasts`, a departure always returns to the whole's."""
    priors = {
        f"{kind}_spread": LogNormal(spread, 0.7, about=f"how far regions differ in {what}"),
        f"{kind}_persistence": replace(persistence, about="the share of that difference that is left after five years"),
        f"{kind}_passing": Beta(2, 4, about="of what is gone by then, the share that was a passing surprise"),
    }
    lasting = {f"{kind}_lasting": Beta(3, 2, about="of what is left by then, the share that stays for good")}
    return priors | lasting if lasts else priors


def common_priors(chance: LogNormal, likeness: LogNormal) -> dict[str, Prior]:
    return {
        "chance": replace(chance, about="the variance that small numbers bring, as a multiple of a Poisson count's"),
        "likeness": replace(likeness, about="how alike regions are in turbulence, as degrees of freedom"),
        "smallness": Normal(0.1, 0.1, about="the power of a region's size by which its departures shrink"),
        "emphasis": Normal(1, 0.3, about="the power of each mode's usual size by which its departures grow"),
    }


def step(xp: Any, state: Arrays, parameters: Arrays, shocks: Arrays) -> Arrays:
    """`turbulence` multiplies all of one region's variances. The share `booming` of them follows its present drift."""
    kept, usual, booming = parameters["persistence"], parameters["turbulence"], parameters["booming"]
    following = (1 - booming) * usual + booming * state["drift"] ** 2 / parameters["drift"]
    turbulence = xp.minimum(following, _WILDEST * usual)
    drift = kept * state["drift"] + xp.sqrt(turbulence * parameters["drift"] * (1 - kept**2)) * shocks["drift"]
    noise = xp.sqrt(turbulence * parameters["noise"]) * shocks["noise"]
    return {"drift": drift, "departure": parameters["character"] + drift + noise}


#: What the filter believes: the means of the character and the drift, their variances, and their covariance.
BELIEF = ("character", "drift", "character_variance", "drift_variance", "covariance")


def first_belief(scales: Arrays) -> tuple[Array, ...]:
    nothing = 0 * scales["drift"]
    return nothing, nothing, scales["character"], scales["drift"], nothing


def update(
    belief: Any, seen: Array, known: Array, usual_drift: Array, kept: Array, noise: Array
) -> tuple[Any, Array, Array]:
    """`step` on a period that has passed: Kalman's filter, in plain arithmetic for NumPy, PyTensor and Numba.

    Gives the new belief, and the period's surprise and its variance. `known` is 0 or 1.
    """
    character, drift, of_character, of_drift, shared = belief
    drift, of_drift, shared = kept * drift, kept**2 * of_drift + (1 - kept**2) * usual_drift, kept * shared
    with_character, with_drift = of_character + shared, of_drift + shared
    surprise, variance = known * (seen - character - drift), with_character + with_drift + noise
    weight = known / variance
    belief = (
        character + weight * with_character * surprise,
        drift + weight * with_drift * surprise,
        of_character - weight * with_character**2,
        of_drift - weight * with_drift**2,
        shared - weight * with_character * with_drift,
    )
    return belief, surprise, variance


@dataclass(frozen=True, eq=False)
class Record:
    """The departures that were seen, of (time, region, mode), and what is known beforehand of their sizes."""

    seen: np.ndarray
    #: The variance that a Poisson count would give each.
    counting: np.ndarray
    #: Of each region, and of each mode, relative to a typical one.
    log_size: np.ndarray
    log_usual: np.ndarray
    kinds: np.ndarray
    years: int

    @classmethod
    def of(cls, regional: xr.Dataset) -> Self:
        names = ("departure", "counting", "log_size", "log_usual", "kind")
        seen, counting, log_size, log_usual, kinds = (regional[name].values for name in names)
        return cls(seen, counting, log_size, log_usual, kinds, regional.attrs["years"])

    @classmethod
    def sized(
        cls,
        seen: np.ndarray,
        counting: np.ndarray,
        people: np.ndarray,
        log_usual: np.ndarray,
        kinds: np.ndarray,
        years: int,
    ) -> Self:
        return cls(seen, counting, np.log(np.maximum(people, 100) / _TYPICAL_SIZE), log_usual, kinds, years)

    def labelled(self, steps: np.ndarray) -> xr.Dataset:
        """The inverse of `of`."""
        dims = ("step", "region", "mode")
        arrays = {
            "departure": (dims, self.seen),
            "counting": (dims, self.counting),
            "log_size": ("region", self.log_size),
        }
        arrays |= {"log_usual": ("mode", self.log_usual), "kind": ("mode", self.kinds)}
        return xr.Dataset(arrays, {"step": steps, "mode": np.arange(len(self.kinds))}, {"years": self.years})

    def of_regions(self, chosen: np.ndarray) -> Self:
        return replace(
            self, seen=self.seen[:, chosen], counting=self.counting[:, chosen], log_size=self.log_size[chosen]
        )

    def parameters(self, priors: Iterable[str]) -> list[str]:
        """Those of a model's priors that bear on this record."""
        return [name for name in priors if "_" not in name or name.partition("_")[0] in self.kinds]

    def parts(self, drawn: Mapping[str, Array]) -> dict[str, Array]:
        """The size of each kind's character, drift and noise, and the share of a drift that is left after five years.

        A few censuses tell the spread and the persistence well, but not these parts, so those are what is sampled.
        """
        parts = {name: drawn[name] for name in ("chance", "likeness", "smallness", "emphasis")}
        for kind in dict.fromkeys(self.kinds):
            spread, left, passing = (drawn[f"{kind}_{name}"] for name in ("spread", "persistence", "passing"))
            noise, fading = (1 - left) * passing, left
            if f"{kind}_lasting" in drawn:
                parts[f"{kind}_character"] = spread * (left * drawn[f"{kind}_lasting"]) ** 0.5
                fading = left * (1 - drawn[f"{kind}_lasting"])
            drift = fading + (1 - left) * (1 - passing)
            parts[f"{kind}_drift"], parts[f"{kind}_noise"] = spread * drift**0.5, spread * noise**0.5
            parts[f"{kind}_persistence"] = fading / drift
        return parts

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.seen).astype(float)

    def scales(self, xp: Any, drawn: Mapping[str, Array]) -> dict[str, Array]:
        """From `parts` of (draw,), arrays that broadcast to (draw, region, mode)."""

        def by_mode(name: str) -> Array:
            kinds = [kind for kind in dict.fromkeys(self.kinds) if f"{kind}_{name}" in drawn]
            return sum(drawn[f"{kind}_{name}"][:, None, None] * (self.kinds == kind) for kind in kinds)

        smallness, emphasis, chance = (drawn[name][:, None, None] for name in ("smallness", "emphasis", "chance"))
        size = xp.exp(emphasis * self.log_usual - smallness * self.log_size[:, None])
        return {
            "character": (size * by_mode("character")) ** 2,
            "drift": (size * by_mode("drift")) ** 2,
            "persistence": by_mode("persistence") ** (self.years / 5),
            "noise": (size * by_mode("noise")) ** 2,
            # Births and deaths are Poisson counts as they stand.
            "chance": chance ** (self.kinds != "vital").astype(float),
        }

    def filtered(self, future: Future, scales: Arrays) -> Arrays:
        """The belief at the data's end, for each draw's own parameters, and each region's sum of squared surprises."""

        def past(xp: Any, state: Arrays, _: None, now: Arrays) -> Arrays:
            before, noise = [state[name] for name in BELIEF], scales["noise"] + scales["chance"] * now["counting"]
            belief, surprise, variance = update(
                before, now["seen"], now["known"], scales["drift"], scales["persistence"], noise
            )
            return dict(
                zip(BELIEF, belief, strict=True), squares=state["squares"] + (surprise**2 / variance).sum(axis=-1)
            )

        start = dict(zip(BELIEF, first_belief(scales), strict=True), squares=0 * scales["drift"][..., 0])
        record = {"seen": np.nan_to_num(self.seen), "known": self.known, "counting": self.counting}
        return future.end_of(past, start, None, {name: array[None] for name, array in record.items()})

    def unfold(self, future: Future, chance: np.ndarray | float = 0, *, bursts: bool = False) -> Array:
        """The departures to come, of (draw, time, region, mode). `chance` is the counting variance that they hold.

        With `bursts`, the shocks are Student-t, and larger where the drift is. The filter uses their mean variance.
        """
        xp, scales = future.xp, self.scales(future.xp, self.parts(future.posterior))
        last = self.filtered(future, scales)
        likeness = future.posterior["likeness"][:, None]
        calm = future.gamma("calm", (likeness + self.known.sum(axis=(0, 2))) / 2, "region")
        turbulence = ((likeness + last["squares"]) / (2 * calm))[..., None]
        first, second = (xp.sqrt(turbulence) * future.normal(f"last_{name}", "region", "mode") for name in BELIEF[:2])
        doubt = xp.sqrt(last["drift_variance"])
        along = last["covariance"] / doubt
        character = (
            last["character"] + along * second + xp.sqrt(xp.maximum(last["character_variance"] - along**2, 0)) * first
        )
        noise = scales["noise"] + scales["chance"] * chance
        parameters = scales | {"character": character, "turbulence": turbulence, "noise": noise}
        parameters["booming"] = bursts * _BOOMING * (self.kinds != "vital")
        dims = ("time", "region", "mode")
        shocks = {
            name: future.student(f"future_{name}", _FREEDOM, *dims) * (1 - 2 / _FREEDOM) ** 0.5
            if bursts
            else future.normal(f"future_{name}", *dims)
            for name in ("drift", "noise")
        }
        return future.scan(step, {"drift": last["drift"] + doubt * second}, parameters, shocks, keep=["departure"])[
            "departure"
        ]
