"""The likeliest parameters of one series, for the search for breaks and for learning."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesdemo.core.priors import Prior, bounded, centre_and_spread
from bayesdemo.decomposition.filter.kalman import Dynamics, Sample, log_likelihood

type DynamicsOf = Callable[[Mapping[str, Any]], Dynamics]

# The search stays within this many prior standard deviations.
_REACH = 6
# Finite differences: for a gradient, and for the curvature over a useful part of the posterior.
_NUDGE, _STEP = 1e-6, 0.3


def stacked(dynamics: Dynamics) -> np.ndarray:
    """As (..., field), the way that the filter takes them."""
    return np.stack(np.broadcast_arrays(*dynamics), axis=-1, dtype=float)


class Search:
    """A point holds the parameters as independent standard normals, in which the posterior's mode is easy to find."""

    def __init__(self, priors: Mapping[str, Prior], dynamics_of: DynamicsOf) -> None:
        self.priors, self.dynamics_of = priors, dynamics_of
        self._centre, self._spread = np.array([centre_and_spread(prior) for prior in priors.values()]).T

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        values = (self._centre + self._spread * points).T
        return {name: bounded(prior, value) for (name, prior), value in zip(self.priors.items(), values, strict=True)}

    def dynamics(self, points: np.ndarray) -> np.ndarray:
        return stacked(self.dynamics_of(self.parameters(points)))

    def cost(self, point: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        nearby = self.dynamics(point + _NUDGE * np.eye(len(point) + 1, len(point), -1))
        value, gradient = log_likelihood(nearby[0], sample)
        return point @ point / 2 - value, point - (nearby[1:] - nearby[0]) @ gradient / _NUDGE

    def likeliest(self, sample: Sample, start: np.ndarray) -> np.ndarray:
        from scipy.optimize import minimize  # slow to load, and a batch's own process never needs it

        bounds = [(-_REACH, _REACH)] * len(start)
        return minimize(self.cost, start, (sample,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-4).x

    def around_the_mode(self, sample: Sample, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draws from a normal approximation to the posterior, nowhere wider than the priors."""
        mode = self.likeliest(sample, np.zeros(len(self.priors)))
        slopes = np.array([self.cost(mode + _STEP * unit, sample)[1] for unit in np.eye(len(mode))]) / _STEP
        curvatures, axes = np.linalg.eigh((slopes + slopes.T) / 2)
        return self.parameters(mode + rng.normal(size=(count, len(mode))) / np.sqrt(np.maximum(curvatures, 1)) @ axes.T)
