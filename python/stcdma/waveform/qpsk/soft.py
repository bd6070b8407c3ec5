"""QPSK in Gaussian noise, as plain functions. Most are `Constellation`'s, and described there."""

import numpy as np

from ..._util.arrays import Array
from ..._util.compiler import kernel
from .. import psk
from ..constellation import QPSK, Soft
from .grid import AMPLITUDE

#: The residual variance that pure noise shows, as a share of its power.
NOISE_RESIDUAL = 1 - 2 / np.pi

soften, residual_variance, moments = QPSK.soften, QPSK.residual_variance, QPSK.moments
coherence, sinr_db_of, unmodulated = QPSK.coherence, QPSK.sinr_db_of, QPSK.unmodulated


def phase_error(fourth_powers: Array) -> float:
    """Return the radians by which a constellation is turned, within an eighth of a turn."""
    return QPSK.phase_error(fourth_powers)


def mean_sizes(parts: Array, count: float) -> Array:
    """Return the gain that hard decisions give each row of so many symbols' I and Q."""
    return abs(parts).sum(axis=1) * (np.float32(1 / count) * AMPLITUDE)


def posterior_means(parts: Array, ratios: Array) -> Array:
    """Return the mean sent I and Q for rows of received ones, given each row's gain / noise."""
    return np.tanh(parts * (2**0.5 * ratios)[:, None]) * AMPLITUDE


@kernel(plain=posterior_means)
def posterior_parts(parts: Array, ratios: Array) -> Array:
    """`posterior_means`, for kernels to call."""
    means = np.empty_like(parts)
    for row in range(len(parts)):
        signs = psk.tanh(parts[row], np.float32(2**0.5 * ratios[row]))
        for n in range(len(signs)):
            means[row, n] = signs[n] * AMPLITUDE
    return means


def posterior_mean(weighted: complex) -> complex:
    """Return the mean of a symbol, given its output times the gain over the noise power."""
    return psk.posterior_mean(weighted, QPSK.order)


def soften_parts(outputs: Array, sinr: float, rounds: int) -> Soft:
    """`soften`, with no default."""
    return QPSK.soften(outputs, sinr, rounds)
