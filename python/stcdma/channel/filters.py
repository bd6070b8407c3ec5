"""The filters in a radio's receive path, and delays between its antennas."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.ndimage import convolve1d

from .._util.arrays import Array

#: As GNU Radio's Low Pass Filter has with a transition of a fortieth of the sample rate.
_LOW_PASS_TAPS = 97


def low_pass_taps(cutoff: float) -> Array:
    """Return a Hamming-windowed filter, 6 dB down at `cutoff` cycles per sample. 0 gives none."""
    if not cutoff:
        return np.ones(1)
    times = np.arange(_LOW_PASS_TAPS) - _LOW_PASS_TAPS // 2
    taps = np.sinc(2 * cutoff * times) * np.hamming(_LOW_PASS_TAPS)
    return taps / taps.sum()


def dc_blocker_taps(length: int) -> Array:
    """Return GNU Radio's long-form DC Blocker: a delay less four moving averages. 0 gives none."""
    if not length:
        return np.ones(1)
    taps = -reduce(np.convolve, [np.full(length, 1 / length)] * 4)
    taps[len(taps) // 2] += 1
    return taps


class StreamFilter:
    """A real filter and a delay for each antenna, either of which may change between calls."""

    def __init__(self, antennas: int) -> None:
        self._history: Array = np.zeros((antennas, 0), np.complex64)

    def process(self, samples: Array, taps: Array, delays: Sequence[int] = ()) -> Array:
        """Filter complex64 samples (antennas, n) by an odd number of taps."""
        reach, count = len(taps) - 1 + max(delays, default=0), samples.shape[1]
        if not reach:
            return samples
        lacking = max(reach - self._history.shape[1], 0)
        line = np.concatenate([np.pad(self._history, [(0, 0), (lacking, 0)]), samples], axis=1)
        self._history = line[:, -reach:].copy()
        # Unlike BLAS and the FFT, this rounds the same way wherever the stream is cut.
        parts = convolve1d(line.view(np.float32).reshape(len(line), -1, 2), taps, axis=1)
        rows, first = parts.view(np.complex64)[..., 0], line.shape[1] - count - len(taps) // 2
        lags = delays or [0] * len(rows)
        return np.array([row[first - lag :][:count] for row, lag in zip(rows, lags, strict=True)])
