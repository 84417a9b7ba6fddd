"""Rates as the filters need them: logarithms with the variance that counting gives them, zeros included."""

import numpy as np
import xarray as xr

from bayesdemo.demography.ages import ratio

# The smoothing that says what count was to be expected, in years of time and of age.
_SMOOTHED_YEARS, _SMOOTHED_AGES = 3.0, 1.0
# A cell's own count outweighs the smoothed one from this many births.
_OWN_FROM = 20
# A year's TFR is worked out if the ages that are known have this share of the births.
_LEAST_SHARE = 0.9
#: Rates with no visible noise count as resting on this many women at each single age.
COUNTLESS = 1e8
# Noise is looked for in this many latest steps, at the ages whose rates reach this share of the highest.
_RECENT_STEPS, _PRIME = 20, 0.25
# It counts only if it stands this many standard errors above none.
_CLEAR = 2.0
# Counts are no counts of persons if this many changes show less than this share of the variance of chance.
_FEWEST_CHANGES, _TOO_SMOOTH = 20, 0.1
# The usual peak rate, its age and the spread of mothers' ages; and how far their logarithms may lie from those.
_USUAL_BELL, _BELL_SPREADS = np.array([0.12, 29, 6]), np.array([0.7, 0.1, 0.15])
_FILLING_ROUNDS = 3


