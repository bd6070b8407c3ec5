"""The passes that `by_word` makes over every chip, each as a loop and in NumPy."""

import numpy as np

from ..._util.arrays import Array, squared
from ..._util.compiler import kernel
from ...packets.format import SYNC_SYMBOLS

#: The delays from each place on, in chips, whose energy is gathered.
FINGERS = 4
#: Places that are worked on at a time, which keeps them in the first cache.
_TILE = 512


def _add_matches_in_numpy(sums: Array, energies: Array) -> None:
    turned = 1j * sums[1]
    energies[0] += squared(sums[0] - turned)
    energies[1] += squared(sums[0] + turned)


@kernel("c8[:, ::1], f4[:, ::1]", plain=_add_matches_in_numpy)
def add_matches(sums: Array, energies: Array) -> None:
    """Add the energy of a match, upright and inverted, given its `sums` over the taps' I and Q."""
    real, imag, upright, inverted = sums[0], sums[1], energies[0], energies[1]
    for n in range(len(real)):
        a, b, c, d = real[n].real, real[n].imag, imag[n].real, imag[n].imag
        upright[n] += (a + d) * (a + d) + (b - c) * (b - c)
        inverted[n] += (a - d) * (a - d) + (b + c) * (b + c)


def _add_aliases_in_numpy(sums: Array, energies: Array) -> None:
    turns = (-1j) ** np.outer(np.arange(4), np.arange(4))
    for polarity, sign in zip(energies, (-1j, 1j), strict=True):
        polarity += squared(np.c_[turns, sign * turns].astype("F") @ sums)


