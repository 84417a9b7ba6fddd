"""A linear Gaussian state-space model, and what data say about its states (Durbin and Koopman 2012)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

# The variance given to a cell that was not seen: no weight beside any count, yet harmless to the arithmetic.
UNSEEN_VARIANCE = 1e6
# Added to a covariance, relative to its diagonal, so that one with exact dependencies can still be factorised.
_JITTER = 1e-7


@dataclass(frozen=True, eq=False)
class StateSpace:
    """state' = transition @ state + N(0, innovation);  signal = loading @ state + N(0, shock). All start at mean 0."""

    start: np.ndarray
    transition: sparse.csr_array
    innovation: np.ndarray
    loading: sparse.csr_array
    shock: np.ndarray


class Filter:
    """For `data` of (time, cell) that are the signal plus independent `noise`, whose variance is NaN where unseen."""

    def __init__(self, model: StateSpace, data: np.ndarray, noise: np.ndarray) -> None:
        self._model, self._data, self._noise = model, data, np.fmin(noise, UNSEEN_VARIANCE)
        self._steps = []
        #: Of the state in the last period.
        self.mean, self.covariance = np.zeros(len(model.start)), model.start
        for time, (seen, variances) in enumerate(zip(data, self._noise, strict=True)):
            if time:
                self.mean = model.transition @ self.mean
                self.covariance = model.transition @ (model.transition @ self.covariance).T + model.innovation
            with_state = model.loading @ self.covariance
            of_data = model.loading @ with_state.T + model.shock + np.diag(variances)
            whiten = linalg.lapack.dtrtri(linalg.cholesky(of_data, lower=True, check_finite=False), lower=1)[0]
            gain, error = whiten @ with_state, whiten @ (seen - model.loading @ self.mean)
            # Rounding errors that are not symmetric would grow from step to step.
            self.covariance = (self.covariance + self.covariance.T) / 2 - gain.T @ gain
            self.mean = self.mean + error @ gain
            self._steps.append((whiten, gain, error))

    def smoothed(self) -> np.ndarray:
        """The posterior mean of the signal."""
        backward, loading = self._model.transition.T, self._model.loading.T
        later, solved = np.zeros_like(self.mean), np.empty(self._data.shape)
        for time, (whiten, gain, error) in reversed(list(enumerate(self._steps))):
            solved[time] = (error - gain @ later) @ whiten
            later = backward @ (later + loading @ solved[time])
        return self._data - self._noise * solved

    def last_states(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """(draw, state)"""
        variances = np.diag(self.covariance)
        root = np.linalg.cholesky(self.covariance + np.diag(_JITTER * (variances + _JITTER * variances.max())))
        return self.mean + rng.standard_normal((draws, len(root))) @ root.T


def settled(transition: np.ndarray, innovation: np.ndarray) -> np.ndarray:
    """The covariance of states that have forgotten their start: after 512 steps, by doubling."""
    for _ in range(9):
        innovation, transition = innovation + transition @ innovation @ transition.T, transition @ transition
        transition[np.abs(transition) < 1e-20] = 0  # or the arithmetic crawls through subnormal numbers
    return innovation
