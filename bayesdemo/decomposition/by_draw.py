"""The system and its filter for many draws at once, since a call from Python costs more than one draw's filtering."""

import numpy as np

from bayesdemo.decomposition.kalman import Sample, System, backward, compiled, forward
from bayesdemo.decomposition.rows import WIDTH
from bayesdemo.decomposition.system import Layout, system_of


@compiled
def _copy(source: np.ndarray, target: np.ndarray, draw: int) -> None:
    """As `target[draw] = source`, which takes Numba seconds to compile."""
    for index in range(source.size):
        target.flat[draw * source.size + index] = source.flat[index]


@compiled
def systems_of(settings: np.ndarray, layout: Layout) -> System:
    draws, seasons = len(settings), len(layout.year)
    transition, initial = np.empty((draws, 3, WIDTH)), np.empty((draws, len(system_of(settings[0], layout).initial)))
    disturbance, noise, effect = np.empty((draws, seasons, WIDTH)), np.empty((draws, seasons)), np.empty(draws)
    for draw in range(draws):
        system = system_of(settings[draw], layout)
        _copy(system.transition, transition, draw)
        _copy(system.initial, initial, draw)
        _copy(system.disturbance, disturbance, draw)
        _copy(system.noise, noise, draw)
        effect[draw] = system.effect
    return System(transition, initial, disturbance, noise, effect)


@compiled
def system_at(systems: System, draw: int) -> System:
    transition, initial, disturbance, noise, effect = systems
    return System(transition[draw], initial[draw], disturbance[draw], noise[draw], effect[draw])


@compiled
def next_states(sample: Sample, systems: System) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the mean and covariance of the state in the period after the sample."""
    draws, size = systems.initial.shape
    means, covariances = np.empty((draws, size)), np.empty((draws, size, size))
    for draw in range(draws):
        filtered = forward(sample, system_at(systems, draw))
        for i in range(size):
            means[draw, i] = filtered.state[i]
            for j in range(size):
                covariances[draw, i, j] = filtered.covariance[i, j]
    return means, covariances


@compiled
def predicted_values(sample: Sample, systems: System) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """By draw and period: the value's mean and variance given those before it, and its score and information."""
    shape = (len(systems.effect), len(sample.used))
    mean, variance, score, information = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    for draw in range(len(mean)):
        system = system_at(systems, draw)
        filtered = forward(sample, system)
        smoothed = backward(sample, system, filtered)
        for t in range(len(sample.used)):
            mean[draw, t], variance[draw, t] = filtered.predicted[t], filtered.variance[t]
            score[draw, t], information[draw, t] = smoothed.value_score[t], smoothed.value_information[t]
    return mean, variance, score, information
