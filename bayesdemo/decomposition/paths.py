"""Draws of the evolving model's states, past and future, given draws of its parameters."""

import numpy as np
import xarray as xr

from bayesdemo.decomposition.by_draw import next_states, predicted_values, system_at, systems_of
from bayesdemo.decomposition.kalman import (
    AFTER,
    BEFORE,
    CYCLE,
    LEVEL,
    MOVING,
    OWN,
    SLOPE,
    Sample,
    System,
    backward,
    forward,
)
from bayesdemo.decomposition.structure import FUTURE_FACTORS, Structure
from bayesdemo.decomposition.system import Layout

#: Trend, season and cycle on the working scale, as one array of (component, draw, time), and the values themselves.
type Paths = tuple[np.ndarray, np.ndarray]


def _advance(transition: np.ndarray, states: np.ndarray) -> np.ndarray:
    """One period on, before any disturbance. Both arguments have `draw` first."""
    moved = states * transition[:, OWN, : states.shape[1]]
    moved[:, 1:MOVING] += transition[:, BEFORE, 1:MOVING] * states[:, : MOVING - 1]
    moved[:, : MOVING - 1] += transition[:, AFTER, : MOVING - 1] * states[:, 1:MOVING]
    return moved


def _parts(states: np.ndarray, row: np.ndarray) -> list[np.ndarray]:
    return [states[:, LEVEL], states[:, MOVING:] @ row[MOVING : states.shape[1]], states[:, CYCLE]]


def _run(systems: System, states: np.ndarray, sample: Sample, start: int, rng: np.random.Generator) -> Paths:
    """From the states of the period at place `start`, onward through the periods of the sample."""
    (draws, size), seasons = states.shape, systems.noise.shape[1]
    parts, values = np.empty((3, draws, len(sample.used))), np.empty((draws, len(sample.used)))
    disturbance_sd, noise_sd = np.sqrt(systems.disturbance[:, :, :size]), np.sqrt(systems.noise)
    for t, row in enumerate(sample.design):
        season = (start + t) % seasons
        if sample.steps[t]:
            states[:, LEVEL] += rng.normal(0, np.sqrt(sample.steps[t]), draws)
        parts[:, :, t] = _parts(states, row)
        values[:, t] = states @ row[:size] + noise_sd[:, season] * rng.standard_normal(draws)
        states = _advance(systems.transition, states) + disturbance_sd[:, season] * rng.standard_normal(states.shape)
    calendar = np.outer(systems.effect, sample.regressor)
    parts[1] += calendar
    return parts, values + calendar


def unconditional(settings: np.ndarray, layout: Layout, sample: Sample, rng: np.random.Generator) -> Paths:
    """The periods of the sample as the model makes them, without a look at its values."""
    systems = systems_of(settings, layout)
    return _run(systems, rng.normal(0, np.sqrt(systems.initial)), sample, 0, rng)


def _square_roots(covariances: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:  # some state is known exactly, as a cycle that is turned off is
        variances, axes = np.linalg.eigh(covariances)
        return axes * np.sqrt(np.maximum(variances, 0))[:, None]


def future(structure: Structure, posterior: xr.Dataset, horizon: int, rng: np.random.Generator) -> Paths:
    systems = systems_of(structure.settings_by_draw(posterior), structure.layout)
    means, covariances = next_states(structure.sample(), systems)
    passes = rng.random(len(means)) >= structure.step_lasts
    if passes.any():
        passing = System._make(part[passes] for part in systems)
        means[passes], covariances[passes] = next_states(structure.if_step_passes().sample(), passing)
    states = means + np.matvec(_square_roots(covariances), rng.standard_normal(means.shape))

    rougher, driftier = (posterior[name].values[:, None] ** 2 for name in FUTURE_FACTORS)
    systems.noise[:] *= rougher
    systems.disturbance[:] *= rougher[:, None]
    systems.disturbance[:, :, SLOPE] *= driftier
    return _run(systems, states, structure.ahead(horizon), len(structure.values), rng)


def past(structure: Structure, posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
    """Given all the data: a made-up series, plus the smoothed gap to the real one (Durbin and Koopman 2002)."""
    sample, settings = structure.sample(), structure.settings_by_draw(posterior)
    parts, values = unconditional(settings, structure.layout, sample, rng)
    systems = systems_of(settings, structure.layout)
    size, seasons = systems.initial.shape[1], systems.noise.shape[1]
    scores = np.empty((len(settings), len(sample.used) + 1, size))
    for draw in range(len(settings)):
        system = system_at(systems, draw)
        gap = sample._replace(values=sample.values - values[draw, sample.used], regressor=0 * sample.regressor)
        scores[draw] = backward(gap, system, forward(gap, system)).state_score[:, :size]

    states = systems.initial * scores[:, 0]
    for t, row in enumerate(sample.design):
        states[:, LEVEL] += sample.steps[t] * scores[:, t, LEVEL]
        parts[:, :, t] += _parts(states, row)
        states = _advance(systems.transition, states) + systems.disturbance[:, t % seasons, :size] * scores[:, t + 1]
    return parts


def predictions(structure: Structure, posterior: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each value drawn from those before it, and its log density given all the others, on the working scale."""
    sample = structure.sample()
    systems = systems_of(structure.settings_by_draw(posterior), structure.layout)
    mean, variance, score, information = predicted_values(sample, systems)
    precision = np.where(sample.used, information, np.nan)
    return rng.normal(mean, np.sqrt(variance)), (np.log(precision / (2 * np.pi)) - score**2 / precision) / 2