def smoothed(births: np.ndarray, exposure: np.ndarray, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Rates of (time, age) that are nowhere zero or unknown."""
    known = ~np.isnan(births + exposure)

    def near(places: np.ndarray, reach: float, floor: float) -> np.ndarray:
        return np.exp(-(((places[:, None] - places) / reach) ** 2) / 2) + floor

    # The floor gives thin years the help of distant ones, and fills long gaps.
    in_time, in_age = near(years, _SMOOTHED_YEARS, 1e-3), near(ages, _SMOOTHED_AGES, 1e-12)
    born, exposed = (in_time @ np.where(known, values, 0) @ in_age for values in (births, exposure))
    return np.clip((born + 0.1) / exposed, 1e-7, np.nan_to_num(ratio(births, exposure)).max(initial=1))


def logged(births: np.ndarray, exposure: np.ndarray, smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A log rate whose variance is one over the births to be expected, and the rate that gives those births.

    It is Poisson's likelihood made normal about that rate: the observed one, or a smoothed one where births are few.
    """
    rate = (births + _OWN_FROM) / (exposure + _OWN_FROM / smooth)
    return np.log(rate) + ratio(births, exposure) / rate - 1, np.where(np.isnan(rate), smooth, rate)


def below_limit(expected: np.ndarray, limit: float, zeros_shown: bool) -> np.ndarray:
    """The mean of a Poisson count that is known to lie under the limit."""
    from scipy.special import gammaln, softmax

    counts = np.arange(zeros_shown and limit > 1, np.ceil(limit))
    return softmax(counts * np.log(expected)[:, None] - gammaln(counts + 1), axis=1) @ counts


def _bell(births: np.ndarray, exposure: np.ndarray, ages: np.ndarray, hidden: np.ndarray, limit: float) -> np.ndarray:
    """The normal curve of rates by age that best suits the published counts, and the others' being under the limit.

    A suppressed count says little of how far under it lies, so the tails must come from the curve.
    """
    from scipy.optimize import minimize
    from scipy.special import pdtr

    shown = ~np.isnan(births + exposure)

    def rates(point: np.ndarray) -> np.ndarray:
        peak, mode, spread = _USUAL_BELL * np.exp(_BELL_SPREADS * point)
        return peak * np.exp(-(((ages - mode) / spread) ** 2) / 2) + 1e-6

    def loss(point: np.ndarray) -> float:
        expected = rates(point) * exposure + 1e-9
        under = np.log(pdtr(np.ceil(limit) - 1, expected[hidden]) + 1e-300)
        return point @ point / 2 - under.sum() - (births * np.log(expected) - expected)[shown].sum()

    return rates(minimize(loss, np.zeros(3), method="Nelder-Mead", options={"initial_simplex": np.eye(4, 3)}).x)


def _zigzags(children: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Recent (time, age) rates times their widths, at the prime ages; and their changes from step to step.

    The changes are on a scale where chance alone gives them a variance of 2 over the women at each single age.
    """
    recent = children[~np.isnan(children).all(axis=1)][-_RECENT_STEPS:]
    typical = np.nansum(recent, axis=0)
    prime = recent[:, typical >= _PRIME * typical.max()]
    # Twice the root of a count has variance 1, and a second difference over age multiplies that by 6.
    order = 2 * (prime.shape[1] > 2)
    return prime, np.diff(np.diff(2 * np.sqrt(prime * step), axis=0), order, axis=1) / (6**0.5 if order else 1)


def too_smooth(children: np.ndarray, step: int, women: float) -> bool:
    """Whether the rates change far less than chance would make them, among so many women at each single age."""
    changes = _zigzags(children, step)[1]
    return bool((~np.isnan(changes)).sum() >= _FEWEST_CHANGES and np.nanmean(changes**2) < _TOO_SMOOTH * 2 / women)


def women_implied(children: np.ndarray, step: int) -> float:
    """How many women at each single age would make the rates zigzag as they do.

    Real change runs on from step to step and from age to age; chance takes itself back.
    """
    prime, changes = _zigzags(children, step)
    undone = -(changes[1:] * changes[:-1])
    undone, women = undone[~np.isnan(undone)], COUNTLESS
    if undone.size > 3 and undone.mean() > _CLEAR * undone.std() / np.sqrt(undone.size):
        women = min(women, 1 / undone.mean())
    if (prime == 0).any() and (prime > 0).any():
        women = min(women, 1 / (step * prime[prime > 0].min()))
    return float(women)


def for_filters(observed: xr.Dataset, left_out: np.ndarray) -> xr.Dataset:
    """Adds `log_tfr` and its `tfr_variance`, and where there are ages `log_rate` and `smoothed_rate`."""
    years, tfr, women = (observed[name].values for name in ("time", "tfr", "women"))
    if "age" in observed.dims:
        observed, by_age, women_by_age = _by_age(observed, left_out)
        tfr, women = np.where(np.isnan(by_age), tfr, by_age), np.where(np.isnan(by_age), women, women_by_age)
    births, women = np.where(left_out, np.nan, tfr * women)[:, None], women[:, None]
    smooth = smoothed(births, women, years, np.zeros(1))
    log_tfr, expected = logged(births, women, smooth)
    return observed.assign(log_tfr=("time", log_tfr[:, 0]), tfr_variance=("time", 1 / (expected * women)[:, 0]))


def _by_age(observed: xr.Dataset, left_out: np.ndarray) -> tuple[xr.Dataset, np.ndarray, np.ndarray]:
    """With each step's TFR, and the number of women whose births would make a TFR as uncertain."""
    years, ages, widths, exposure = (observed[name].values for name in ("time", "age", "age_width", "exposure"))
    births = np.where(left_out[:, None], np.nan, observed["fertility_rate"].values * exposure)
    if np.isnan(births).all():
        return observed.drop_dims("age"), np.full(len(years), np.nan), np.full(len(years), np.nan)
    hidden = observed["suppressed"].values & ~left_out[:, None] & (exposure > 0)
    if hidden.any():
        zeros_shown, limit = bool((births == 0).any()), observed.attrs["suppressed_below"]
        rates = _bell(births, exposure, ages + widths / 2, hidden, limit)
        for _ in range(_FILLING_ROUNDS):
            births[hidden] = below_limit((rates * exposure)[hidden], limit, zeros_shown)
            rates = smoothed(births, exposure, years, ages)
    log_rate, rates = logged(births, exposure, smoothed(births, exposure, years, ages))

    known = ~np.isnan(log_rate)
    share = (rates * known) @ widths / (rates @ widths)
    tfr = ratio(np.nansum(ratio(births, exposure) * widths, axis=1), share * (share >= _LEAST_SHARE))
    women = ratio((rates * known) @ widths * share, np.nansum(known * ratio(rates, exposure) * widths**2, axis=1))
    dims = ("time", "age")
    return observed.assign(log_rate=(dims, log_rate), smoothed_rate=(dims, rates)), tfr, women
