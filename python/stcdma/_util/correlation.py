"""Correlating complex samples with real taps that may lie far apart."""

import numpy as np
from scipy import fft

from .arrays import Array
from .compiler import kernel, plain

#: I and Q values that `correlate` sums at a time, which keeps them in the first cache.
_TILE = 1024
#: With more taps than this in a row, FFTs are the cheaper.
_MOST_DIRECT = 128


def correlate(rows: Array, taps: Array, stride: int, count: int) -> Array:
    """Return out[k, n], the sum over m and i of taps[k, m, i] rows[m, n + stride i].

    It has `count` values of n. Taps of 0 cost nothing.
    """
    if taps.shape[1] != len(rows) or count + stride * (taps.shape[2] - 1) > rows.shape[1]:
        raise ValueError("the samples, the taps and the output do not fit together")
    run = _correlate if taps.shape[2] <= _MOST_DIRECT else plain(_correlate)
    return run(rows, taps, stride, count)


def _correlate_by_fft(rows: Array, taps: Array, stride: int, count: int) -> Array:
    size = fft.next_fast_len(-(-count // stride) + taps.shape[2] - 1, real=True)
    padded = np.zeros((len(rows), size * stride), np.complex64)
    padded[:, : rows.shape[1]] = rows[:, : size * stride]
    spectra = fft.fft(padded.reshape(len(rows), size, stride), axis=1, overwrite_x=True)
    sums = (fft.fft(taps, size).conj()[..., None] * spectra).sum(axis=1)
    sums = fft.ifft(sums, axis=1, overwrite_x=True).reshape(len(taps), -1)
    return np.ascontiguousarray(sums[:, :count])


@kernel("c8[:, ::1], f4[:, :, ::1], i8, i8", plain=_correlate_by_fft)
def _correlate(rows: Array, taps: Array, stride: int, count: int) -> Array:
    out, parts = np.zeros((len(taps), count), np.complex64), rows.ravel().view(np.float32)
    for k in range(len(taps)):
        places, weights = (
            np.zeros(taps[k].size + 8, np.int64),
            np.zeros(taps[k].size + 8, taps.dtype),
        )
        used = 0
        for m in range(taps.shape[1]):
            for i in range(taps.shape[2]):
                places[used], weights[used] = 2 * (m * rows.shape[1] + i * stride), taps[k, m, i]
                used += taps[k, m, i] != 0
        for first in range(0, 2 * count, _TILE):
            sums, x = out[k].view(np.float32)[first : first + _TILE], parts[first:]
            for term in range(0, used, 8):
                _add_eight(x, places[term:], weights[term:], sums)
    return out


@kernel()
def _add_eight(x: Array, places: Array, weights: Array, sums: Array) -> None:
    x0, x1, x2, x3 = x[places[0] :], x[places[1] :], x[places[2] :], x[places[3] :]
    x4, x5, x6, x7 = x[places[4] :], x[places[5] :], x[places[6] :], x[places[7] :]
    a, b, c, d = weights[0], weights[1], weights[2], weights[3]
    e, f, g, h = weights[4], weights[5], weights[6], weights[7]
    for n in range(len(sums)):
        low, high = a * x0[n] + b * x1[n] + c * x2[n] + d * x3[n], e * x4[n] + f * x5[n]
        sums[n] += low + (high + g * x6[n] + h * x7[n])
