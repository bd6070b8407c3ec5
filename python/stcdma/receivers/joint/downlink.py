"""What the users of one transmitter have in common, and what each has of its own."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._util.arrays import Array, energy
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

    def later(self, symbols: float) -> "Downlink":
        """Return the downlink as it will be so many symbols on."""
        now, slope = self.taps
        return self.with_taps(np.array([now + np.float32(symbols) * slope, slope]))

    def with_taps(self, taps: Array) -> "Downlink":
        """Return the downlink with other taps, whose size goes into the levels."""
        size = np.float32(energy(taps[0]) ** 0.5 + 1e-20)
        return Downlink(self.codes, self.levels * size, (taps / size).astype(np.complex64))

    @classmethod
    def steady(cls, codes: Array, channel: Array) -> "Downlink":
        """Return a downlink with unknown levels on a static g of shape (rx, tx * paths)."""
        taps = channel.reshape(len(channel), codes.shape[1], -1)
        silent = np.zeros(len(codes), np.float32)
        return cls(codes, silent, taps).with_taps(np.array([taps, 0 * taps]))


class CodeMatrices:
    """Every user's C, for codes of shape (users, tx, N) and so many `paths`."""

    def __init__(self, codes: Array, paths: int) -> None:
        self._users, tx = codes.shape[:2]
        each = delayed(codes, paths).swapaxes(0, 1)
        self._stacked = each.astype(np.complex64, "C").reshape(tx, -1, paths)
        self._products = (each.swapaxes(2, 3) @ each).reshape(tx, self._users, -1)

    def signatures(self, taps: Array) -> Array:
        """Return each user's C g and its slope, shape (2, users, rx * dimension)."""
        _, rx, tx, paths = taps.shape
        shapes = self._stacked @ taps.transpose(2, 3, 0, 1).reshape(tx, paths, -1)
        by_user = shapes.reshape(tx, self._users, -1, 2, rx).transpose(3, 1, 4, 0, 2)
        return by_user.reshape(2, self._users, -1)

    def fit(self, sums: Array, weights: Array, loading: float) -> Array:
        """Return the taps whose `signatures`, times each user's weight, come nearest to `sums`."""
        tx, rows, paths = self._stacked.shape
        columns = sums.reshape(2, self._users, -1, tx, rows // self._users).transpose(3, 1, 4, 0, 2)
        gradient = self._stacked.swapaxes(1, 2) @ columns.reshape(tx, rows, -1)
        normal = weights @ self._products
        normal[:, :: paths + 1] += loading * weights.sum() + 1e-20
        taps = np.linalg.solve(normal.reshape(tx, paths, paths), gradient)
        return taps.reshape(tx, paths, 2, -1).transpose(2, 3, 0, 1)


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
