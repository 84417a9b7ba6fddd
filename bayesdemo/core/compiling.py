"""Turns a PyMC model into a log density that the sampler can call, compiling each graph once a process.

nutpie's own `compile_pymc_model` wraps the graph in C callbacks that Numba cannot keep on disk, which costs some
seconds in every process. A plain PyTensor function is cached whole, and takes its data as arguments.
"""

import re
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba.core.errors import NumbaError
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from bayesdemo.core import machine_code
from bayesdemo.core.numpy_graph import NUMPY_MODE, as_numpy
from bayesdemo.core.progress import announce

# For graphs that run a few times only, where any compiling costs more than it saves.
UNCOMPILED = Mode(linker="py", optimizer="fast_compile")
AS_WRITTEN = Mode(linker="py", optimizer=None)

_OPTIONS = {"on_unused_input": "ignore", "trust_input": True}
_KEPT_GRAPHS = 32
_compiled: dict[Hashable, Any] = {}


@dataclass(frozen=True)
class Density:
    """A model's log posterior on one flat, unconstrained vector, with its data bound."""

    start: np.ndarray
    logp_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]]
    parameters_of: Callable[[np.ndarray], dict[str, np.ndarray]]


def untraced() -> AbstractContextManager[Any]:
    """Each node of a graph would otherwise record the call stack, which takes nearly as long as making the node."""
    return pytensor.config.change_flags(traceback__limit=0)


# With fast math, newly compiled code rounds otherwise than code from the disk, so a seed would not repeat a machine's
# first run.
@pytensor.config.change_flags(numba__fastmath=False)
def density_of(model: pm.Model, compile_mode: str, *, is_ours: bool = False) -> Density:
    """`is_ours` says that this package's code alone built the graph, so that its outline tells all about it."""
    variables, starts = [*model.free_RVs, *model.deterministics], _starting_values(model)
    shapes = tuple(start.shape for start in starts)
    start = np.concatenate([value.ravel() for value in starts]).astype(float)
    # Deriving the log density takes as long as sampling a small model, so a model is looked up as it was written.
    roots = [*variables, *model.observed_RVs, *model.potentials, *model.rvs_to_values.values()]
    written = list(ancestors(roots))
    shared = [node for node in written if isinstance(node, pytensor.compile.SharedVariable)]
    shared = [node for node in shared if isinstance(node, pt.TensorVariable)]
    values = [np.array(node.get_value(), order="C") for node in shared]
    outline = (compile_mode, shapes, tuple(map(written.index, roots)), len(model.observed_RVs), len(model.potentials))

    def derive() -> tuple[Any, list[int]]:
        in_words = (outline, _structure(written, _in_words)) if is_ours and compile_mode == "numba" else None
        if in_words and (found := machine_code.recalled(in_words)):
            with suppress(NumbaError):
                found[0](start, *(values[place] for place in found[1]))
                return found
        logp = model.logp()
        used = set(ancestors([logp]))
        places = [place for place, node in enumerate(shared) if node in used]
        evaluate = _compile(logp, model.value_vars, shapes, [shared[place] for place in places], compile_mode)
        if in_words:
            machine_code.remember(in_words, evaluate, places)
        return evaluate, places

    evaluate, places, constrain = _kept(
        (outline, _structure(written)), lambda: (*derive(), _constraining(model, shapes, shared))
    )
    data = [values[place] for place in places]

    def logp_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(point, *data)
        return float(value), gradient

    def parameters_of(points: np.ndarray) -> dict[str, np.ndarray]:
        return {variable.name: value for variable, value in zip(variables, constrain(points, *values), strict=True)}

    logp_and_gradient(start)  # Numba compiles on the first call, and must not do so in the sampler's thread
    return Density(start, logp_and_gradient, parameters_of)


def _kept(key: Hashable, make: Callable[[], Any]) -> Any:
    made = _compiled.pop(key, None) or make()
    if len(_compiled) >= _KEPT_GRAPHS:
        del _compiled[next(iter(_compiled))]
    _compiled[key] = made
    return made


def _starting_values(model: pm.Model) -> list[np.ndarray]:
    starts = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    return [np.asarray(value) for value in compile_graph([], starts, mode=AS_WRITTEN, random_seed=0)()]


def _in_words(item: Any) -> str:
    """An operation or a type, alike in every process."""
    return re.sub(r" at 0x\w+", "", str(item))


def _structure(nodes: list[Any], named: Callable[[Any], Hashable] = lambda item: item) -> Hashable:
    """Equal for two graphs only if they compute the same function of their data, constants included."""
    position = {node: index for index, node in enumerate(nodes)}

    def describe(node: Any) -> tuple[Any, ...]:
        if node.owner:
            return (
                type(node.owner.op),
                named(node.owner.op),
                node.index,
                tuple(position[source] for source in node.owner.inputs),
            )
        if isinstance(node, Constant):
            return named(node.type), node.data.tobytes() if isinstance(node.data, np.ndarray) else repr(node.data)
        return named(node.type), node.name

    return tuple(map(describe, nodes))


def _of_one_point(outputs: list[Any], values: list[Any], shapes: tuple[Any, ...], containers: list[Any]) -> Any:
    """The outputs as functions of one flat vector and of the data: those inputs, and the outputs."""
    sizes = [int(np.prod(shape)) for shape in shapes]
    point = pt.vector("point", shape=(sum(sizes),))
    swaps = {container: container.type(container.name) for container in containers}
    inputs = [point, *swaps.values()]
    for value, shape, size, end in zip(values, shapes, sizes, np.cumsum(sizes).tolist(), strict=True):
        piece = point[end - size : end].reshape(shape) if shape else point[end - 1]
        swaps[value] = value.type.filter_variable(piece)
    return inputs, graph_replace(outputs, swaps, strict=False)


def _compile(logp: Any, values: list[Any], shapes: tuple[Any, ...], containers: list[Any], compile_mode: str) -> Any:
    announce("Compiling the model (slow only the first time on a machine)")
    inputs, (logp,) = _of_one_point([logp], values, shapes, containers)
    logp = rewrite_pregrad(logp)
    outputs = [logp, pytensor.grad(logp, inputs[0])]
    if compile_mode == "numba":
        # The bare machine code, as nutpie takes it: PyTensor's wrapper costs as much as a small model does.
        return compile_graph(inputs, outputs, mode="NUMBA", **_OPTIONS).vm.jit_fn
    return as_numpy(compile_graph(inputs, outputs, mode=NUMPY_MODE, **_OPTIONS))


def _constraining(model: pm.Model, shapes: tuple[Any, ...], containers: list[Any]) -> Callable[..., Any]:
    """From points of (chain, draw, ...) to the model's variables."""
    parameters = model.replace_rvs_by_values([*model.free_RVs, *model.deterministics])
    (point, *data), parameters = _of_one_point(parameters, model.value_vars, shapes, containers)
    points = pt.tensor("points", shape=(None, None, *point.type.shape))
    parameters = vectorize_graph([parameter + 0 * point[0] for parameter in parameters], {point: points})
    return as_numpy(compile_graph([points, *data], parameters, mode=AS_WRITTEN, **_OPTIONS))
