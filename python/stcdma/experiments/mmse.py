"""The yardstick: the linear MMSE receiver that knows every code, tap and the noise."""

import numpy as np

from .._util.arrays import Array
from ..waveform.model import SignalModel

#: Stands in for no noise, which would leave the covariance singular.
_LEAST_VARIANCE = 1e-10


def responses(model: SignalModel, codes: Array, taps: Array) -> Array:
    """Return what the I or Q of each symbol, sent alone, adds to each of a block's observations.

    The symbols are those of the block and of one on each side, which are its inter-symbol
    interference. `codes` is (users, tx, N), scaled by each user's amplitude, with the wanted user
    first. `taps` is (users or 1, rx, tx, paths). For blocks of n symbols the result is
    (n, 2 * 3 n, users, rx * dimension). An observation is linear in these, so they give its exact
    covariance.
    """
    length, code = model.length, model.space_time
    size, count = length + taps.shape[-1] - 1, 3 * code.group
    signatures = np.fft.ifft(np.fft.fft(codes[:, None], size) * np.fft.fft(taps, size))
    placed = np.zeros((count, *signatures.shape[:-1], count * length + size), complex)
    for symbol in range(count):
        placed[symbol, ..., symbol * length : symbol * length + size] = signatures
    middle = placed[..., code.group * length : 2 * code.group * length + model.paths - 1]
    probes = code.fold(np.concatenate([np.eye(count), 1j * np.eye(count)]))
    chips = np.tensordot(code.encode(probes), middle, axes=([0, 2], [3, 0]))
    observations = model.observe(chips.reshape(-1, chips.shape[-1]))
    return observations.reshape(code.group, 2 * count, len(codes), -1)


def mmse_filters(model: SignalModel, codes: Array, taps: Array, variance: float) -> Array:
    """Return the unit-gain filters of a block's n observations, shape (n, rx * dimension).

    All receive antennas are filtered jointly, and inter-symbol interference is included.
    """
    filters, group, points = [], model.space_time.group, model.constellation.points
    powers = np.repeat([np.mean(points.real**2), np.mean(points.imag**2)], 3 * group)
    for slot, parts in enumerate(responses(model, codes, taps)):
        real, imag = group + slot, 4 * group + slot
        signature = powers[real] * parts[real, 0] - 1j * powers[imag] * parts[imag, 0]
        rows = (parts * np.sqrt(powers)[:, None, None]).reshape(-1, len(signature))
        noise = max(variance, _LEAST_VARIANCE) * np.eye(len(signature))
        weights = np.linalg.solve(rows.T @ rows.conj() + noise, signature)
        filters.append(weights / (np.vdot(signature, weights).real or 1))
    return np.array(filters)


def apply_filters(model: SignalModel, filters: Array, chips: Array) -> Array:
    """Return the soft symbols in chips (rx, n N + paths - 1), for whole blocks."""
    blocks = model.observe(np.ascontiguousarray(chips)).reshape(-1, *filters.shape)
    return model.space_time.fold(np.einsum("phd,hd->ph", blocks, filters.conj()).ravel())
