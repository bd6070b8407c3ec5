"""What the users of one transmitter have in common, and what each has of its own."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._util.arrays import Array, energy
from ..._util.compiler import kernel
from ...waveform.model import SignalModel


@dataclass(frozen=True)
class Downlink:
    """The users' codes and levels, and their one channel as a straight line in time.

    codes: shape (users, tx, N), in rows of unit norm. A chip that is in doubt is smaller.
    levels: each user's amplitude at the receiver, shape (users,).
    taps: g and its change per symbol, shape (2, rx, tx, paths). g has unit norm.
    """

    codes: Array
    levels: Array
    taps: Array

    def later(self, symbols: float, trust: float = 1) -> "Downlink":
        """Return the downlink as it will be so many symbols on, with this share of its slope."""
        return Downlink(self.codes, *_moved(self.levels, self.taps, symbols, trust))

    def with_taps(self, taps: Array) -> "Downlink":
        """Return the downlink with other taps, whose size goes into the levels."""
        taps = np.ascontiguousarray(taps, np.complex64)
        return Downlink(self.codes, *_moved(self.levels, taps, 0, 1))

    @classmethod
    def steady(cls, codes: Array, channel: Array) -> "Downlink":
        """Return a downlink with unknown levels on a static g of shape (rx, tx * paths)."""
        taps = channel.reshape(len(channel), codes.shape[1], -1)
        silent = np.zeros(len(codes), np.float32)
        return cls(codes, silent, taps).with_taps(np.array([taps, 0 * taps]))


@kernel("f4[::1], c8[:, :, :, ::1], f4, f4")
def _moved(levels: Array, taps: Array, symbols: float, trust: float) -> tuple[Array, Array]:
    moved = taps.copy()
    now, slope = moved[0].ravel(), moved[1].ravel()
    slope *= np.float32(trust)
    now += slope * np.float32(symbols)
    size = np.float32(energy(now) ** 0.5 + 1e-20)
    now *= np.float32(1) / size
    slope *= np.float32(1) / size
    return levels * size, moved


def _signatures_in_numpy(codes: Array, taps: Array) -> Array:
    shapes = delayed(codes, taps.shape[3]) @ taps.transpose(2, 3, 0, 1).reshape(*taps.shape[2:], -1)
    by_user = shapes.reshape(*shapes.shape[:3], 2, -1).transpose(3, 0, 4, 1, 2)
    return by_user.reshape(-1, *by_user.shape[2:])


@kernel(plain=_signatures_in_numpy)
def signatures(codes: Array, taps: Array) -> Array:
    """Return each user's C g, and then their slopes: shape (2 users, rx, tx, window)."""
    (users, tx_antennas, length), (_, antennas, _, paths) = codes.shape, taps.shape
    shapes = np.zeros((2 * users, antennas, tx_antennas, length + paths - 1), np.complex64)
    for row in range(2 * users):
        for rx in range(antennas):
            for tx in range(tx_antennas):
                code = codes[row % users, tx]
                for path in range(paths):
                    tap, out = taps[row // users, rx, tx, path], shapes[row, rx, tx, path:]
                    for n in range(length):
                        out[n] += complex(tap.real * code[n], tap.imag * code[n])
    return shapes


def _fitted_in_numpy(
    codes: Array, sums: Array, weights: Array, paths: int, loading: float
) -> Array:
    (users, tx, _), each = codes.shape, delayed(codes, paths).swapaxes(0, 1)
    columns = sums.reshape(2, users, -1, tx, each.shape[2]).transpose(3, 1, 4, 0, 2)
    stacked = each.reshape(tx, -1, paths)
    gradient = stacked.swapaxes(1, 2) @ columns.reshape(*stacked.shape[:2], -1)
    normal = weights @ (each.swapaxes(2, 3) @ each).reshape(tx, users, -1)
    normal[:, :: paths + 1] += loading * weights.sum() + 1e-20
    taps = np.linalg.solve(normal.reshape(tx, paths, paths), gradient)
    return taps.transpose(2, 0, 1).reshape(2, -1)


@kernel(plain=_fitted_in_numpy)
def fitted_taps(codes: Array, sums: Array, weights: Array, paths: int, loading: float) -> Array:
    """Return the taps whose `signatures`, times each user's weight, come nearest to `sums`.

    Those have a row for each signature, and the result one for the taps and one for their slope.
    """
    users, tx_antennas, length = codes.shape
    parts = sums.reshape(2, users, -1, tx_antennas, length + paths - 1)
    taps = np.zeros((2, parts.shape[2], tx_antennas, paths), np.complex64)
    for tx in range(tx_antennas):
        normal = np.zeros((paths, paths), np.complex128)
        for lag in range(paths):
            total = (loading * weights.sum() + 1e-20) * (lag == 0)
            for user in range(users):
                code, later = codes[user, tx], codes[user, tx, lag:]
                for n in range(len(later)):
                    total += weights[user] * code[n] * later[n]
            for path in range(lag, paths):
                normal[path, path - lag] = normal[path - lag, path] = total
        inverse = np.linalg.inv(normal)
        for kind, rx, path in np.ndindex(2, parts.shape[2], paths):
            real = imag = np.float32(0)
            for user in range(users):
                code, part = codes[user, tx], parts[kind, user, rx, tx, path:]
                for n in range(length):
                    real, imag = real + code[n] * part[n].real, imag + code[n] * part[n].imag
            for other in range(paths):
                taps[kind, rx, tx, other] += inverse[other, path] * complex(real, imag)
    return taps.reshape(2, -1)


def delayed(rows: Array, count: int) -> Array:
    """Return the convolution matrix of each row (..., n), shape (..., n + count - 1, count)."""
    padded = np.concatenate([rows, np.zeros_like(rows[..., :1])], axis=-1)
    return padded[..., _places(rows.shape[-1], count)]


@cache
def _places(size: int, count: int) -> Array:
    places = np.arange(size + count - 1)[:, None] - np.arange(count)
    return np.where((places >= 0) & (places < size), places, size)


def code_to_signature(model: SignalModel, channel: Array) -> Array:
    """Return G, shape (rx * dimension, tx * N), such that a user's signature C g is G c."""
    rx, tx = channel.shape[:2]
    matrix = np.zeros((rx, tx, model.window, tx, model.length), np.complex64)
    for antenna in range(tx):
        matrix[:, antenna, :, antenna] = delayed(channel[:, antenna], model.length)
    return matrix.reshape(-1, tx * model.length)
