"""Recursive least squares under the constraint C^H w = t."""

import numpy as np
from scipy.linalg import null_space

from .._util.arrays import Array
from .._util.blas import add_product
from .._util.compiler import kernel
from .._util.rank_one import downdate, inner, inners, subtract_outer, subtract_times, times

#: When the mean of R^-1's diagonal passes this, R is loaded. Otherwise the directions that the
#: input never excites, as without noise, would grow in R^-1 until it overflowed.
_LARGEST_INVERSE = 1e4
_LOADING = 100 / _LARGEST_INVERSE
#: Observations of each filter between two changes of its table.
_RUN = 12


def split_transform(constraint: Array) -> Array:
    """Return T such that T y = [u; x]: y's coefficients on the columns of C, and the rest."""
    return np.vstack([np.linalg.pinv(constraint), null_space(constraint.T).T])


class ConstrainedRls:
    """The filters of the paper's CCM-RLS, or of CMV-RLS when `constant_modulus` is false.

    They take the observations in turn. After each, the filter equals the paper's closed form

        w = R^-1 [d - C Gamma^-1 (C^H R^-1 d - t)],    Gamma = C^H R^-1 C,    t = nu g,

    where R sums |z|^2 y y^H and d sums conj(z) y under one forgetting factor, and z = w^H y is
    the output before the update. For CMV, R sums y y^H and d is 0.

    It works on [u; x] = T y (see `split_transform`), where the closed form becomes

        z = t^H (u - W^H x) + v^H x,    W = Rxx^-1 Rxu,    v = Rxx^-1 dx,

    and Gamma is the inverse of the covariance of u - W^H x. The matrix inversion lemma then
    updates W, Rxx^-1 and v together, with one rank-one change to a table that holds all three.
    Those changes are made a run at a time, as matrix products; within a run only the table's
    products with the coming observations are kept up to date, which gives the same filters.
    Forgetting gives each new term a growing weight, and the end of a block takes it out again.
    """

    def __init__(
        self, transform: Array, size: int, start: Array, constant_modulus: bool, filters: int
    ) -> None:
        """Begin with R = `start` and d = 0 in each filter. C has `size` columns."""
        self._size, self._constant_modulus = size, constant_modulus
        self._identity = transform @ transform.T
        dimension = len(transform)
        self._transform = transform.astype(np.float32)
        # A table times x is [-W^H x; Rxx^-1 x; v^H x].
        self._tables = np.zeros((filters, dimension + 1, dimension - size), complex)
        self._gammas = np.zeros((filters, size, size), complex)
        self._metric = self._identity[:size, :size].astype(complex)
        for index in range(filters):
            self._fill(index, transform @ start @ transform.T, np.zeros(dimension - size))

    def run(
        self, observations: Array, target: Array, forgetting: float, sources: int, power: int
    ) -> tuple[Array, Array]:
        """Filter observations y under C^H w = `target`, and return z and the last target.

        After each round of the filters, one step of the power method turns the target towards the
        least eigenvector of C^H R^-`power` C, summed over the first `sources` filters, if any.
        """
        # T is real, so it acts on I and Q alike, at half the cost of a complex product.
        parts = np.ascontiguousarray(observations.T, np.complex64).view(np.float32)
        rows = self._transform.dot(parts).view(np.complex64).T.astype(complex, order="C")
        if len(rows) % len(self._tables):
            raise ValueError(f"observations must come in whole pairs, got {len(rows)}")
        state = self._tables, self._gammas, self._metric, self._constant_modulus
        outputs, target, growth = _run(*state, rows, target, forgetting, sources, power)
        for index, gamma in enumerate(self._gammas):
            inverse = self._tables[index, self._size : rows.shape[1]]
            if _settle(inverse, growth) + _settle(gamma, growth) > _LARGEST_INVERSE * len(parts):
                self._load(index, _LOADING)
        return outputs, target

    def load(self, loading: float) -> None:
        """Add white noise of this total power, shared between the filters, to R."""
        for index in range(len(self._tables)):
            self._load(index, loading / len(self._tables))

    def _load(self, index: int, loading: float) -> None:
        size, dimension = self._size, len(self._identity)
        table = self._tables[index]
        cancel, inverse, free = table[:size], table[size:dimension], table[-1]
        rxx = np.linalg.inv(inverse)
        rux = -cancel @ rxx
        ruu = np.linalg.inv(self._gammas[index]) - rux @ cancel.conj().T
        covariance = np.block([[ruu, rux], [rux.conj().T, rxx]])
        self._fill(index, covariance + loading * self._identity, rxx @ free.conj())

    def _fill(self, index: int, covariance: Array, correlation: Array) -> None:
        """Set a table and Gamma from T R T^H and dx."""
        size = self._size
        inverse = np.linalg.inv(covariance[size:, size:])
        cancel = covariance[:size, size:] @ inverse
        table = self._tables[index]
        table[: len(covariance)] = np.vstack([-cancel, inverse])
        table[-1] = correlation.conj() @ inverse
        residual = covariance[:size, :size] - cancel @ covariance[size:, :size]
        self._gammas[index] = np.linalg.inv(residual)