@kernel("c8[:, ::1], f4[:, :, ::1]", plain=_add_aliases_in_numpy)
def add_aliases(sums: Array, energies: Array) -> None:
    """`add_matches` at four aliases, given the four sums over the I, and then those over the Q."""
    for polarity in range(2):
        sign, out = np.float32(1 - 2 * polarity), energies[polarity]
        # Each loop reads and writes few enough rows for the compiler to vectorise it.
        for first in range(0, sums.shape[1], _TILE):
            parts = np.empty((8, _TILE), np.float32)
            count = min(_TILE, sums.shape[1] - first)
            for k in range(4):
                i, q, real, imag = sums[k, first:], sums[4 + k, first:], parts[k], parts[4 + k]
                for n in range(count):
                    real[n], imag[n] = i[n].real + sign * q[n].imag, i[n].imag - sign * q[n].real
            for alias in range(4):
                odd, total = alias % 2, out[alias, first:]
                even, turn = np.float32(1 - 2 * odd), np.float32(1 - alias // 2 * 2)
                a, b, c, d = parts[0], parts[2], parts[1 + 4 * odd], parts[3 + 4 * odd]
                e, f, g, h = parts[4], parts[6], parts[5 - 4 * odd], parts[7 - 4 * odd]
                for n in range(count):
                    x = a[n] + even * b[n] + turn * (c[n] + even * d[n])
                    y = e[n] + even * f[n] + turn * even * (g[n] + even * h[n])
                    total[n] += x * x + y * y


def _best_alias_in_numpy(energies: Array) -> Array:
    places = energies.shape[2] - FINGERS + 1
    return np.max(sum(energies[..., n : n + places] for n in range(FINGERS)), axis=1)


@kernel("f4[:, :, ::1]", plain=_best_alias_in_numpy)
def best_alias(energies: Array) -> Array:
    """Return the most energy that any alias has on the FINGERS delays from each place."""
    best = np.zeros((len(energies), energies.shape[2] - FINGERS + 1), np.float32)
    for polarity, alias in np.ndindex(len(energies), energies.shape[1]):
        row, most = energies[polarity, alias], best[polarity]
        for n in range(len(most)):
            total = np.float32(0)
            for finger in range(FINGERS):
                total += row[n + finger]
            most[n] = max(most[n], total)
    return best


def _divide_in_numpy(scores: Array, products: Array, length: int) -> None:
    whole = products[:, : products.shape[1] // length * length]
    totals = np.cumsum(squared(whole).sum(axis=0).reshape(-1, length), axis=0, dtype=float)
    within = totals[SYNC_SYMBOLS - 2 :].copy()
    within[1:] -= totals[: len(within) - 1]
    # The transforms' rounding would otherwise pass for a match in silence.
    scores /= within.ravel()[: scores.shape[1]] + (1e-9 * totals[-1].max() + 1e-30)


@kernel("f4[:, ::1], c8[:, ::1], i8", plain=_divide_in_numpy)
def divide_by_energy(scores: Array, products: Array, length: int) -> None:
    """Divide each place's scores by the energy of the products that they were summed from."""
    totals = np.zeros(products.shape[1] + length)
    later = totals[length:]
    for code in range(len(products)):
        row = products[code]
        for n in range(len(row)):
            later[n] += squared(row[n])
    for n in range(len(later)):
        later[n] += totals[n]
    ends, floor = totals[(SYNC_SYMBOLS - 1) * length :], 1e-9 * totals[-length:].max() + 1e-30
    for n in range(scores.shape[1]):
        share = np.float32(1) / np.float32(ends[n] - totals[n] + floor)
        scores[0, n] *= share
        scores[1, n] *= share


def _unmodulated_in_numpy(
    despread: Array, sent: Array, places: Array, length: int
) -> tuple[Array, Array]:
    chips = places[:, None, None] + np.arange(FINGERS)[:, None] + length * np.arange(SYNC_SYMBOLS)
    series = np.moveaxis(despread[..., chips], 2, 0) * sent[:, None, :, None].conj()
    series = series.reshape(len(places), -1, SYNC_SYMBOLS)
    sizes = squared(series).sum(axis=2) + np.float32(1e-30)
    return np.concatenate([series / np.sqrt(sizes)[..., None], 0 * series], axis=2), sizes


@kernel("c8[:, :, ::1], c8[:, :, ::1], i8[::1], i8", plain=_unmodulated_in_numpy)
def unmodulated(despread: Array, sent: Array, places: Array, length: int) -> tuple[Array, Array]:
    """Return each place's fingers with the word taken off, and the energy that each had.

    They have unit energy, and zeros to twice their length.
    """
    antennas, codes, _ = despread.shape
    series = np.zeros((len(places), antennas * codes * FINGERS, 2 * SYNC_SYMBOLS), np.complex64)
    sizes = np.empty(series.shape[:2], np.float32)
    for index in range(len(places)):
        for finger in range(series.shape[1]):
            link, out, size = finger // FINGERS, series[index, finger], np.float32(1e-30)
            row = despread[link // codes, link % codes, places[index] + finger % FINGERS :]
            for n in range(SYNC_SYMBOLS):
                out[n] = row[n * length] * np.conj(sent[index, link % codes, n])
                size += squared(out[n])
            sizes[index, finger], scale = size, np.float32(1) / np.sqrt(size)
            for n in range(SYNC_SYMBOLS):
                out[n] *= scale
    return series, sizes


def _products_in_numpy(despread: Array, length: int) -> Array:
    each = (despread[..., length:] * despread[..., :-length].conj()).sum(axis=0)
    gathered = np.zeros(despread.shape[1:], np.complex64)
    for finger in range(FINGERS):
        gathered[:, : each.shape[1] - finger] += each[:, finger:]
    return gathered


@kernel("c8[:, :, ::1], i8", plain=_products_in_numpy)
def products(despread: Array, length: int) -> Array:
    """Return each symbol times the last one's conjugate, added over antennas and FINGERS."""
    antennas, codes, count = despread.shape
    gathered = np.zeros((codes, count), np.complex64)
    for code in range(codes):
        each, total = np.zeros(count + FINGERS, np.complex64), gathered[code]
        for antenna in range(antennas):
            earlier, later = despread[antenna, code], despread[antenna, code, length:]
            for n in range(len(later)):
                each[n] += later[n] * np.conj(earlier[n])
        for finger in range(FINGERS):
            moved = each[finger:]
            for n in range(count):
                total[n] += moved[n]
    return gathered
