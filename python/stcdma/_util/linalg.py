"""The matrix routines of the receivers, in single precision and in place.

Matrices are complex64 in Fortran order. Of a Hermitian matrix, and of its Cholesky factor L, only
the lower triangle is read or written; the rest may hold anything finite.
"""

import numpy as np
from scipy.linalg import get_blas_funcs

from ..arrays import Array
from . import blas, tiles
from .compiler import kernel

MATRIX = tiles.MATRIX
#: Past this many rows a matrix leaves the processor's cache, and BLAS is faster than tiles.
_LARGEST_TILED = 320
_TRIANGULAR = {np.dtype(kind): get_blas_funcs("trsv", dtype=kind) for kind in "FD"}


def matrix(rows: int, columns: int) -> Array:
    """Return a matrix of zeros that these routines accept."""
    return np.zeros((rows, columns), np.complex64, order="F")


def gram(rows: Array, out: Array, half: int = 0) -> Array:
    """Set `out` to the sum of y y^H over the rows y of a C-ordered array, and return it.

    Give `half` if the rows are Alamouti pairs, [a; conj b] and [b; -conj a] for each antenna with
    a and b that long. Half of the sum then mirrors the rest.
    """
    size = rows.shape[1]
    if out.shape != (size, size) or (half and size % (2 * half)):
        raise TypeError(f"rows of {size} in halves of {half} do not fit a matrix {out.shape}")
    if tiles.ROWS <= size <= _LARGEST_TILED:
        tiles.gram(rows.T, out, half)
    else:
        blas.gram(rows.T, out)
    return out


def cholesky(square: Array) -> None:
    """Replace a matrix by its factor L, or raise LinAlgError."""
    _eliminate(square, square, True)


def whiten(rows: Array, factor: Array) -> Array:
    """Replace each row y^H by (L^-1 y)^H, and return them."""
    _eliminate(rows, factor, False)
    return rows


def _eliminate(rows: Array, factor: Array, factoring: bool) -> None:
    count, size = rows.shape
    if factor.shape != (size, size):
        raise TypeError(f"rows of {size} do not fit a factor {factor.shape}")
    tiled = tiles.ROWS <= count and tiles.ROWS <= size <= _LARGEST_TILED
    if not (tiles if tiled else blas).eliminate(rows, factor, factoring):
        raise np.linalg.LinAlgError("the covariance is not positive definite")


@kernel(
    f"{MATRIX}, f4, {MATRIX}, {MATRIX}",
    plain=lambda first, scale, second, out: np.add(
        first if scale == 1 else np.multiply(first, scale, out=out), second, out=out
    ),
)
def add(first: Array, scale: float, second: Array, out: Array) -> None:
    """Set the Hermitian `out` to `scale` times `first`, plus `second`. It may be `first`."""
    for j in range(len(out)):
        a, b = first[j:, j].view(np.float32), second[j:, j].view(np.float32)
        target = out[j:, j].view(np.float32)
        for i in range(len(target)):
            target[i] = scale * a[i] + b[i]


@kernel(plain=lambda factor, right: _TRIANGULAR[factor.dtype](factor, right, lower=1))
def forward(factor: Array, right: Array) -> Array:
    """Return L^-1 times a vector, in either precision."""
    solved = right.copy()
    for j in range(len(solved)):
        value, column, rest = solved[j] / factor[j, j].real, factor[j + 1 :, j], solved[j + 1 :]
        solved[j] = value
        for i in range(len(rest)):
            rest[i] -= column[i] * value
    return solved


@kernel(
    plain=lambda factor, right: _TRIANGULAR[factor.dtype](factor, right, lower=1, trans=2)
)
def backward(factor: Array, right: Array) -> Array:
    """Return L^-H times a vector, in either precision."""
    solved = right.copy()
    for j in range(len(solved) - 1, -1, -1):
        value, column, rest = solved[j], factor[j + 1 :, j], solved[j + 1 :]
        for i in range(len(rest)):
            value -= np.conj(column[i]) * rest[i]
        solved[j] = value / factor[j, j].real
    return solved