@kernel("c16[:, :, ::1], c16[:, :, ::1], c16[:, ::1], b1, c16[:, ::1], c16[::1], f8, i8, i8")
def _run(
    tables: Array,
    gammas: Array,
    metric: Array,
    constant_modulus: bool,
    rows: Array,
    target: Array,
    forgetting: float,
    sources: int,
    power: int,
) -> tuple[Array, Array, float]:
    """See `ConstrainedRls.run`. It also returns how much the newest term's weight has grown."""
    filters, size, (count, dimension) = len(tables), len(target), rows.shape
    outputs, weights = np.empty(count, np.complex128), np.empty((filters, _RUN))
    growth, level, identity = 1.0, inner(target, target).real, np.eye(size).ravel() + 0j
    # With p = 2 the estimate reads W, so those rows cannot wait for the end of a run.
    eager = size * (sources > 0 and power == 2)
    runs = products = [np.empty((0, 0), np.complex128)]
    for first in range(0, count, filters):
        step, growth = first // filters % _RUN, growth / forgetting
        if step == 0:
            coming = rows[first : first + _RUN * filters, size:]
            runs = [coming[index::filters].copy() for index in range(filters)]
            products = [runs[index].dot(tables[index].T) for index in range(filters)]
        for index in range(filters):
            gamma, xs, product = gammas[index], runs[index], products[index][step]
            residual, gain = product[:size], product[size:dimension]
            residual += rows[first + index, :size]
            free, weight = complex(product[dimension]), growth
            outputs[first + index] = output = inner(target, residual) + free
            if constant_modulus:
                weight *= output.real**2 + output.imag**2
                product[dimension] = free - 1 / output.conjugate() if weight else free
            overlaps = inners(xs[step:], gain)
            weights[index, step] = weight = weight / (1 + weight * overlaps[0].real)
            turned = times(gamma, residual)
            downdate(gamma, weight / (1 + weight * inner(residual, turned).real), turned)
            subtract_outer(products[index][step + 1 :], weight, overlaps[1:], product)
            if eager:
                subtract_outer(tables[index][:eager], weight, residual, np.conj(gain))
            if step == len(xs) - 1:
                _change(tables[index], products[index], weights[index], size, eager)
        if sources:
            total = gammas[0] if power == 1 else _gamma_squared(tables[0], gammas[0], metric)
            for i in range(1, sources):
                other = gammas[i] if power == 1 else _gamma_squared(tables[i], gammas[i], metric)
                total = total + other
            target = subtract_times(target, 1 / inner(identity, total.ravel()).real, total)
            target *= (level / inner(target, target).real) ** 0.5
    return outputs, target, growth


def _change_in_numpy(table: Array, products: Array, weights: Array, size: int, done: int) -> None:
    gains = products[:, size:-1].conj() * -weights[: len(products), None]
    add_product(table[done:], products[:, done:], gains)


@kernel(plain=_change_in_numpy)
def _change(table: Array, products: Array, weights: Array, size: int, done: int) -> None:
    """Make a run's changes to a table, but for the first rows, which are `done`."""
    gains = np.empty((len(products), table.shape[1]), np.complex128)
    for step in range(len(gains)):
        gain = products[step, size:]
        for n in range(gains.shape[1]):
            gains[step, n] = complex(-weights[step] * gain[n].real, weights[step] * gain[n].imag)
    add_product(table[done:], products[:, done:].copy() if done else products, gains)


@kernel()
def _gamma_squared(table: Array, gamma: Array, metric: Array) -> Array:
    """Return C^H R^-2 C, up to a positive factor that the filters share."""
    cancel = table[: len(gamma)]
    return gamma.dot(metric + cancel.dot(np.conj(cancel).T)).dot(gamma)


def _settle_in_numpy(square: Array, growth: float) -> float:
    square += square.conj().T
    square *= growth / 2
    return float(square.trace().real)


@kernel("c16[:, ::1], f8", plain=_settle_in_numpy)
def _settle(square: Array, growth: float) -> float:
    """Scale an inverse, make it Hermitian again after rounding, and return its trace."""
    trace = 0.0
    for i in range(len(square)):
        for j in range(i + 1):
            value = (square[i, j] + np.conj(square[j, i])) * (growth / 2)
            square[i, j], square[j, i] = value, np.conj(value)
        trace += square[i, i].real
    return trace
