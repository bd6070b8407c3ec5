"""The yardstick: the linear MMSE receiver that knows every code, tap and the noise."""

import numpy as np
from scipy.signal import fftconvolve

from ..alamouti import encode, fold
from ..arrays import Array
from ..model import SignalModel

#: A pair, and the pair on each side of it, whose tails and heads are its inter-symbol interference.
_SYMBOLS = 6
#: Stands in for no noise, which would leave the covariance singular.
_LEAST_VARIANCE = 1e-10


def mmse_filters(model: SignalModel, codes: Array, taps: Array, variance: float) -> Array:
    """Return the unit-gain filters of a pair's two observations, shape (2, rx * dimension).

    `codes` is (users, tx, N), scaled by each user's amplitude, with the wanted user first.
    `taps` is (users or 1, rx, tx, paths). All receive antennas are filtered jointly.

    An observation is linear in the I and Q of every symbol, so sending each of those alone
    gives the exact covariance, inter-symbol interference included.
    """
    length, tx = model.length, model.tx_antennas
    signatures = fftconvolve(codes[:, None], taps, axes=-1)
    placed = np.zeros((_SYMBOLS, *signatures.shape[:-1], (_SYMBOLS + 1) * length), complex)
    for symbol in range(_SYMBOLS):
        placed[symbol, ..., symbol * length : symbol * length + model.window] = signatures
    middle = placed[..., 2 * length : 3 * length + model.window]
    probes = fold(np.concatenate([np.eye(_SYMBOLS), 1j * np.eye(_SYMBOLS)]), tx)
    chips = np.tensordot(encode(probes, tx), middle, axes=([0, 2], [3, 0]))
    observed = model.observe(chips.reshape(-1, chips.shape[-1]))
    filters = []
    for half, responses in enumerate(observed.reshape(2, 2 * _SYMBOLS, len(codes), -1)):
        signature = (responses[2 + half, 0] - 1j * responses[_SYMBOLS + 2 + half, 0]) / 2
        rows = responses.reshape(-1, len(signature))
        noise = max(variance, _LEAST_VARIANCE) * np.eye(len(signature))
        weights = np.linalg.solve(rows.T @ rows.conj() / 2 + noise, signature)
        filters.append(weights / (np.vdot(signature, weights).real or 1))
    return np.array(filters)


def apply_filters(model: SignalModel, filters: Array, chips: Array) -> Array:
    """Return the soft symbols in chips (rx, n N + paths - 1), for an even n."""
    observations = model.observe(np.ascontiguousarray(chips))
    pairs = observations.reshape(-1, 2, filters.shape[1])
    return fold(np.einsum("phd,hd->ph", pairs, filters.conj()).ravel(), model.tx_antennas)
