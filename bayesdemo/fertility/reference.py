"""Lee's method of 1993: rates are a + b f, and the index f returns toward an ultimate level that is set beforehand."""

from itertools import pairwise
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.reference import Reference
from bayesdemo.core.summary import LEVELS
from bayesdemo.errors import InputError
from bayesdemo.fertility import outcomes
from bayesdemo.fertility.level import REPLACEMENT

# The TFR stays between nothing and this. The limit rises for a population that has been near it.
_HIGHEST_TFR, _HEADROOM = 4.0, 1.25
_FEWEST_STEPS = 5


def lee(observed: xr.Dataset, future: np.ndarray) -> Reference:
    """The logit of the TFR within its limits is an ARMA(1, 1) about replacement, fitted by least squares."""
    past = outcomes.history(observed)
    past = past.isel(time=(past["tfr"] > 0).values & ~observed["excluded"].values)
    if past.sizes["time"] < _FEWEST_STEPS:
        raise InputError(
            f"Lee's method needs at least {_FEWEST_STEPS} periods with a whole TFR, and the data have "
            f"{past.sizes['time']}. Add periods, or use --method bayes."
        )
    tfr, step = past["tfr"].values, observed.attrs["step"]
    highest = max(_HIGHEST_TFR, _HEADROOM * tfr.max())
    ultimate = np.log(REPLACEMENT / (highest - REPLACEMENT))
    index = np.log(tfr / (highest - tfr)) - ultimate
    kept, carried, last_error, deviation = _arma(index)

    ahead = (future - int(past["time"][-1])) // step
    effects = np.append(1, (kept + carried) * kept ** np.arange(ahead[-1] - 1))
    centre = ultimate + (kept * index[-1] + carried * last_error) * kept ** (ahead - 1)
    spread = deviation * np.sqrt(np.cumsum(effects**2))[ahead - 1]
    schedule = _schedule(past, observed["age_width"].values) if "age" in past.dims else None

    def at(deviations: float) -> xr.Dataset:
        total = highest / (1 + np.exp(-centre - deviations * spread))
        if schedule is None:
            return outcomes.labelled({"tfr": total}, observed, future)
        rates = np.maximum(schedule["a"].to_numpy() + np.outer(total, schedule["b"]), 0)
        rates *= (total / (rates @ observed["age_width"].values))[:, None]
        return outcomes.labelled(outcomes.of(np, rates, rates, observed), observed, future)[list(past)]

    def bounds(level: float) -> tuple[xr.Dataset, xr.Dataset]:
        ends = (at(sign * NormalDist().inv_cdf(0.5 + level / 200)) for sign in (-1, 1))
        # One index says nothing of how uncertain the ages are.
        low, high = (end.drop_vars("mean_age_at_birth", errors="ignore") for end in ends)
        return low.where(low < high, high), high.where(low < high, low)

    values = {"ultimate TFR": REPLACEMENT, "highest TFR": highest, "autoregression": kept, "moving average": carried}
    tables = {
        "The index": pd.DataFrame(list((values | {"standard error": deviation}).items()), columns=["quantity", "value"])
    }
    tables |= {} if schedule is None else {"Rates are a + b TFR": schedule}
    return Reference("Lee's method (1993)", at(0), {level: bounds(level) for level in LEVELS}, tables)


def _arma(index: np.ndarray) -> tuple[float, float, float, float]:
    """Its two coefficients, to two decimals and no more than 0.99; its last error; and the errors' deviation."""
    kept, carried = (grid.ravel() for grid in np.meshgrid(np.arange(100) / 100, np.arange(-90, 91) / 100))
    errors, squares = np.zeros((2, len(kept)))
    for before, now in pairwise(index):
        errors = now - kept * before - carried * errors
        squares += errors**2
    best = squares.argmin()
    return kept[best], carried[best], errors[best], np.sqrt(squares[best] / (len(index) - 3))


def _schedule(past: xr.Dataset, widths: np.ndarray) -> pd.DataFrame:
    """b is the first singular vector of the rates about their means, and a makes the line pass through the last."""
    rates = past["fertility_rate"].dropna("time", how="all").fillna(0).values
    if not len(rates):
        raise InputError("Lee's method needs periods with rates at all ages. Add some, or use --method bayes.")
    first = np.linalg.svd(rates - rates.mean(axis=0), full_matrices=False)[2][0]
    # Where births have only moved from some ages to others, the vector says nothing of the TFR.
    b = first if abs(first @ widths) > np.abs(first) @ widths / 2 else rates[-1]
    b = b / (b @ widths)
    return pd.DataFrame({"age": past["age"].values, "a": rates[-1] - b * (rates[-1] @ widths), "b": b})
