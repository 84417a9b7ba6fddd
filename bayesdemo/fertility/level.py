"""How the total fertility rate moves from year to year. `level` is its logarithm.

    change = usual change at this level + transition * drift + swing + surprise

While it is high a population is in `transition`: it falls at its own `pace`, and `drift` is a slow departure from
that. Once it is low, it is pulled toward its `long_run`. A surprise stays, and sets off a `swing` that soon dies away.
"""

from typing import Any

import numpy as np

from bayesdemo.core.process import Array, Arrays

STATES = ("level", "swing", "drift")
#: The parameters that are each population's own, and are sampled. The others are learned.
OWN = ("level_noise", "pace", "long_run")
REPLACEMENT = 2.1
# The transition gets under way over about this much of log TFR, on either side of the learned `onset`.
_ONSET_WIDTH = 0.1
# A population has settled once it is clearly below replacement. Hardly any has then gone back above for long, so a
# year undoes this share of such a rebound.
_SETTLED_BELOW, _SETTLING_WIDTH, _REBOUND_UNDONE = 1.95, 0.1, 0.2
# No large population has been outside these for long. One that starts outside them may stay where it is.
TFR_LIMITS = (0.5, 9.0)
# Student's tails, in an exponent, would now and then multiply fertility: a future surprise is cut at this many scales.
WIDEST_SURPRISE = 8.0


def transition(xp: Any, level: Array, parameters: Arrays) -> Array:
    """From 0 where the transition ends, to 1 far above."""
    above = xp.maximum(level - xp.log(parameters["transition_end"]), 0)
    return 1 - xp.exp(-((above / parameters["transition_width"]) ** 2))


def usual_change(xp: Any, level: Array, in_transition: Array, parameters: Arrays) -> Array:
    begun = (1 + xp.tanh((xp.log(parameters["onset"]) - level) / (2 * _ONSET_WIDTH))) / 2
    pull = parameters["pull"] * (xp.log(parameters["long_run"]) - level)
    return (1 - in_transition) * pull - in_transition * begun * parameters["pace"]


def advance(
    state: Arrays, parameters: Arrays, in_transition: Array, usual: Array, surprise: Array, turn: Array
) -> dict:
    """The part of a year's step that is linear, as the filter needs it."""
    persistence = parameters["drift_persistence"]
    drift = persistence * state["drift"] + parameters["drift_size"] * (1 - persistence**2) ** 0.5 * turn
    return {
        "level": state["level"] + usual + in_transition * drift + state["swing"] + surprise,
        "swing": parameters["swing_persistence"] * state["swing"] + parameters["momentum"] * surprise,
        "drift": drift,
    }


def unsettled(xp: Any, level: Array) -> Array:
    """From 0 for a population well below replacement, to 1 for one that is near it or above."""
    return (1 + xp.tanh((level - np.log(_SETTLED_BELOW)) / _SETTLING_WIDTH)) / 2


def step(xp: Any, state: Arrays, parameters: Arrays, shocks: Arrays) -> dict[str, Array]:
    """A future year. Its shocks have the sizes that past forecasts of other populations turned out to need.

    A calm past is no promise of a calm future, so after the transition every population has a common noise too. That
    differs for one that was `unsettled` at the jump-off, as nothing yet shows where its fall will stop.
    """
    level, share = state["level"], parameters["unsettled"]
    in_transition = transition(xp, level, parameters)
    common = (1 - share) * parameters["future_settled"] ** 2 + share * parameters["future_unsettled"] ** 2
    noise = xp.sqrt((parameters["future_own"] * parameters["level_noise"]) ** 2 + (1 - in_transition) * common)
    surprise = noise * xp.clip(shocks["surprise"], -WIDEST_SURPRISE, WIDEST_SURPRISE)
    rebound = (1 - share) * xp.maximum(level - np.log(REPLACEMENT), 0)
    usual = usual_change(xp, level, in_transition, parameters) - _REBOUND_UNDONE * rebound
    turn = parameters["future_drift"] * shocks["turn"]
    after = advance(state, parameters, in_transition, usual, surprise, turn)
    lowest, highest = np.log(TFR_LIMITS)
    return after | {"level": xp.clip(after["level"], xp.minimum(level, lowest), xp.maximum(level, highest))}
