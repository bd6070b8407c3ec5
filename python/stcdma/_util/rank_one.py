"""The inner loops of recursive least squares, in double precision."""

import math

import numpy as np
from scipy.linalg.blas import zdotc, zgemv, zgeru

from .arrays import Array
from .compiler import kernel


def aligned_zeros(*shape: int) -> Array:
    """Return complex zeros that start a cache line, so that no vector load straddles two."""
    store = np.zeros(math.prod(shape) + 4, complex)
    return store[-store.ctypes.data % 64 // 16 :][: math.prod(shape)].reshape(shape)


@kernel(plain=zdotc)
def inner(left: Array, right: Array) -> complex:
    """Return `left`^H `right`. For short vectors a call to BLAS would cost more than the sum."""
    total = 0j
    for n in range(len(left)):
        total += np.conj(left[n]) * right[n]
    return total


@kernel(plain=np.ndarray.dot)
def times(square: Array, vector: Array) -> Array:
    """Return a small Hermitian matrix times a vector."""
    product = np.zeros(len(vector), np.complex128)
    for j in range(len(vector)):
        for i in range(len(vector)):
            product[i] += np.conj(square[j, i]) * vector[j]
    return product


@kernel(plain=lambda v, step, square: zgemv(-step, square.T, v, 1, v, 0, 1, 0, 1, 1))
def subtract_times(vector: Array, step: float, square: Array) -> Array:
    """Return (I - `step` `square`) `vector`, for a small Hermitian matrix."""
    return vector - step * times(square, vector)


def _by_blas(
    table: Array, weight: float, product: Array, right: Array, vector: Array, _: Array
) -> None:
    zgeru(-weight, right.conj(), product, 1, 1, table.T, 1, 1, 1)
    table.dot(vector, product)


@kernel(plain=_by_blas)
def update_and_multiply(
    table: Array, weight: float, product: Array, right: Array, vector: Array, work: Array
) -> None:
    """Subtract `weight` `product` `right`^H from `table`, then set `product` to `table` `vector`.

    One pass over the table does both. It is in C order with an even number of rows, and `work` is
    scratch space of four rows. Each complex product is done as two real ones on I and Q as they
    lie in memory, so that no vector register has to be shuffled.
    """
    for n in range(len(vector)):
        work[0, n], work[1, n] = np.conj(right[n]), 1j * np.conj(right[n])
        work[2, n], work[3, n] = np.conj(vector[n]), 1j * np.conj(vector[n])
    rows, parts = table.view(np.float64), work.view(np.float64)
    for i in range(0, len(table), 2):
        a, b = weight * product[i], weight * product[i + 1]
        a_real = a_imag = b_real = b_imag = 0.0
        for n in range(rows.shape[1]):
            x = rows[i, n] - a.real * parts[0, n] - a.imag * parts[1, n]
            y = rows[i + 1, n] - b.real * parts[0, n] - b.imag * parts[1, n]
            a_real, a_imag = a_real + x * parts[2, n], a_imag + x * parts[3, n]
            b_real, b_imag = b_real + y * parts[2, n], b_imag + y * parts[3, n]
            rows[i, n], rows[i + 1, n] = x, y
        product[i], product[i + 1] = complex(a_real, a_imag), complex(b_real, b_imag)


@kernel(plain=lambda square, weight, v: zgeru(-weight, v.conj(), v, 1, 1, square.T, 1, 1, 1))
def downdate(square: Array, weight: float, vector: Array) -> None:
    """Subtract `weight` `vector` `vector`^H from a small matrix in C order."""
    for i in range(len(vector)):
        scaled = weight * vector[i]
        for j in range(len(vector)):
            square[i, j] -= scaled * np.conj(vector[j])
