"""How a region departs from the whole.

A departure has several modes: its level, and its profile over sex and age. In each mode it is a lasting part, which
drifts and is drawn slowly back toward the whole, and a noise that passes. Arrays end in (region, mode).
"""

from collections.abc import Mapping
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


def priors_of(kind: str, what: str, spread: float, persistence: Beta, noise: float) -> dict[str, Prior]:
    """The three parameters that all modes of one kind share."""
    return {
        f"{kind}_spread": LogNormal(spread, 0.7, about=f"how far regions lastingly differ in {what}"),
        f"{kind}_persistence": replace(persistence, about=f"the share of a difference in {what} left after ten years"),
        f"{kind}_noise": LogNormal(noise, 0.7, about=f"the size of a region's passing surprises in {what}"),
    }


def common_priors(chance: LogNormal, likeness: LogNormal) -> dict[str, Prior]:
    return {
        "chance": replace(chance, about="the variance that small numbers bring, as a multiple of a Poisson count's"),
        "likeness": replace(likeness, about="how alike regions are in turbulence, as degrees of freedom"),
        "smallness": Normal(0.1, 0.1, about="the power of a region's size by which its departures shrink"),
        "emphasis": Normal(1, 0.3, about="the power of each mode's usual size by which its departures grow"),
    }


def step(xp: Any, state: Arrays, parameters: Arrays, shocks: Arrays) -> Arrays:
    """`turbulence` multiplies all of one region's variances."""
    kept, turbulence = parameters["persistence"], parameters["turbulence"]
    drift = xp.sqrt(turbulence * parameters["variance"] * (1 - kept**2)) * shocks["drift"]
    lasting = kept * state["lasting"] + drift
    return {"lasting": lasting, "departure": lasting + xp.sqrt(turbulence * parameters["noise"]) * shocks["noise"]}


def update(
    mean: Array, doubt: Array, seen: Array, known: Array, variance: Array, kept: Array, noise: Array
) -> tuple[Array, Array, Array, Array]:
    """`step` on a period that has passed: Kalman's filter, in plain arithmetic for NumPy, PyTensor and Numba.

    Gives the lasting part's new mean and variance, and the period's surprise and its variance. `known` is 0 or 1.
    """
    mean, doubt = kept * mean, kept**2 * doubt + (1 - kept**2) * variance
    surprise, spread = known * (seen - mean), doubt + noise
    gain = known * doubt / spread
    return mean + gain * surprise, (1 - gain) * doubt, surprise, spread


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

    @property
    def parameters(self) -> list[str]:
        own = [f"{kind}_{name}" for kind in dict.fromkeys(self.kinds) for name in ("spread", "persistence", "noise")]
        return [*own, "chance", "likeness", "smallness", "emphasis"]

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.seen).astype(float)

    def scales(self, xp: Any, drawn: Mapping[str, Array]) -> dict[str, Array]:
        """From parameters of (draw,), arrays that broadcast to (draw, region, mode)."""

        def by_mode(name: str) -> Array:
            return sum(
                drawn[f"{kind}_{name}"][:, None, None] * (self.kinds == kind) for kind in sorted(set(self.kinds))
            )

        smallness, emphasis, chance = (drawn[name][:, None, None] for name in ("smallness", "emphasis", "chance"))
        size = xp.exp(emphasis * self.log_usual - smallness * self.log_size[:, None])
        return {
            "variance": (size * by_mode("spread")) ** 2,
            "persistence": by_mode("persistence") ** (self.years / 10),
            "noise": (size * by_mode("noise")) ** 2,
            # Births and deaths are Poisson counts as they stand.
            "chance": chance ** (self.kinds != "vital").astype(float),
        }

    def filtered(self, future: Future, scales: Arrays, keep: list[str]) -> Arrays:
        """The filter's paths over the past, for each draw's own parameters."""

        def past(xp: Any, state: Arrays, _: None, now: Arrays) -> Arrays:
            noise = scales["noise"] + scales["chance"] * now["counting"]
            mean, doubt, surprise, spread = update(
                state["mean"],
                state["doubt"],
                now["seen"],
                now["known"],
                scales["variance"],
                scales["persistence"],
                noise,
            )
            squares = state["squares"] + (surprise**2 / spread).sum(axis=-1)
            return {"mean": mean, "doubt": doubt, "squares": squares}

        start = {"mean": 0 * scales["variance"], "doubt": scales["variance"], "squares": 0 * scales["variance"][..., 0]}
        record = {"seen": np.nan_to_num(self.seen), "known": self.known, "counting": self.counting}
        return future.scan(past, start, None, {name: array[None] for name, array in record.items()}, keep=keep)

    def unfold(self, future: Future, chance: np.ndarray | float = 0, freedom: float | None = None) -> Array:
        """The departures to come, of (draw, time, region, mode). `chance` is the counting variance that they hold.

        With `freedom`, the shocks are Student-t of the same variance, which the filter takes for normal.
        """
        xp, scales = future.xp, self.scales(future.xp, future.posterior)
        last = {name: path[:, -1] for name, path in self.filtered(future, scales, ["mean", "doubt", "squares"]).items()}
        likeness = future.posterior["likeness"][:, None]
        calm = future.gamma("calm", (likeness + self.known.sum(axis=(0, 2))) / 2, "region")
        turbulence = ((likeness + last["squares"]) / (2 * calm))[..., None]
        lasting = last["mean"] + xp.sqrt(turbulence * last["doubt"]) * future.normal("jump_off", "region", "mode")
        parameters = scales | {"turbulence": turbulence, "noise": scales["noise"] + scales["chance"] * chance}
        dims = ("time", "region", "mode")
        shocks = {
            name: future.student(name, freedom, *dims) * (1 - 2 / freedom) ** 0.5 if freedom else future.normal(name, *dims)
            for name in ("drift", "noise")
        }
        return future.scan(step, {"lasting": lasting}, parameters, shocks, keep=["departure"])["departure"]
