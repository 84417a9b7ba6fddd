"""Turns a PyMC model into a log density that the sampler can call, compiling each graph once a process.

nutpie's own `compile_pymc_model` wraps the graph in C callbacks that Numba cannot keep on disk, which costs some
seconds in every process. A plain PyTensor function is cached whole, and takes its data as arguments.
"""

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from bayesdemo.core.numpy_graph import NUMPY_MODE, as_numpy
from bayesdemo.core.progress import announce

# For graphs that run a few times only, where any compiling costs more than it saves.
UNCOMPILED = Mode(linker="py", optimizer="fast_compile")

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
def density_of(model: pm.Model, compile_mode: str) -> Density:
    variables, starts = [*model.free_RVs, *model.deterministics], _starting_values(model)
    shapes = tuple(start.shape for start in starts)
    # Deriving the log density takes as long as sampling a small model, so a model is first looked up as it was written.
    roots = [*variables, *model.observed_RVs, *model.potentials, *model.rvs_to_values.values()]
    written = list(ancestors(roots))
    shared = [node for node in written if isinstance(node, pytensor.compile.SharedVariable)]

    def derive() -> tuple[Any, Any, list[int]]:
        logp, parameters = model.logp(), model.replace_rvs_by_values(variables)
        nodes = list(ancestors([logp, *parameters]))
        used = [node for node in nodes if isinstance(node, pytensor.compile.SharedVariable)]
        key = (compile_mode, shapes, _structure(nodes))
        functions = _kept(key, lambda: _compile(logp, parameters, model.value_vars, shapes, used, compile_mode))
        return *functions, [shared.index(node) for node in used]

    outline = tuple(map(written.index, roots)), len(model.observed_RVs), len(model.potentials), _structure(written)
    evaluate, constrain, places = _kept((compile_mode, shapes, outline), derive)
    data = [np.array(shared[place].get_value(), order="C") for place in places]

    def logp_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(point, *data)
        return float(value), gradient

    def parameters_of(points: np.ndarray) -> dict[str, np.ndarray]:
        return {variable.name: value for variable, value in zip(variables, constrain(points, *data), strict=True)}

    start = np.concatenate([value.ravel() for value in starts]).astype(float)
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
    as_written = Mode(linker="py", optimizer=None)
    return [np.asarray(value) for value in compile_graph([], starts, mode=as_written, random_seed=0)()]


def _structure(nodes: list[Any]) -> Hashable:
    """Equal for two graphs only if they compute the same function of their data, constants included."""
    position = {node: index for index, node in enumerate(nodes)}

    def describe(node: Any) -> Hashable:
        if node.owner:
            return node.owner.op, node.index, tuple(position[source] for source in node.owner.inputs)
        if isinstance(node, Constant):
            return node.type, node.data.tobytes() if isinstance(node.data, np.ndarray) else repr(node.data)
        return node.type, node.name

    return tuple(map(describe, nodes))


def _compile(
    logp: Any,
    parameters: list[Any],
    values: list[Any],
    shapes: tuple[Any, ...],
    containers: list[Any],
    compile_mode: str,
) -> tuple[Any, Any]:
    announce("Compiling the model (slow only the first time on a machine)")
    sizes = [int(np.prod(shape)) for shape in shapes]
    point = pt.vector("point", shape=(sum(sizes),))
    swaps = {container: container.type(container.name) for container in containers}
    data = list(swaps.values())
    for value, shape, size, end in zip(values, shapes, sizes, np.cumsum(sizes).tolist(), strict=True):
        piece = point[end - size : end].reshape(shape) if shape else point[end - 1]
        swaps[value] = value.type.filter_variable(piece)
    logp, *parameters = graph_replace([logp, *parameters], swaps, strict=False)

    logp = rewrite_pregrad(logp)
    options = {"on_unused_input": "ignore", "trust_input": True}
    outputs = [logp, pytensor.grad(logp, point)]
    if compile_mode == "numba":
        # The bare machine code, as nutpie takes it: PyTensor's wrapper costs as much as a small model does.
        evaluate = compile_graph([point, *data], outputs, mode="NUMBA", **options).vm.jit_fn
    else:
        evaluate = as_numpy(compile_graph([point, *data], outputs, mode=NUMPY_MODE, **options))

    points = pt.tensor("points", shape=(None, None, sum(sizes)))
    parameters = vectorize_graph([parameter + 0 * point[0] for parameter in parameters], {point: points})
    return evaluate, as_numpy(compile_graph([points, *data], parameters, mode=UNCOMPILED, **options))
