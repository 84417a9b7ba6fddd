"""Runs a PyTensor graph as straight-line NumPy, with nothing to compile.

PyTensor's own Python linker checks and copies around every operation, which is several times the cost of the
arithmetic for arrays of a demographer's size.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.mode import Mode
from pytensor.link.utils import fgraph_to_python
from pytensor.scalar import Add, Mul, Softplus, Switch
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.subtensor import Subtensor
from pytensor.tensor.type import TensorType
from pytensor.tensor.utils import import_func_from_string

# Fused and in-place operations pay off only in compiled code.
NUMPY_MODE = Mode(linker="py", optimizer="fast_run").excluding("cxx_only", "fusion", "inplace")
# On single numbers, Python's operators take a tenth of the time of NumPy's functions.
_OPERATORS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.greater: operator.gt,
}


def as_numpy(function: Any) -> Callable[..., Any]:
    """The equivalent of a PyTensor function that was compiled in `NUMPY_MODE`."""
    return fgraph_to_python(function.maker.fgraph, _operation, type_conversion_fn=_constant)


def _constant(value: Any, **_: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) else value


def _operation(op: Any, node: Any, **_: Any) -> Callable[..., Any]:
    return _shortcut(op, node) or _as_pytensor_would(op, node)


def _shortcut(op: Any, node: Any) -> Callable[..., Any] | None:
    if isinstance(op, DimShuffle) and not op.drop:
        order, new_axes = op.shuffle, tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return (lambda array: np.asarray(array).transpose(order)[new_axes]) if new_axes else None
    # NumPy and PyTensor agree on the type of a result only where it is a double, or a truth value.
    result = getattr(node.outputs[0].type, "dtype", None)
    if result != "bool" and not (result == "float64" and any(map(_is_double, node.inputs))):
        return None
    if (
        isinstance(op, Subtensor)
        and [source.type.ndim for source in node.inputs] == [1, 0]
        and not node.outputs[0].ndim
    ):
        return lambda array, place: array[place]
    if isinstance(op, Sum):
        return lambda array: np.add.reduce(array, axis=op.axis)
    if not isinstance(op, Elemwise):
        return None
    if isinstance(op.scalar_op, Softplus):
        return lambda array: np.logaddexp(0.0, array)
    if isinstance(op.scalar_op, Switch) and result == "float64" and not node.outputs[0].ndim:
        return lambda condition, first, second: np.float64(first if condition else second)
    if not op.nfunc_spec:
        return None
    name, arguments, _ = op.nfunc_spec
    ufunc = import_func_from_string(name)
    ufunc = _OPERATORS.get(ufunc, ufunc)
    if len(node.inputs) == arguments:
        return lambda *arrays: ufunc(*arrays)
    if isinstance(op.scalar_op, Add | Mul) and result == "float64":
        return lambda first, *rest: reduce(ufunc, rest, np.float64(first))
    return None


def _is_double(variable: Any) -> bool:
    return getattr(variable.type, "dtype", None) == "float64"


def _as_pytensor_would(op: Any, node: Any) -> Callable[..., Any]:
    cells: dict[Any, list[Any]] = {variable: [None] for variable in (*node.inputs, *node.outputs)}
    thunk = op.make_thunk(node, cells, {variable: [True] for variable in cells}, no_recycling=[], impl="py")
    inputs, outputs = [cells[source] for source in node.inputs], [cells[result] for result in node.outputs]
    is_tensor = [isinstance(source.type, TensorType) for source in node.inputs]

    def perform(*values: Any) -> Any:
        for cell, value, tensor in zip(inputs, values, is_tensor, strict=True):
            cell[0] = np.asarray(value) if tensor else value
        thunk()
        results = [cell.pop() for cell in outputs]
        for cell in outputs:
            cell.append(None)  # or the operation might write its next result over this one
        return results[0] if len(results) == 1 else results

    return perform
