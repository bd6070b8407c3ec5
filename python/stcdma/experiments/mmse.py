"""The yardstick: the linear MMSE receiver that knows every code, tap and the noise."""

import numpy as np

from .._util.arrays import Array
from ..waveform.alamouti import encode, fold
from ..waveform.model import SignalModel

#: A pair, and the pair on each side of it, whose tails and heads are its inter-symbol interference.
_SYMBOLS = 6
#: Stands in for no noise, which would leave the covariance singular.
_LEAST_VARIANCE = 1e-10


def responses(model: SignalModel, codes: Array, taps: Array) -> Array:
    """Return what the I or Q of each symbol, sent alone, adds to each of a pair's observations.

    `codes` is (users, tx, N), scaled by each user's amplitude, with the wanted user first.
    `taps` is (users or 1, rx, tx, paths). The result is (2, 2 * 6, users, rx * dimension).
    An observation is linear in these, so they give its exact covariance.
    """
    length, tx = model.length, model.tx_antennas
    size = length + taps.shape[-1] - 1
    signatures = np.fft.ifft(np.fft.fft(codes[:, None], size) * np.fft.fft(taps, size))
    placed = np.zeros((_SYMBOLS, *signatures.shape[:-1], _SYMBOLS * length + size), complex)
    for symbol in range(_SYMBOLS):
        placed[symbol, ..., symbol * length : symbol * length + size] = signatures
    middle = placed[..., 2 * length : 3 * length + model.window]
    probes = fold(np.concatenate([np.eye(_SYMBOLS), 1j * np.eye(_SYMBOLS)]), tx)
    chips = np.tensordot(encode(probes, tx), middle, axes=([0, 2], [3, 0]))
    return model.observe(chips.reshape(-1, chips.shape[-1])).reshape(
        2, 2 * _SYMBOLS, len(codes), -1
    )


def mmse_filters(model: SignalModel, codes: Array, taps: Array, variance: float) -> Array:
    """Return the unit-gain filters of a pair's two observations, shape (2, rx * dimension).

    All receive antennas are filtered jointly, and inter-symbol interference is included.
    """
    filters = []
    for half, parts in enumerate(responses(model, codes, taps)):
        signature = (parts[2 + half, 0] - 1j * parts[_SYMBOLS + 2 + half, 0]) / 2
        rows = parts.reshape(-1, len(signature))
        noise = max(variance, _LEAST_VARIANCE) * np.eye(len(signature))
        weights = np.linalg.solve(rows.T @ rows.conj() / 2 + noise, signature)
        filters.append(weights / (np.vdot(signature, weights).real or 1))
    return np.array(filters)


def apply_filters(model: SignalModel, filters: Array, chips: Array) -> Array:
    """Return the soft symbols in chips (rx, n N + paths - 1), for an even n."""
    observations = model.observe(np.ascontiguousarray(chips))
    pairs = observations.reshape(-1, 2, filters.shape[1])
    return fold(np.einsum("phd,hd->ph", pairs, filters.conj()).ravel(), model.tx_antennas)
