"""Records that do not mean what they seem: a year with only part of its deaths, and a population that jumps."""

import numpy as np
import xarray as xr
from scipy import ndimage

from bayesdemo.core.timeline import step_of
from bayesdemo.errors import Notes

# A year is short of deaths if its log mortality is this far under that of every year near it, and so many standard
# deviations under their median. Less will do where the publisher calls it provisional.
_SHORT, _SHORT_IF_PROVISIONAL = (0.07, 4.0), (0.03, 2.5)
_NEAR = 5
# Deaths are registered at most so many years late. A fall that has lasted longer is real.
_LATEST = 2
# No lasting yearly improvement at the usual ages of death has been faster than this.
_FASTEST_FALL = 0.04
# A population jumps if a year's growth is this far from that of the years near it, and so many standard deviations.
_JUMP = (0.03, 8.0)
_FEWEST_YEARS_FOR_SPREAD = 7


def mended(observed: xr.Dataset, notes: Notes, *, search: bool) -> xr.Dataset:
    """Without its incomplete years, and with exposures on their latest basis. Only marks count, unless `search`."""
    times, sexes = observed["time"].values, observed["sex"].values
    deaths, exposure, below = (observed[name].values.copy() for name in ("deaths", "exposure", "deaths_below"))
    used = (times >= observed.attrs["first_fitted"]) & ~observed["excluded"].values & ~np.isnan(deaths).all(axis=(1, 2))

    def leave_out(period: np.ndarray | int, sex: slice | int = slice(None)) -> None:
        deaths[period, sex], exposure[period, sex], below[period, sex] = np.nan, np.nan, 0

    if (partial := used & np.isin(times, observed.attrs["partial"])).any():
        notes.warn(f"The deaths of {_listed(times[partial])} are marked as incomplete, so they were left out.")
        leave_out(partial)
        used &= ~partial
    if search and step_of(observed) == 1 and used.sum() > 2:
        # A suppressed count is taken at half its limit, so that the same cells are compared from year to year.
        filled = np.where(below > 0, below / 2, deaths)[used]
        exposure[used] *= _rebasing(times[used], filled, exposure[used], notes)[:, None, None]
        provisional = np.isin(times[used], observed.attrs["provisional"])
        by_sex = zip(*_by_sex(filled, exposure[used]), strict=True)
        shares = [_shares(times[used], died, at_risk, provisional) for died, at_risk in by_sex]
        for period, share in zip(np.flatnonzero(used).tolist(), np.transpose(shares), strict=True):
            if (short := share < 1).any():
                whose = "" if short.all() else f" ({sexes[short][0]})"
                notes.warn(
                    f"{times[period]} has only {share[short].mean():.0%} of the deaths{whose} that the years near it "
                    "imply. It is taken to be incomplete, and was left out. If the fall is real, set the option "
                    "detect_crises=false."
                )
                leave_out(period)
    arrays = {"deaths": deaths, "exposure": exposure, "deaths_below": below}
    return observed.assign({name: (observed[name].dims, array) for name, array in arrays.items()})


def _by_sex(*arrays: np.ndarray) -> list[np.ndarray]:
    return [array.swapaxes(0, 1) for array in arrays]


def _listed(times: np.ndarray) -> str:
    return ", ".join(map(str, times))


def _expected(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """At each cell's mean rate."""
    return exposure * np.nansum(deaths, axis=0) / np.nansum(exposure, axis=0).clip(1e-9)


def _spread(values: np.ndarray) -> float:
    """A standard deviation that a few wild values do not move."""
    return 1.48 * float(np.median(np.abs(values - np.median(values)))) * (len(values) >= _FEWEST_YEARS_FOR_SPREAD)


def _shares(times: np.ndarray, deaths: np.ndarray, exposure: np.ndarray, provisional: np.ndarray) -> np.ndarray:
    """For counts of (time, age): the share of its deaths that each incomplete year has, and 1 for the others."""
    shares, expected = np.ones(len(times)), np.nansum(_expected(deaths, exposure), axis=1)
    known = np.flatnonzero(expected > 0)
    if len(known) < 3:
        return shares
    years, expected = times[known], expected[known]
    ratios = np.log((np.nansum(deaths, axis=1)[known] + 0.5) / expected)
    changes = np.diff(ratios) / np.diff(years)
    ratios -= np.clip(np.median(changes), -_FASTEST_FALL, 0) * (years - years[-1])
    places = np.arange(len(years))
    for run in [*places[:, None], *([places[-_LATEST:]] if len(years) > 2 * _LATEST else [])]:
        near = ratios[(places >= run[0] - _NEAR) & (places <= run[-1] + _NEAR) & ~np.isin(places, run)]
        sd = 1.2 * max(_spread(changes) / 2**0.5, (expected[run] * np.exp(np.median(near))).min() ** -0.5)
        least, clear = _SHORT_IF_PROVISIONAL if provisional[known[run]].all() else _SHORT
        if ratios[run].max() < min(near.min() - least, np.median(near) - clear * sd):
            shares[known[run]] = np.exp(ratios[run] - np.median(near))
    return shares


def _rebasing(times: np.ndarray, deaths: np.ndarray, exposure: np.ndarray, notes: Notes) -> np.ndarray:
    """A factor on each year's exposure, which undoes the jumps that the deaths did not follow."""
    factors, always = np.ones(len(times)), ~np.isnan(exposure).any(axis=0)
    people, died = _expected(deaths, exposure)[:, always].sum(axis=1), deaths[:, always].sum(axis=1) + 0.5
    if len(times) <= _FEWEST_YEARS_FOR_SPREAD or not people.all():
        return factors
    gaps, rates = np.diff(times), np.log(died / people)
    growth = np.diff(np.log(people)) / gaps
    jumps = gaps * (growth - ndimage.median_filter(growth, _NEAR, mode="mirror"))
    rates -= np.median(np.diff(rates) / gaps) * (times - times[-1])
    for at in np.flatnonzero((gaps == 1) & (np.abs(jumps) > max(_JUMP[0], _JUMP[1] * _spread(np.diff(growth))))) + 1:
        jump, change = jumps[at - 1], rates[at : at + 2].mean() - rates[max(at - 2, 0) : at].mean()
        what = f"The population at risk jumps by {np.expm1(jump):+.0%} in {times[at]}"
        if abs(change + jump) < abs(change):
            factors[:at] *= np.exp(jump)
            notes.warn(
                f"{what}, and the deaths do not, as after a new census. The earlier exposures were scaled to match. "
                "Revised ones would be better; to keep them as they are, set the option detect_crises=false."
            )
        else:
            notes.add(f"{what}, and the deaths with it, as after a change of boundary. Death rates are not affected.")
    return factors
