"""The inner loop of recursive least squares, in double precision."""

import numpy as np
from scipy.linalg.blas import zgeru

from ..arrays import Array
from .compiler import kernel


def _by_blas(
    table: Array, weight: float, left: Array, right: Array, vector: Array, work: Array
) -> Array:
    zgeru(-weight, right.conj(), left, 1, 1, table.T, 1, 1, 1)
    return table.dot(vector)


@kernel(plain=_by_blas)
def update_and_multiply(
    table: Array, weight: float, left: Array, right: Array, vector: Array, work: Array
) -> Array:
    """Subtract `weight` `left` `right`^H from `table`, and return the new table times `vector`.

    One pass over the table does both. It is in C order with an even number of rows, and `work` is
    scratch space of four rows. Each complex product is done as two real ones on I and Q as they
    lie in memory, so that no vector register has to be shuffled.
    """
    for n in range(len(vector)):
        work[0, n], work[1, n] = np.conj(right[n]), 1j * np.conj(right[n])
        work[2, n], work[3, n] = np.conj(vector[n]), 1j * np.conj(vector[n])
    rows, parts = table.view(np.float64), work.view(np.float64)
    product = np.empty(len(table), np.complex128)
    for i in range(0, len(table), 2):
        a, b = weight * left[i], weight * left[i + 1]
        a_real = a_imag = b_real = b_imag = 0.0
        for n in range(rows.shape[1]):
            x = rows[i, n] - a.real * parts[0, n] - a.imag * parts[1, n]
            y = rows[i + 1, n] - b.real * parts[0, n] - b.imag * parts[1, n]
            a_real, a_imag = a_real + x * parts[2, n], a_imag + x * parts[3, n]
            b_real, b_imag = b_real + y * parts[2, n], b_imag + y * parts[3, n]
            rows[i, n], rows[i + 1, n] = x, y
        product[i], product[i + 1] = complex(a_real, a_imag), complex(b_real, b_imag)
    return product


@kernel(plain=lambda square, weight, v: zgeru(-weight, v.conj(), v, 1, 1, square.T, 1, 1, 1))
def downdate(square: Array, weight: float, vector: Array) -> None:
    """Subtract `weight` `vector` `vector`^H from a small matrix in C order."""
    for i in range(len(vector)):
        scaled = weight * vector[i]
        for j in range(len(vector)):
            square[i, j] -= scaled * np.conj(vector[j])
