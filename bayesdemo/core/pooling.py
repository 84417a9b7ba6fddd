"""A hierarchical fit to many populations: some parameters are shared, and others vary about a common centre.

Each parameter is taken on the scale where it is unbounded (its log, or its logit), and is normal there. Newton's method
finds the joint mode, so each population needs several values for each parameter of its own. The spreads between
populations come from Laplace's approximation about that mode.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bayesdemo.core.priors import Prior, bounded, centre_and_spread, like
from bayesdemo.core.progress import announce

#: From each parameter's values as (trial, population), the log-likelihood as (trial, population).
type LogLikelihood = Callable[[Mapping[str, np.ndarray]], np.ndarray]

_MOST_ROUNDS = 40
_TRIALS_AT_ONCE = 24
# In standard deviations of each parameter's prior: the step of a finite difference, and a move that counts as none.
_NUDGE = 2e-3
_SETTLED = 5e-3
# Before the data, the spread between populations is half the prior's, as if seen in this many populations.
_PRIOR_POPULATIONS = 3
_WIDEST = 2.0
# The parts of Newton's step that are tried.
_SHARES = np.array([0, *0.5 ** np.arange(6)])


@dataclass(frozen=True)
class Pooled:
    #: The values that all populations share.
    shared: dict[str, float]
    #: For each parameter that varies, its distribution for a further population. `repr` saves one.
    priors: dict[str, Prior]
    #: Each population's own values.
    own: dict[str, np.ndarray]
    log_likelihood: float


def pool(
    log_likelihood: LogLikelihood, populations: int, *, shared: Mapping[str, Prior], own: Mapping[str, Prior]
) -> Pooled:
    """`shared` and `own` give weak priors for the shared values, and for the centres of those that vary.

    The search starts in their middle. It costs some ten rounds of (number of parameters)^2 / 2 trials.
    """
    priors = {**own, **shared}
    (middle, width), varying = np.array([centre_and_spread(prior) for prior in priors.values()]).T, len(own)

    def natural(points: np.ndarray) -> dict[str, np.ndarray]:
        values = np.moveaxis(middle + width * points, -1, 0)
        return {name: bounded(prior, value) for (name, prior), value in zip(priors.items(), values, strict=True)}

    def evaluate(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            batches = range(0, len(points), _TRIALS_AT_ONCE)
            return np.concatenate([log_likelihood(natural(points[at : at + _TRIALS_AT_ONCE])) for at in batches])

    search = _Search(np.zeros(len(priors)), np.zeros((populations, varying)), np.full(varying, 0.25))
    for done in range(_MOST_ROUNDS):
        announce("Learning", done / _MOST_ROUNDS)
        if search.advance(evaluate) < _SETTLED:
            break

    centres = middle + width * search.centre
    spreads = width[:varying] * np.sqrt(search.variance * (1 + 1 / populations))
    values = natural(search.points())
    return Pooled(
        {name: float(values[name][0]) for name in shared},
        {name: like(own[name], centres[at], spreads[at]) for at, name in enumerate(own)},
        {name: values[name] for name in own},
        float(evaluate(search.points()[None]).sum()),
    )


@dataclass
class _Search:
    """In units of the priors. Each population's parameters are `centre`, the first of them plus its `departures`."""

    centre: np.ndarray
    departures: np.ndarray
    variance: np.ndarray

    def points(self) -> np.ndarray:
        return self.centre + np.pad(self.departures, ((0, 0), (0, len(self.centre) - len(self.variance))))

    def advance(self, evaluate: Callable[[np.ndarray], np.ndarray]) -> float:
        """One round: each population moves toward its own mode, then the centre moves and takes them along.

        Gives the size of the move.
        """
        slope, curvature = _derivatives(evaluate, self.points())
        alone = self._newton(slope, curvature)[0]
        alone /= np.abs(alone).max(axis=1, keepdims=True, initial=1)
        trials = [replace(self, departures=self.departures + share * alone) for share in _SHARES]
        alone *= _SHARES[_merits(trials, evaluate).argmax(axis=0), None]

        _, shift, along, uncertainty = self._newton(slope, curvature)
        shares, start = _SHARES / np.abs(shift).max(initial=1), self.departures + alone
        trials = [_Search(self.centre + s * shift, start + s * along.clip(-2, 2), self.variance) for s in shares]
        best = int(_merits(trials, evaluate).sum(axis=1).argmax())
        self.centre, self.departures = trials[best].centre, trials[best].departures

        before = self.variance
        squares = (self.departures**2).sum(axis=0) + 0.25 * _PRIOR_POPULATIONS
        # MacKay's form of the update, which is far quicker than EM's where each population says little.
        informed = (1 - uncertainty / before).sum(axis=0) + _PRIOR_POPULATIONS
        self.variance = np.clip(squares / informed, before / 4, _WIDEST**2)
        moves = [shares[best] * shift, np.abs(alone).mean(axis=0), np.sqrt(self.variance) - np.sqrt(before)]
        return np.abs(np.concatenate(moves)).max()

    def penalties(self) -> np.ndarray:
        return (np.sum(self.centre**2) / len(self.departures) + np.sum(self.departures**2 / self.variance, axis=1)) / 2

    def _newton(self, slope: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, ...]:
        """The departures' moves alone; the centre's; the departures' in answer to that; and their variances."""
        own = slice(len(self.variance))
        covariance = np.linalg.inv(_positive(curvature[:, own, own]) + np.diag(1 / self.variance))
        pull, coupling = slope[:, own] - self.departures / self.variance, curvature[:, :, own]
        passed_on = coupling @ covariance
        shift = np.linalg.solve(
            _positive((curvature - passed_on @ coupling.mT).sum(axis=0)) + np.eye(len(self.centre)),
            slope.sum(axis=0) - self.centre - np.einsum("pij,pj->i", passed_on, pull),
        )
        return np.einsum("pij,pj->pi", covariance, pull), shift, -shift @ passed_on, np.einsum("pii->pi", covariance)


def _merits(trials: list[_Search], evaluate: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The log posterior, as (trial, population)."""
    fits = evaluate(np.array([trial.points() for trial in trials]))
    return np.where(np.isnan(fits), -np.inf, fits - [trial.penalties() for trial in trials])


def _derivatives(evaluate: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each population's gradient, and its Hessian with the sign turned, by finite differences."""
    size = points.shape[1]
    unit, pairs = np.eye(size), list(combinations(range(size), 2))
    nudges = _NUDGE * np.array([0 * unit[0], *unit, *-unit, *(unit[i] + unit[j] for i, j in pairs)])
    here, up, down, both = np.split(evaluate(points + nudges[:, None]), [1, 1 + size, 1 + 2 * size])
    curvature = np.zeros((len(points), size, size))
    curvature[:, range(size), range(size)] = (2 * here - up - down).T
    for (i, j), corner in zip(pairs, both, strict=True):
        curvature[:, i, j] = curvature[:, j, i] = up[i] + up[j] - corner - here[0]
    return (up - down).T / (2 * _NUDGE), curvature / _NUDGE**2


def _positive(matrix: np.ndarray) -> np.ndarray:
    """Away from the mode a likelihood may curve the wrong way."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values)[..., None, :]) @ vectors.mT
