"""Recursive least squares under the constraint C^H w = t."""

import numpy as np
from scipy.linalg import null_space
from scipy.linalg.blas import zdotc, zgemv, zgerc

from ..arrays import Array

#: When the mean of R^-1's diagonal passes this, R is loaded. Otherwise the directions that the
#: input never excites, as without noise, would grow in R^-1 until it overflowed.
_LARGEST_INVERSE = 1e4
_LOADING = 100 / _LARGEST_INVERSE


def split_transform(constraint: Array) -> Array:
    """Return T such that T y = [u; x]: y's coefficients on the columns of C, and the rest."""
    return np.vstack([np.linalg.pinv(constraint), null_space(constraint.T).T])


class ConstrainedRls:
    """One filter of the paper's CCM-RLS, or of CMV-RLS when `constant_modulus` is false.

    After each observation the filter equals the paper's closed form

        w = R^-1 [d - C Gamma^-1 (C^H R^-1 d - t)],    Gamma = C^H R^-1 C,    t = nu g,

    where R sums |z|^2 y y^H and d sums conj(z) y under one forgetting factor, and z = w^H y is
    the output before the update. For CMV, R sums y y^H and d is 0.

    It works on [u; x] = T y (see `split_transform`), where the closed form becomes

        z = t^H (u - W^H x) + v^H x,    W = Rxx^-1 Rxu,    v = Rxx^-1 dx,

    and Gamma is the inverse of the covariance of u - W^H x. The matrix inversion lemma then
    updates W, Rxx^-1 and v together, with one rank-one change to a table that holds all three.
    Forgetting gives each new term a growing weight, and `settle` takes that growth out again.
    """

    def __init__(self, transform: Array, size: int, start: Array, constant_modulus: bool) -> None:
        """Begin with R = `start` and d = 0. C has `size` columns."""
        self._size, self._constant_modulus = size, constant_modulus
        self._identity = transform @ transform.T
        dimension = len(transform)
        # The table times [u; x] is [u - W^H x; Rxx^-1 x; v^H x].
        self._table = np.zeros((dimension + 1, dimension), np.complex128, order="F")
        self._table[:size, :size] = np.eye(size)
        self._adaptive = self._table[:, size:]
        self._product = np.zeros(dimension + 1, np.complex128)
        self._residual, self._gain = self._product[:size], self._product[size:-1]
        #: Gamma, up to a positive factor that filters stepped together share.
        self.gamma = np.zeros((size, size), np.complex128, order="F")
        self._growth = 1.0
        self._fill(transform @ start @ transform.T, np.zeros(dimension - size))

    def step(self, observation: Array, target: Array, forgetting: float) -> complex:
        """Filter one observation T y under the constraint C^H w = `target`, then learn from it."""
        # BLAS is called directly, in place and by position: here a call costs as much as its sums.
        product, residual, gain = self._product, self._residual, self._gain
        zgemv(1, self._table, observation, 0, product, 0, 1, 0, 1, 0, 1)
        free = product.item(-1)
        output = zdotc(target, residual) + free
        self._growth = weight = self._growth / forgetting
        if self._constant_modulus:
            if not output:
                return output
            weight *= abs(output) ** 2
            product[-1] = free - 1 / output.conjugate()
        weight /= 1 + weight * zdotc(gain, observation, len(gain), 0, 1, self._size).real
        zgerc(-weight, product, gain, 1, 1, self._adaptive, 1, 1, 1)
        turned = zgemv(1, self.gamma, residual)
        weight /= 1 + weight * zdotc(residual, turned).real
        zgerc(-weight, turned, turned, 1, 1, self.gamma, 1, 1, 1)
        return output

    def gamma_squared(self) -> Array:
        """Return C^H R^-2 C, up to a positive factor."""
        size = self._size
        cancel = self._adaptive[:size]
        return self.gamma @ (self._identity[:size, :size] + cancel @ cancel.conj().T) @ self.gamma

    def settle(self) -> None:
        """Apply the forgetting that has built up, and undo what rounding has done."""
        size = self._size
        inverse = self._adaptive[size:-1]
        for matrix in (inverse, self.gamma):
            matrix += matrix.conj().T
            matrix *= self._growth / 2
        self._growth = 1.0
        if (inverse.trace() + self.gamma.trace()).real > _LARGEST_INVERSE * len(self._identity):
            self.load(_LOADING)

    def load(self, loading: float) -> None:
        """Add `loading` times the identity to R. The filter must be settled."""
        size = self._size
        rxx = np.linalg.inv(self._adaptive[size:-1])
        rux = -self._adaptive[:size] @ rxx
        ruu = np.linalg.inv(self.gamma) - rux @ self._adaptive[:size].conj().T
        covariance = np.block([[ruu, rux], [rux.conj().T, rxx]])
        self._fill(covariance + loading * self._identity, rxx @ self._adaptive[-1].conj())

    def _fill(self, covariance: Array, correlation: Array) -> None:
        """Set the table and Gamma from T R T^H and dx."""
        size = self._size
        inverse = np.linalg.inv(covariance[size:, size:])
        cancel = covariance[:size, size:] @ inverse
        self._adaptive[:] = np.vstack([-cancel, inverse, correlation.conj() @ inverse])
        self.gamma[:] = np.linalg.inv(covariance[:size, :size] - cancel @ covariance[size:, :size])
