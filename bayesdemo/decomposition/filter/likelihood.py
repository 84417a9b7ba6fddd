"""The filter as a PyMC distribution. With the states integrated out, NUTS samples 16 parameters at most."""

import inspect
import itertools
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.random.op import RandomVariable

from bayesdemo.core.caches import source_key
from bayesdemo.core.compiling import UNCOMPILED
from bayesdemo.core.priors import LogNormal, Prior
from bayesdemo.core.process import Step
from bayesdemo.decomposition.filter import states
from bayesdemo.decomposition.filter.kalman import Dynamics, Sample, log_likelihood

_OFTEN_NEGLIGIBLE = ("noise_size", "drift", "growth_drift", "measurement_error", "season_drift", "cycle_size")


def _evaluate(
    dynamics: Any, values: Any, places: Any, by_period: Any, time_of_year: Any, start: Any, season: Any
) -> Any:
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


class EvolvingSeries(RandomVariable):
    """The values at some `places` of a series. Drawn, it is the step run over the past; its density is the filter's."""

    __props__ = (*RandomVariable.__props__, "step")
    name = "evolving_series"
    signature = "(d),(v),(k,t),(t),(s),(c,y,y)->(v)"
    dtype = "float64"

    def __init__(self, step: Step, **options: Any) -> None:
        super().__init__(**options)
        self.step = step

    def rng_fn(self, rng: np.random.Generator, dynamics: np.ndarray, *arguments: Any) -> np.ndarray:
        places, by_period, *others, size = arguments
        if size or dynamics.ndim > 1:
            raise NotImplementedError("An evolving series is drawn one at a time.")
        sample = Sample(by_period[0], *by_period, *others)
        return states.past(sample, self.step, dynamics[None], rng, given_data=False)["value"][0, places]


@_logprob.register(EvolvingSeries)
def _density(op: Op, values: Any, rng: Any, size: Any, dynamics: Any, *frame: Any, **_: Any) -> Any:
    return KalmanLogLikelihood()(dynamics, *values, *frame)[0]


class Softplus(Transform):
    """Logarithmic below the knee and linear above it.

    The data seldom rule out a small scale but firmly rule out a large one. In logarithms that is a plain ending in a
    cliff, which forces NUTS to take short steps everywhere.
    """

    name = "softplus"

    def __init__(self, log_knee: Any) -> None:
        self.log_knee, self.knee = log_knee, pt.exp(log_knee)

    def forward(self, value: Any, *_: Any) -> Any:
        return value / self.knee + pt.log1mexp(-value / self.knee)

    def backward(self, value: Any, *_: Any) -> Any:
        return self.knee * pt.softplus(value)

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return self.log_knee - pt.softplus(-value)


def parameters(priors: Mapping[str, Prior]) -> dict[str, Any]:
    """The priors' arguments go in as data, so that one compilation serves every vintage and every user's priors."""
    arguments = {name: prior._pymc_arguments() for name, prior in priors.items()}
    numbers = pm.Data(
        "prior_arguments", np.array([value for each in arguments.values() for value in each.values()], float)
    )
    places, variables = itertools.count(), {}
    for name, prior in priors.items():
        given = {argument: numbers[next(places)] for argument in arguments[name]}
        if name in _OFTEN_NEGLIGIBLE and isinstance(prior, LogNormal):
            given["default_transform"] = Softplus(given["mu"])
        variables[name] = getattr(pm, type(prior).__name__)(name, **given)
    return variables


def prior_draws(priors: Mapping[str, Prior], count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    with pm.Model(model=None):
        variables = [prior.variable(name, shape=count) for name, prior in priors.items()]
    return dict(zip(priors, pm.draw(variables, random_seed=rng, mode=UNCOMPILED), strict=True))


def observe(name: str, step: Step, dynamics: Dynamics, sample: Sample) -> None:
    """Add to the model being built: the series is what `step` makes with these dynamics."""
    known = np.flatnonzero(np.isfinite(sample.values))
    arrays = {"places": known, "by_period": np.array(sample[1:5])} | dict(list(sample._asdict().items())[5:])
    frame = (pm.Data(label, array) for label, array in arrays.items())
    stacked, rng = pt.stack(dynamics).astype("float64"), pt.random.shared_rng(seed=None)
    _, series = EvolvingSeries(step)(stacked, *frame, rng=rng, return_next_rng=True)
    pm.modelcontext(None).register_rv(series, name, observed=pm.Data("values", sample.values[known]))
