"""A region's death or birth rates, as a few smooth departures from the whole's."""

import numpy as np

# The widths of the priors that only steady the point about which the counts are taken to be normal.
_ALL_YEARS, _ONE_YEAR = 0.5, 0.1
_NEWTON_STEPS = 5


def smooth_modes(ages: np.ndarray, events: np.ndarray, *, reach: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Patterns of (mode, sex, age), and the log of each one's usual size. The first is the level.

    The others are the main ways in which a smooth curve over sex and age can vary, where ages `reach` years apart are
    still alike. Weighed by the `events` of (sex, age) they are orthogonal, so that each can be followed alone.
    """
    weights = (events / events.sum()).ravel()
    by_age = np.exp(-0.5 * ((ages[:, None] - ages) / reach) ** 2)
    signs = np.array([1, -1][: len(events)]) * (len(events) > 1)
    alike = np.kron(1 + np.outer(signs, signs) / 4, by_age)
    centring = np.eye(len(weights)) - weights
    alike = centring @ alike @ centring.T
    sizes, directions = np.linalg.eigh(np.sqrt(np.outer(weights, weights)) * alike)
    kept = np.flatnonzero(sizes > 1e-4 * sizes[-1])[::-1][: count - 1]
    shapes = (alike * np.sqrt(weights)) @ directions[:, kept] / sizes[kept]
    shapes *= np.sign(shapes[0])
    patterns = np.vstack([np.ones_like(weights), shapes.T]).reshape(-1, *events.shape)
    return patterns, np.append(0, np.log(sizes[kept] / sizes[-1]) / 2)


def departures_of(events: np.ndarray, expected: np.ndarray, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the counts of (time, region, sex, age) say of each mode, and with what variance. Zeros count in full."""
    known = np.isfinite(events + expected)
    events, expected = (np.where(known, each, 0).reshape(*known.shape[:2], -1) for each in (events, expected))
    patterns = patterns.reshape(len(patterns), -1)
    usual = _regression(events.sum(axis=0), expected.sum(axis=0), patterns, 0.0, _ALL_YEARS)
    near = _regression(events, expected, patterns, usual, _ONE_YEAR)
    fitted = expected * np.exp(near @ patterns)
    information = fitted @ (patterns**2).T
    counting = 1 / np.where(information > 0, information, 1)
    return np.where(information > 0, near + (events - fitted) @ patterns.T * counting, np.nan), counting


def _regression(
    events: np.ndarray, expected: np.ndarray, patterns: np.ndarray, centre: np.ndarray | float, width: float
) -> np.ndarray:
    """The mode of a Poisson regression on the patterns, under a normal prior."""
    estimate = centre + np.zeros((*events.shape[:-1], len(patterns)))
    products = np.einsum("ic,jc->cij", patterns, patterns)
    for _ in range(_NEWTON_STEPS):
        fitted = expected * np.exp(estimate @ patterns)
        slope = (events - fitted) @ patterns.T - (estimate - centre) / width**2
        curvature = np.tensordot(fitted, products, 1) + np.eye(len(patterns)) / width**2
        estimate += np.linalg.solve(curvature, slope[..., None])[..., 0].clip(-0.5, 0.5)
    return estimate
