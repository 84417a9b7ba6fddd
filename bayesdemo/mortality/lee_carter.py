"""Lee and Carter's form with priors: log rate = a(x) + b(x) k(t) + noise for each sex, k a random walk with drift.

k sums to zero, and b averages one over the deaths, so that k is the change in log mortality at the usual ages of
death. As in the default form, NUTS samples only the scales. Their likelihood comes from the best fit of a, b and k,
with its error; k is then drawn given the scales, and a and b given k.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core.priors import LogNormal, Normal, Prior
from bayesdemo.core.process import Array, Arrays, Future
from bayesdemo.errors import InputError
from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.filter.contrasts import waves_over
from bayesdemo.mortality.filter.series import Moments, Series
from bayesdemo.mortality.outlook import steered
from bayesdemo.mortality.surface import Surface

# What one fixed age pattern of change typically leaves unexplained.
_USUAL_OVERDISPERSION = 0.04
PRIORS = {
    "drift": Normal(-0.015, 0.02, about="the yearly change in log mortality at the usual ages of death"),
    "volatility": LogNormal(0.02, 0.7, about="the standard deviation of that yearly change"),
    "overdispersion": LogNormal(
        _USUAL_OVERDISPERSION, 0.7, about="noise in one cell's log rate, beyond the chance of its count"
    ),
}
#: The evolving form's scale that does the same job.
COUNTERPARTS = {"volatility": "level_common"}
# a(x) and b(x) are left to the data: these only hold them in place at ages with hardly any deaths.
AGE_PATTERN_SD, RESPONSE_SD = 1.0, 1.0
_FITTING_ROUNDS = 30
# Keeps the weights finite for rates that follow the form exactly.
_LEAST_OVERDISPERSION = 1e-3


def step(xp: Any, state: Arrays, parameters: tuple[Surface, Array, Array], shocks: Arrays) -> Arrays:
    """`level` is a + b k, and `response` is b."""
    surface, response, drift = parameters
    improvement = steered(-response * drift, surface, shocks)
    level = state["level"] - surface.years * improvement + surface.years**0.5 * response * shocks["index"][..., None]
    return {"level": level, "log_rate": level + shocks["overdispersion"]}


def paths(surface: Surface, future: Future, time: str, steering: Arrays) -> tuple[Array, Array]:
    posterior = future.posterior
    noise = future.normal("future_overdispersion", time, "sex", "age")
    shocks = {
        "index": posterior["volatility"][:, None] * future.normal("future_index", time, "sex"),
        "overdispersion": posterior["overdispersion"][:, None, None, None] * noise,
    }
    start, parameters = {"level": posterior["level"]}, (surface, posterior["response"], posterior["drift"][..., None])
    return start["level"], future.scan(step, start, parameters, {**shocks, **steering}, keep=["log_rate"])["log_rate"]


class Design:
    """The best fit to the periods of the window that have every sex. Arrays are (sex, time, age)."""

    def __init__(self, data: Approximation, surface: Surface) -> None:
        used = data.seen.any(axis=2).all(axis=1)
        if used.sum() < 2:
            raise InputError("Lee-Carter needs at least two periods. Add years, or use form=evolving.")
        self._sexes, self._every_year = surface.sexes, surface.years * np.arange(len(used))
        self._years = self._every_year[used]
        self._log_rates = data.log_rates[used].swapaxes(0, 1)
        self._variances = np.where(data.seen, data.variances, np.inf)[used].swapaxes(0, 1)
        # The smooth fit stands in where nothing was seen.
        self._centre = np.average(self._log_rates, axis=1, weights=1 / self._variances + 1e-9)
        # Waves in which a random walk's coefficients are independent; those of a drift, and the walk's variances.
        self._basis = waves_over(self._years)
        self._line = self._years @ self._basis
        self._walk = np.diag(self._basis.T @ np.minimum.outer(self._years, self._years) @ self._basis)
        self._fit()

    def _fit(self) -> None:
        """Weighted least squares, by turns for k, for a and b, and for the overdispersion that sets the weights."""
        seen, (sexes, periods, ages) = np.isfinite(self._variances), self._log_rates.shape
        free_share = max(1 - sexes * (2 * ages + periods - 2) / seen.sum(), 1 / seen.sum())
        pattern, response, extra = self._centre[:, None], np.ones((sexes, 1, ages)), _USUAL_OVERDISPERSION**2
        for _ in range(_FITTING_ROUNDS):
            self._weights = weights = 1 / (self._variances + extra)
            precision = (weights * response**2).sum(axis=-1)
            index = (weights * response * (self._log_rates - pattern)).sum(axis=-1) / precision
            index -= index.mean(axis=-1, keepdims=True)
            pattern, response = self._age_patterns(index[:, None], np.zeros(2))
            # Enlarged for the freedom that the fit used up.
            residuals = (self._log_rates - pattern - response * index[..., None]) / np.sqrt(free_share)
            extra = max(extra * ((weights * residuals) ** 2).sum() / weights.sum(), _LEAST_OVERDISPERSION**2)
        self._waves, self._wave_variances = index @ self._basis, (1 / precision) @ self._basis**2
        self._response, self._residuals = response[:, 0], residuals[seen]
        fitted = np.full((len(self._every_year), sexes, ages), np.nan)
        fitted[np.isin(self._every_year, self._years)] = (pattern + response * index[..., None]).swapaxes(0, 1)
        #: The log rates of (time, sex, age), and the variance of each cell's own noise.
        self.best_fit = fitted, extra

    def _age_patterns(self, k: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a and b as (sex, draw, age), given k as (sex, draw, time), by a regression at each age.

        They are draws made from standard normals, or for zeros the mean.
        """
        weights, centre = self._weights, self._centre[:, None]
        weighted = weights * (self._log_rates - centre)
        level_precision = weights.sum(axis=1, keepdims=True) + AGE_PATTERN_SD**-2
        mean_k, squares = k @ weights / level_precision, k**2 @ weights
        level = weighted.sum(axis=1, keepdims=True) / level_precision - mean_k
        variance = 1 / (squares - level_precision * mean_k**2 + RESPONSE_SD**-2)
        slope = variance * (k @ weighted - squares - level_precision * mean_k * level) + np.sqrt(variance) * normals[0]
        # Conditioning on the constraint moves each age in proportion to its uncertainty.
        deaths = (1 / self._variances).sum(axis=1, keepdims=True)
        slope -= variance * deaths * ((deaths * slope).sum(axis=-1) / (deaths**2 * variance).sum(axis=-1))[..., None]
        return centre + level - slope * mean_k + normals[1] / np.sqrt(level_precision), 1 + slope

    def build(self, priors: Mapping[str, Prior], prefix: str) -> None:
        """The index's random walk, seen with the error of its estimate, and the scatter about the fitted surface."""
        import pymc as pm

        def known(name: str, values: np.ndarray) -> Any:
            return pm.Data(prefix + name, values)

        pm.modelcontext(None).add_coord(f"{prefix}sex", self._sexes)
        drift, volatility = (
            priors[name].variable(prefix + name, dims=f"{prefix}sex", shape=len(self._sexes))[:, None]
            for name in ("drift", "volatility")
        )
        overdispersion = priors["overdispersion"].variable(f"{prefix}overdispersion")
        spread = (volatility**2 * known("walk", self._walk) + known("error", self._wave_variances)) ** 0.5
        pm.Normal(
            f"{prefix}index_wave", drift * known("line", self._line), spread, observed=known("waves", self._waves)
        )
        scatter = (known("count_noise", self._variances[np.isfinite(self._variances)]) + overdispersion**2) ** 0.5
        pm.Normal(f"{prefix}residual", 0, scatter, observed=known("residuals", self._residuals))

    def last(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """For each draw of the scales, the states in the window's last period."""
        drift, volatility = (posterior[name].values[..., None] for name in ("drift", "volatility"))
        expected, spread = drift * self._line, volatility**2 * self._walk
        trust = spread / (spread + self._wave_variances)
        index = rng.normal(expected + trust * (self._waves - expected), np.sqrt(trust * self._wave_variances))
        index = index @ self._basis.T
        normals = rng.standard_normal((2, len(self._sexes), len(index), self._centre.shape[1]))
        pattern, response = (part.swapaxes(0, 1) for part in self._age_patterns(index.swapaxes(0, 1), normals))
        unseen = self._every_year[-1] - self._years[-1]
        latest = index[..., -1:] + rng.normal(drift * unseen, volatility * np.sqrt(unseen))
        return {"level": pattern + response * latest, "response": response}

    def moments(self, posterior: xr.Dataset, series: Series) -> Moments:
        drift, volatility, overdispersion = (posterior[name].values for name in PRIORS)
        years, response = self._every_year, (series.weights * self._response).sum(axis=1)
        squares = np.column_stack([volatility**2 @ response**2, overdispersion**2 * (series.weights**2).sum()])
        covariances = np.array([np.minimum.outer(years, years), np.eye(len(years))])
        shared = volatility.mean(axis=0) * response * np.sqrt(years[1] / 2)
        return Moments(np.outer(drift @ response, years), squares, covariances, shared)
