"""Keeping a minimum-variance filter from cancelling a signature that the model does not quite fit.

Pulse tails, late echoes and a radio's filters put some of the wanted user outside the span of C.
The less noise there is, the more a filter uses that to null the user. Diagonal loading stops it.
See J. Li, P. Stoica and Z. Wang, "On Robust Capon Beamforming and Diagonal Loading", IEEE Trans.
Signal Processing, 2003.
"""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array

#: The most of a signature that may lie in directions weaker than the loading. This keeps the
#: loading under the wanted user's power, so that stronger users are still rejected.
_MOST_MISMATCH = 0.3
#: Loadings are tried this many times apart, down from the largest eigenvalue.
_STEP, _STEPS = 3.0, 14
#: An output counts if this share of its power has a constant modulus.
_LEAST_SIGNAL = 0.75
#: The user is being cancelled if its power is this many times what is left without loading.
_CANCELLED = 1.05


class Mismatch(NamedTuple):
    """A loading that prevents cancellation, in the covariance's units, and the user's amplitude."""

    loading: float
    amplitude: float


def find_mismatch(
    covariance: Array, count: float, constraint: Array, rows: Array
) -> Mismatch | None:
    """Return what to do if the wanted user is being cancelled, and None if it is not.

    `covariance` is the mean of about `count` observations, of which `rows` are the latest. With an
    exact model, no filter that meets the constraint gives less power than the user has. So it is
    cancellation if a loaded filter shows more constant-modulus power than the plain one lets pass.
    """
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, 1e-12 * values[-1])
    basis = vectors.conj().T @ np.linalg.qr(constraint)[0]
    loadings = values[-1] / _STEP ** np.arange(_STEPS)
    passed = loadings[:, None] / (values + loadings[:, None])
    outside, channels = np.linalg.eigh(basis.conj().T @ (passed[..., None] ** 2 * basis))
    # In the eigenvectors' coordinates, each loading's signature, of unit norm, and its filter.
    signatures = channels[:, :, 0] @ basis.T
    weights = passed * signatures
    weights /= (signatures.conj() * weights).sum(axis=1, keepdims=True).real
    powers = abs(weights.conj() @ vectors.conj().T @ rows.T) ** 2
    mean = powers.mean(axis=1) + 1e-300
    # For a constant modulus in Gaussian noise of total power 1, the kurtosis is 2 - signal^2.
    shares = np.sqrt(np.maximum(2 - ((powers / mean[:, None]) ** 2).mean(axis=1), 0))
    shares *= outside[:, 0] < _MOST_MISMATCH
    best = int(shares.argmax())
    if shares[best] < _LEAST_SIGNAL:
        return None
    # R w is the true signature, times the gain that the filter gives it.
    along = abs(np.vdot(signatures[best], values * weights[best]))
    amplitude = along / np.sqrt(shares[best] * np.vdot(weights[best], values * weights[best]).real)
    left = 1 / np.linalg.eigvalsh(basis.conj().T @ (basis / values[:, None]))[0]
    # A short average lowers that by itself, by the share of observations that the filter uses up.
    if shares[best] * mean[best] * (1 - len(values) / count) < _CANCELLED * left:
        return None
    return Mismatch(float(loadings[best]), float(amplitude))
