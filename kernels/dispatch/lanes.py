"""A number type for numba that holds eight hours, one in each lane of a vector register.

Every hour has the same graph. So a kernel can be written as plain loops over nodes and links, and
solve eight hours in about the time of one. Lanes never mix: an hour's result does not depend on
its neighbours. Arithmetic, `abs`, `min` and `max` work lane by lane; comparisons give masks for
`&`, `|`, `where` and `any_lane`. A float stands for the same value in all lanes.
"""

# numba annotates little of its extension interface.
# mypy: allow-untyped-calls, allow-untyped-decorators

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv.castgraph import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from windshed.kernels.arrays import Floats
from windshed.kernels.jit import subroutine

WIDTH = 8

# These exist only in compiled code, so Python has no types for them.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
LaneArray: TypeAlias = Any


@subroutine
def zeros(size: int) -> LaneArray:
    """Allocate lanes, each on a cache line of its own.

    Parameters
    ----------
    size
        How many: one for each node, say.

    Returns
    -------
    LaneArray
        An array of lanes on (size,), all 0.
    """
    memory = np.zeros((size + 1) * WIDTH)
    first = np.int64(-memory.ctypes.data % (8 * WIDTH)) // 8
    return _as_lanes(memory[first:].ravel())[:size]


@subroutine
def load(rows: Floats, first: int, into: LaneArray) -> None:
    """Put eight hours into the lanes.

    Parameters
    ----------
    rows
        On (hours, columns).
    first
        The first hour to take. Past the last hour, that one is repeated.
    into
        Filled in: lanes on (columns,).
    """
    for lane in range(WIDTH):
        row, flat = rows[min(first + lane, len(rows) - 1)], _as_floats(into)
        for column in range(len(row)):
            flat[column * WIDTH + lane] = row[column]


@subroutine
def store(values: LaneArray, first: int, rows: Floats) -> None:
    """The reverse of `load`.

    Parameters
    ----------
    values
        Lanes on (at least columns,).
    first
        The hour of the first lane.
    rows
        On (hours, columns). Up to eight of its hours are filled in.
    """
    for lane in range(min(WIDTH, len(rows) - first)):
        row, flat = rows[first + lane], _as_floats(values)
        for column in range(len(row)):
            row[column] = flat[column * WIDTH + lane]


def where(mask: Mask, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """Choose lane by lane.

    Parameters
    ----------
    mask
        From a comparison of lanes.
    chosen, otherwise
        Lanes or floats.

    Returns
    -------
    Lanes
        `chosen` in the lanes where the mask holds, and `otherwise` in the rest.
    """
    raise TypeError("lanes exist only in compiled code")


def any_lane(mask: Mask) -> bool:
    """Reduce a mask over its lanes.

    Parameters
    ----------
    mask
        From a comparison of lanes.

    Returns
    -------
    bool
        Whether it holds in any.
    """
    raise TypeError("lanes exist only in compiled code")


class _Vector(types.Type):
    """An LLVM vector of floats or booleans, as numba sees it."""

    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"lanes of {element}")

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if other == self.element else None


_LANES, _MASK = _Vector(types.float64), _Vector(types.boolean)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


@lower_cast(types.float64, _Vector)
@lower_cast(types.Boolean, _Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: _Vector, value: Any) -> Any:
    vector = context.get_value_type(target)(ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _view(element: types.Type, item_bytes: int) -> Any:
    """A compiled function that sees a contiguous array's memory as another element type."""
    result = types.Array(element, 1, "C", aligned=element != _LANES)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old = context.make_array(signature.args[0])(context, builder, arguments[0])
        new = context.make_array(result)(context, builder)
        step = old.itemsize.type(item_bytes)
        size = builder.udiv(builder.mul(old.nitems, old.itemsize), step)
        data = builder.bitcast(old.data, new.data.type)
        context.populate_array(
            new, data=data, shape=[size], strides=[step], itemsize=step, meminfo=old.meminfo
        )
        context.nrt.incref(builder, result, new._getvalue())
        return new._getvalue()

    return intrinsic(lambda context, array: (result(array), emit))


_as_lanes, _as_floats = _view(_LANES, 8 * WIDTH), _view(types.float64, 8)


def _define(function: Callable[..., Any], signature: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a function of lanes. `emit` gets the LLVM builder and the operands."""

    def match(*given: types.Type) -> Any:
        on_lanes = any(isinstance(kind, _Vector) for kind in given)
        return signature if on_lanes and len(given) == len(signature.args) else None

    # numba reads the number of operands from the typer's own parameters.
    typers = (lambda a: match(a), lambda a, b: match(a, b), lambda a, b, c: match(a, b, c))
    type_callable(function)(lambda context: typers[len(signature.args) - 1])
    lower_builtin(function, *signature.args)(
        lambda context, builder, signature, operands: emit(builder, *operands)
    )


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(relation, a, b)


def _extreme(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _any_lane(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


_BINARY, _TEST, _LOGIC = _LANES(_LANES, _LANES), _MASK(_LANES, _LANES), _MASK(_MASK, _MASK)

for _functions, _signature, _emit in (
    ((operator.add, operator.iadd), _BINARY, _arithmetic("fadd")),
    ((operator.sub, operator.isub), _BINARY, _arithmetic("fsub")),
    ((operator.mul, operator.imul), _BINARY, _arithmetic("fmul")),
    ((operator.truediv,), _BINARY, _arithmetic("fdiv")),
    ((min,), _BINARY, _extreme("<")),
    ((max,), _BINARY, _extreme(">")),
    ((operator.neg,), _LANES(_LANES), ir.IRBuilder.fneg),
    ((abs,), _LANES(_LANES), lambda builder, a: _extreme(">")(builder, a, builder.fneg(a))),
    ((operator.lt,), _TEST, _comparison("<")),
    ((operator.gt,), _TEST, _comparison(">")),
    ((operator.and_,), _LOGIC, ir.IRBuilder.and_),
    ((operator.or_, operator.ior), _LOGIC, ir.IRBuilder.or_),
    ((where,), _LANES(_MASK, _LANES, _LANES), ir.IRBuilder.select),
    ((any_lane,), types.boolean(_MASK), _any_lane),
):
    for _function in _functions:
        _define(_function, _signature, _emit)
