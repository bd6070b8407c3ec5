"""Products and factors of small complex matrices, as loops around one tile held in registers.

At 100 or 200 rows OpenBLAS spends most of a factorisation on packing and on calls. These loops
take little more than half its time. `linalg` says what each one does.
"""

from functools import cached_property
from typing import Any

import numpy as np

from . import blas
from .arrays import Array
from .compiler import kernel

#: A tile's real and imaginary sums fill 12 of the 16 registers that AVX2 has.
ROWS, COLUMNS = 8, 3
MATRIX = "c8[::1, :]"


class _Tile:
    """`tile(a, i, b, j, first, end, out, column)`, inside a kernel, is

        out[i : i + ROWS, column : column + COLUMNS] = (
            a[i : i + ROWS, first:end] @ b[j : j + COLUMNS, first:end].conj().T
        )

    for complex64 matrices in Fortran order. Numba does not keep sums in vector registers across a
    loop by itself, so the loop is given in LLVM's vector operations, which suit any processor.
    """

    def __call__(self, *arguments: Any) -> None:
        raise NotImplementedError("a tile exists only in compiled code")

    @cached_property
    def _numba_type_(self) -> Any:
        from numba import extending, types
        from numba.core.registry import cpu_target

        def tile(context, a, i, b, j, first, end, out, column):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
            index = types.intp
            return types.void(a, index, b, index, index, index, out, index), _emit_tile

        self._intrinsic = extending.intrinsic(tile)
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(self._intrinsic)


def _emit_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    from llvmlite import ir
    from numba.core import cgutils

    _, i, _, j, first, end, _, column = arguments
    lanes, fast = 2 * ROWS, ("contract",)
    vector, order = (ir.VectorType(kind, lanes) for kind in (ir.FloatType(), ir.IntType(32)))

    def address(argument: int, row: Any, col: Any, kind: Any) -> Any:
        matrix = signature.args[argument]
        array = context.make_array(matrix)(context, builder, arguments[argument])
        pointer = cgutils.get_item_pointer(context, builder, matrix, array, [row, col])
        return builder.bitcast(pointer, kind.as_pointer())

    # With I and Q interleaved, sums 2c and 2c + 1 are a times the I and the Q of b's row c.
    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(2 * COLUMNS)]
    with cgutils.for_range(builder, end, first) as loop:
        left = builder.load(address(0, i, loop.index, vector), align=4)
        right = address(2, j, loop.index, ir.FloatType())
        for part, total in enumerate(sums):
            value = builder.load(builder.gep(right, [i.type(part)]))
            value = builder.insert_element(vector(None), value, i.type(0))
            term = builder.fmul(left, builder.shuffle_vector(value, value, order(None)), flags=fast)
            builder.store(builder.fadd(builder.load(total), term, flags=fast), total)
    for c in range(COLUMNS):
        real, imaginary = builder.load(sums[2 * c]), builder.load(sums[2 * c + 1])
        swapped = builder.shuffle_vector(imaginary, imaginary, order([n ^ 1 for n in range(lanes)]))
        result = builder.fadd(real, builder.fmul(swapped, vector([1.0, -1.0] * ROWS)))
        builder.store(result, address(6, i, builder.add(column, i.type(c)), vector), align=4)
    return context.get_dummy_value()


tile = _Tile()


@kernel()
def _product(
    a: Array, i: int, b: Array, j: int, first: int, end: int, out: Array, column: int
) -> None:
    """`tile`, also for matrices that are smaller than one."""
    if len(a) >= ROWS and len(b) >= COLUMNS:
        tile(a, i, b, j, first, end, out, column)
        return
    for row in range(i, min(i + ROWS, len(a))):
        for c in range(min(COLUMNS, len(b))):
            out[row, column + c] = 0
            for k in range(first, end):
                out[row, column + c] += a[row, k] * np.conj(b[j + c, k])


@kernel(f"{MATRIX}, {MATRIX}, i8", plain=blas.gram)
def gram(columns: Array, out: Array, half: int) -> None:
    size, count = columns.shape
    width = half or size
    for bottom in range(size, 0, -ROWS):
        for start in range(0, size, 2 * width):
            for step in range(start, min(start + width, bottom), COLUMNS):
                j = max(min(step, size - COLUMNS), 0)
                _product(columns, max(bottom - ROWS, 0), columns, j, 0, count, out, j)
    for start in range(0, size, 2 * width):
        for j in range(start, start + half):
            source, target = out[:, j], out[:, j + half]
            for block in range(start, size, 2 * half):
                upper, lower = source[block:], source[block + half :]
                above, below = target[block:], target[block + half :]
                for i in range(half):
                    above[i], below[i] = -np.conj(lower[i]), np.conj(upper[i])


@kernel()
def _subtract(target: Array, source: Array, factor: Any) -> None:
    for i in range(len(target)):
        target[i] -= source[i] * factor


@kernel(f"{MATRIX}, {MATRIX}, b1", plain=blas.eliminate)
def eliminate(rows: Array, factor: Array, factoring: bool) -> bool:
    """Replace `rows` by `rows` L^-H, column by column. If `factoring`, the two are one matrix."""
    count, size = rows.shape
    panel = np.empty((COLUMNS, count), np.complex64).T
    # Columns of zeros at the start of a row stay so, and need no work.
    firsts = np.zeros(count, np.int64)
    for i in range(count):
        while firsts[i] < size and rows[i, firsts[i]] == 0:
            firsts[i] += 1
    for i in range(count):
        for later in range(i, min(i + ROWS, count)):
            firsts[i] = min(firsts[i], firsts[later])
    for start in range(0, size, COLUMNS):
        origin = max(min(start, size - COLUMNS), 0)
        for step in range(count - ROWS, start * factoring - ROWS, -ROWS):
            i = max(step, 0)
            _product(rows, i, factor, origin, firsts[i], start, panel, 0)
        for j in range(start, min(start + COLUMNS, size)):
            top = j * factoring
            column = rows[top:, j]
            _subtract(column, panel[top:, j - origin], np.float32(1))
            for earlier in range(start, j):
                _subtract(column, rows[top:, earlier], np.conj(factor[j, earlier]))
            pivot = factor[j, j].real
            if not 0 < pivot < np.inf:
                return False
            scale = np.float32(1) / (np.sqrt(pivot) if factoring else pivot)
            parts = column.view(np.float32)
            for i in range(len(parts)):
                parts[i] *= scale
    return True
