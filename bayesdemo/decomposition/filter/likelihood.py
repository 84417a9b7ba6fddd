"""The filter as a PyMC distribution. The states are integrated out, so NUTS samples some 16 parameters at any length."""

import inspect
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesdemo.core.caches import source_key
from bayesdemo.core.compiling import UNCOMPILED
from bayesdemo.core.priors import LogNormal, Prior
from bayesdemo.decomposition.filter.kalman import Dynamics, Sample, log_likelihood

_OFTEN_NEGLIGIBLE = ("noise_size", "drift", "growth_drift", "measurement_error", "season_drift", "cycle_size")


def _evaluate(dynamics: Any, values: Any, places: Any, by_period: Any, time_of_year: Any, start: Any, season: Any) -> Any:
    every = np.full(len(time_of_year), np.nan)
    for value in range(len(values)):
        every[places[value]] = values[value]
    sample = Sample(every, by_period[0], by_period[1], by_period[2], by_period[3], time_of_year, start, season)
    total, gradient = log_likelihood(dynamics, sample)
    return np.asarray(total), gradient


class KalmanLogLikelihood(Op):
    """The log-likelihood, and its gradient by the dynamics."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(item) for item in inputs], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = _evaluate(*map(np.ascontiguousarray, inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[place == 0, False] for place in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1], *(disconnected_type() for _ in inputs[1:])]


@register_funcify_default_op_cache_key(KalmanLogLikelihood)
def _for_numba(op: Op, **_: Any) -> tuple[Any, int]:
    # PyTensor keeps compiled graphs on disk with the filter inside them, so the key must change when the filter does.
    return numba_njit(_evaluate), zlib.crc32((source_key(log_likelihood) + inspect.getsource(_evaluate)).encode())


class Softplus(Transform):
    """Logarithmic below the knee and linear above it.

    The data seldom rule out a small scale but firmly rule out a large one. In logarithms that is a plain ending in a
    cliff, which forces NUTS to take short steps everywhere.
    """

    name = "softplus"

    def __init__(self, knee: float) -> None:
        self.knee = knee

    def forward(self, value: Any, *_: Any) -> Any:
        return value / self.knee + pt.log1mexp(-value / self.knee)

    def backward(self, value: Any, *_: Any) -> Any:
        return self.knee * pt.softplus(value)

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return np.log(self.knee) - pt.softplus(-value)


def parameter(name: str, prior: Prior) -> Any:
    if name in _OFTEN_NEGLIGIBLE and isinstance(prior, LogNormal):
        return prior.variable(name, default_transform=Softplus(prior.median))
    return prior.variable(name)


def prior_draws(prior: Prior, count: int, rng: np.random.Generator) -> np.ndarray:
    with pm.Model(model=None):
        return pm.draw(prior.variable("drawn", shape=count), random_seed=rng, mode=UNCOMPILED)


def observe(name: str, dynamics: Dynamics, sample: Sample, draw: Callable[..., Any]) -> None:
    """Add the series to the model being built. `draw(dynamics, rng)` makes one up, for prior predictive checks."""
    known = np.flatnonzero(np.isfinite(sample.values))
    arrays = {"places": known, "by_period": np.array(sample[1:5])} | dict(list(sample._asdict().items())[5:])
    places, *others = (pm.Data(label, array) for label, array in arrays.items())
    pm.CustomDist(
        name,
        pt.stack(dynamics).astype("float64"),
        places,
        logp=lambda values, dynamics, places: KalmanLogLikelihood()(dynamics, values, places, *others)[0],
        random=lambda dynamics, places, rng, size: draw(dynamics[None], rng)["value"][0, places],
        signature="(d),(v)->(v)",
        observed=pm.Data("values", sample.values[known]),
    )
