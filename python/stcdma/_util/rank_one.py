"""The inner loops of recursive least squares, in double precision."""

import numpy as np
from scipy.linalg.blas import zdotc, zgemv, zgeru

from .arrays import Array
from .compiler import kernel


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


def _subtract_in_numpy(rows: Array, weight: float, left: Array, right: Array) -> None:
    if len(rows):
        zgeru(-weight, right, left, 1, 1, rows.T, 1, 1, 1)


@kernel(plain=_subtract_in_numpy)
def subtract_outer(rows: Array, weight: float, left: Array, right: Array) -> None:
    """Subtract `weight` `left` `right`^T from a matrix in C order."""
    for i in range(len(rows)):
        scaled = weight * left[i]
        for j in range(len(right)):
            rows[i, j] -= scaled * right[j]


@kernel(plain=lambda rows, vector: rows.dot(vector.conj()))
def inners(rows: Array, vector: Array) -> Array:
    """Return `vector`^H times each row."""
    products = np.empty(len(rows), np.complex128)
    for i in range(len(rows)):
        products[i] = inner(vector, rows[i])
    return products


@kernel(plain=lambda square, weight, v: zgeru(-weight, v.conj(), v, 1, 1, square.T, 1, 1, 1))
def downdate(square: Array, weight: float, vector: Array) -> None:
    """Subtract `weight` `vector` `vector`^H from a small matrix in C order."""
    for i in range(len(vector)):
        scaled = weight * vector[i]
        for j in range(len(vector)):
            square[i, j] -= scaled * np.conj(vector[j])
