"""A sum of bilinear interpolations of four numbers at once, for compiled code.

numba vectorises only along a loop, where each look-up would need a slow gather. With four numbers
side by side in the table, two plain loads fetch all that the four corners hold.
"""

# numba annotates little of its extension interface.
# mypy: allow-untyped-calls, allow-untyped-decorators

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

QUAD = 4

_PAIR = ir.VectorType(ir.FloatType(), 2 * QUAD)


_intrinsic: Any = intrinsic  # its annotation would have callers pass the context


@_intrinsic
def sum_bilinear(
    context: Any,
    table: Any,
    row: Any,
    patches: Any,
    keys: Any,
    corners: Any,
    across: Any,
    up: Any,
    column: Any,
) -> Any:
    """Interpolate a table in several squares, and add up. No index is checked.

    Parameters
    ----------
    context
        numba's own, which callers leave out.
    table, row
        A flat float32 array of quads, and the length of one of its rows.
    patches
        A flat uint32 array: where each patch of the table starts.
    keys, corners
        On (squares, columns), in uint32: each square's patch, and its lower left corner in that.
    across, up
        On the same, in float32: the way across the square, and up it.
    column
        The one to take.

    Returns
    -------
    Any
        What numba compiles. Compiled code gets a tuple of four float32.
    """
    places, shares = types.uint32[:, ::1], types.float32[:, ::1]
    arrays = types.uint32[::1], places, places, shares, shares
    quad = types.UniTuple(types.float32, QUAD)
    return quad(types.float32[::1], types.intp, *arrays, types.intp), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table, patches, keys, corners, across, up = (
        context.make_array(signature.args[n])(context, builder, arguments[n])
        for n in (0, 2, 3, 4, 5, 6)
    )
    row, column = arguments[1], arguments[-1]
    squares, columns = cgutils.unpack_tuple(builder, corners.shape)

    def element(array: Any, line: Any) -> Any:
        place = builder.add(builder.mul(line, columns), column)
        return builder.load(builder.gep(array.data, [place]))

    def pair(place: Any) -> Any:
        address = builder.bitcast(builder.gep(table.data, [place]), _PAIR.as_pointer())
        return builder.load(address, align=4)

    # The left and right sides are summed as they are, and times the way across.
    plain, weighted = (cgutils.alloca_once_value(builder, _PAIR(None)) for _ in range(2))
    with cgutils.for_range(builder, squares) as loop:
        key = builder.zext(element(keys, loop.index), row.type)
        patch = builder.load(builder.gep(patches.data, [key]))
        corner = builder.zext(builder.add(patch, element(corners, loop.index)), row.type)
        x, y = element(across, loop.index), element(up, loop.index)
        low, high = pair(corner), pair(builder.add(corner, row))
        sides = _add_times(builder, low, y, builder.fsub(high, low))
        builder.store(builder.fadd(builder.load(plain), sides), plain)
        builder.store(_add_times(builder, builder.load(weighted), x, sides), weighted)
    left, right = list(range(QUAD)), list(range(QUAD, 2 * QUAD))
    rise = builder.fsub(*(_pick(builder, builder.load(weighted), side) for side in (right, left)))
    total = builder.fadd(_pick(builder, builder.load(plain), left), rise)
    values = [builder.extract_element(total, ir.IntType(32)(lane)) for lane in left]
    return context.make_tuple(builder, signature.return_type, values)


def _add_times(builder: Any, total: Any, factor: Any, values: Any) -> Any:
    one = builder.insert_element(_PAIR(ir.Undefined), factor, ir.IntType(32)(0))
    product = builder.fmul(_pick(builder, one, [0] * _PAIR.count), values, flags=["contract"])
    return builder.fadd(total, product, flags=["contract"])


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))
