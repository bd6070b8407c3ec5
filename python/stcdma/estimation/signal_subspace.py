"""Tracking the signal subspace and its rank, for the subspace receiver and channel estimator."""

import numpy as np
from scipy.linalg import eigh, qr

from .._util.arrays import Array

#: Directions tracked beyond the rank, so that it can grow when users join.
_SPARE = 16
#: Sample eigenvalues of white noise stay under (1 + sqrt(D / n))^2 times its power. A signal's
#: must pass that by this factor.
_MARGIN = 1.05


class SignalSubspace:
    """The leading eigenvectors of a covariance, followed by one orthogonal iteration an update."""

    def __init__(self, constraint: Array) -> None:
        self._constraint = constraint
        self._basis: Array = np.eye(len(constraint), dtype=complex)
        self._values: Array = np.ones(len(constraint))
        self.rank = 0

    def update(self, covariance: Array, count: float) -> None:
        """Follow a covariance that averages `count` observations."""
        size = len(covariance)
        basis = qr(covariance @ self._basis, mode="economic", check_finite=False)[0]
        values, vectors = eigh(basis.conj().T @ covariance @ basis, check_finite=False)
        self._values, basis = values[::-1], basis @ vectors[:, ::-1]
        ranks = np.arange(len(values))
        # The noise power if the rank were each of these: the mean of what would be left.
        noise = (covariance.trace().real - np.cumsum(self._values) + self._values) / (size - ranks)
        edge = _MARGIN * (1 + np.sqrt((size - ranks) / count)) ** 2
        like_noise = np.r_[self._values < edge * noise, True]
        # The channel needs a noise subspace with as many dimensions as it has taps, less one.
        self.rank = min(max(int(like_noise.argmax()), 1), size - self._constraint.shape[1] + 1)
        tracked = min(self.rank + _SPARE, size)
        self._basis = np.c_[basis, covariance[:, len(values) : tracked]][:, :tracked]

    def gamma(self) -> Array:
        """Return C^H Un Un^H C, whose null vector is the channel."""
        inside = self._basis[:, : self.rank].conj().T @ self._constraint
        return self._constraint.conj().T @ self._constraint - inside.conj().T @ inside

    def filter(self, signature: Array) -> Array:
        """Return the blind MMSE filter, Us Lambda^-1 Us^H times the signature."""
        signal = self._basis[:, : self.rank]
        return signal @ (signal.conj().T @ signature / self._values[: self.rank])
