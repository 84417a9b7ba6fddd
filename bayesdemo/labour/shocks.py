"""What the transitions leave unexplained in one period: a multivariate Student t over sexes and ages.

It has two parts. A shock is shared by neighbouring ages and by the sexes, as a recession or a reform is; noise belongs
to one group alone, as a survey's error does. Along the axes of the shock's covariance both are independent, so the
density needs no factorising while sampling.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from bayesdemo.core.process import Array, Future
from bayesdemo.labour.ages import STEP, WorkingAges

# Rates are seldom published more finely than this many points. It keeps the scales off zero on interpolated data.
_ROUNDING = 0.05


@dataclass(frozen=True, eq=False)
class Shocks:
    """The law over the cells of one period, flattened by sex and then age."""

    covariance: np.ndarray
    freedom: float

    @classmethod
    def over(cls, shape: Mapping[str, Any], ages: WorkingAges, sexes: int) -> Self:
        """`shape` has the correlations, the tails, and any spread of the young and the older relative to the rest."""
        spread = 1 + (shape.get("young", 1) - 1) * ages.young + (shape.get("older", 1) - 1) * ages.older
        by_age = shape["across_five_ages"] ** (np.abs(ages.typical[:, None] - ages.typical) / STEP)
        by_sex = np.where(np.eye(sexes), 1, shape["across_sexes"])
        return cls(np.kron(by_sex, by_age * np.outer(spread, spread)), shape["freedom"])

    def draw(
        self, future: Future, name: str, shock: Array, noise: Array | None, period: str, age: str = "age"
    ) -> Array:
        """Errors of (draw, period, sex, age), at scales of (draw,). A period's `calm` divides all of its variance."""
        shared = future.normal(f"{name}_shared", period, "sex", age)
        flat = shared.reshape((*shared.shape[:2], -1)) @ np.linalg.cholesky(self.covariance).T
        errors = shock[:, None, None, None] * flat.reshape(shared.shape)
        if noise is not None:
            own = future.normal(f"{name}_own", period, "sex", age)
            errors = errors + variance(0, 0, noise[:, None, None, None]) ** 0.5 * own
        calm = future.gamma(f"{name}_calm", self.freedom / 2, period) / (self.freedom / 2)
        return errors / calm[:, :, None, None] ** 0.5

    def axes(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the known cells: the shock's variance along each axis, and the matrix that turns cells into axes."""
        return np.linalg.eigh(self.covariance[np.ix_(known, known)])

    def observe(self, name: str, errors: np.ndarray, terms: np.ndarray, effects: Any, shock: Any, noise: Any) -> None:
        """Tell the PyMC model being built that `errors - terms @ effects`, of (row, cell), follow this law.

        The rows are turned to their axes once, in NumPy. Missing cells leave as many axes unused.
        """
        import pymc as pm

        known = np.isfinite(errors)
        loadings, turned = np.zeros(errors.shape), np.where(known[..., None], np.dstack([errors, terms]), 0)
        for row, cells in enumerate(known):
            loadings[row, cells], turn = self.axes(cells)
            turned[row, cells] = turn.T @ turned[row, cells]
        used = pm.Data(f"{name}_used", known.astype(float))
        mean = (pm.Data(f"{name}_terms", turned[..., 1:]) * effects).sum(axis=-1) if terms.shape[-1] else 0 * used
        sd = variance(pm.Data(f"{name}_loadings", loadings), shock, noise) ** 0.5
        arguments = mean, sd, used, pm.Data(f"{name}_freedom", float(self.freedom))
        values = pm.Data(f"{name}_values", turned[..., 0])
        pm.CustomDist(name, *arguments, dist=_row, logp=_row_density, signature="(n),(n),(n),()->(n)", observed=values)

    def each_given_the_rest(
        self, errors: np.ndarray, shock: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The Student t of each cell of (draw, cell) given the period's others: its centre, scale and freedom."""
        known = np.isfinite(errors[0])
        loadings, turn = self.axes(known)
        precisions = 1 / variance(loadings, shock[:, None], noise[:, None])
        turned = errors[:, known] @ turn
        pull, precision = (turned * precisions) @ turn.T, precisions @ turn.T**2
        others = (turned**2 * precisions).sum(axis=1, keepdims=True) - pull**2 / precision
        freedom = self.freedom + known.sum() - 1
        centre, scale = np.full((2, *errors.shape), np.nan)
        centre[:, known] = errors[:, known] - pull / precision
        scale[:, known] = np.sqrt((self.freedom + others) / freedom / precision)
        return centre, scale, freedom

    def log_density(self, errors: np.ndarray, shock: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        """Of each complete row of (row, cell), at scales of (row,)."""
        loadings, turn = np.linalg.eigh(self.covariance)
        variances = (
            loadings * shock[:, None] ** 2 if noise is None else variance(loadings, shock[:, None], noise[:, None])
        )
        distance, power = ((errors @ turn) ** 2 / variances).sum(axis=1), (self.freedom + loadings.size) / 2
        constant = gammaln(power) - gammaln(self.freedom / 2) - loadings.size / 2 * np.log(np.pi * self.freedom)
        return constant - np.log(variances).sum(axis=1) / 2 - power * np.log1p(distance / self.freedom)


def variance(loadings: Array, shock: Array, noise: Array) -> Array:
    """Along each axis."""
    return loadings * shock**2 + noise**2 + _ROUNDING**2


def _row(mean: Any, sd: Any, used: Any, freedom: Any, size: Any) -> Any:
    import pymc as pm

    calm = pm.Gamma.dist(freedom / 2, freedom / 2, shape=(mean.shape[0], 1))
    return used * pm.Normal.dist(mean, sd / calm**0.5)


def _row_density(values: Any, mean: Any, sd: Any, used: Any, freedom: Any) -> Any:
    """With `calm` integrated out by Bayes' rule: likelihood times prior over posterior, all at a calm of 1.

    `pm.MvStudentT` would factorise a matrix at every step, and cannot leave cells out.
    """
    import pymc as pm

    count, distance = used.sum(axis=-1), (used * ((values - mean) / sd) ** 2).sum(axis=-1)
    prior, posterior = (
        pm.Gamma.dist(freedom / 2, freedom / 2),
        pm.Gamma.dist((freedom + count) / 2, (freedom + distance) / 2),
    )
    return (
        (used * pm.logp(pm.Normal.dist(mean, sd), values)).sum(axis=-1) + pm.logp(prior, 1.0) - pm.logp(posterior, 1.0)
    )
