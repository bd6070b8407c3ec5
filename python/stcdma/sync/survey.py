"""Looking for a signal at any rate and tuning, when none was found where it was expected."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._util.arrays import Array, phasors, squared
from .._util.limits import MAX_RADIO_RATE, MIN_RADIO_RATE

#: A line must have this many times the median power around it. Chance gives up to 20.
_STANDS_OUT = 40
#: The spectrum is measured in so many bins.
_BINS = 2048
#: The chip rate must lie between these multiples of the band's width, which a code's own lobes
#: and multipath make rough.
_NARROWEST, _WIDEST = 0.6, 1.6


class Carrier(NamedTuple):
    """A pulse-shaped signal: its samples per chip, and its place in cycles per sample."""

    samples_per_chip: float
    offset: float


def strongest_signal(samples: Array) -> Carrier | None:
    """Return the strongest signal in samples (antennas, n), if it has a chip clock."""
    samples = np.nan_to_num(samples.astype(complex), posinf=0, neginf=0)
    samples = samples[:, : samples.shape[1] // _BINS * _BINS]
    if not samples.any():
        return None
    samples = (samples - samples.mean(axis=1, keepdims=True)) / abs(samples).max()
    centre, width = _band(samples)
    spectra = fft.fft(samples * phasors(-centre * np.arange(samples.shape[1])))
    size, frequencies = samples.shape[1], fft.fftfreq(samples.shape[1])
    # At twice the rate, the power's line at the chip rate cannot alias.
    doubled = np.zeros((len(samples), 2 * size), complex)
    doubled[:, np.rint(frequencies * size).astype(int)] = spectra * (abs(frequencies) < width)
    lines = squared(fft.rfft(squared(fft.ifft(doubled)))).sum(axis=0)
    first = int(size * max(_NARROWEST * width, 1 / MAX_RADIO_RATE))
    lines = lines[first : int(size * min(_WIDEST * width, 1 / MIN_RADIO_RATE)) + 2]
    if len(lines) < 3:
        return None
    peak = int(lines.argmax())
    around = np.median(lines[max(peak - 200, 0) : peak + 200])
    return Carrier(size / (first + peak), centre) if lines[peak] > _STANDS_OUT * around else None


def _band(samples: Array) -> tuple[float, float]:
    """Return the centre and the width of the strongest band, in cycles per sample."""
    frames = samples.reshape(-1, _BINS) * np.hanning(_BINS)
    power = ndimage.median_filter(squared(fft.fft(frames)).mean(axis=0), 9, mode="wrap")
    quietest = int(ndimage.uniform_filter1d(power, _BINS // 8, mode="wrap").argmin())
    power = np.roll(power, -quietest)
    power = np.maximum(power - np.quantile(power, 0.15), 0)
    shares = np.cumsum(power**2) / (np.sum(power**2) + 1e-300)
    low, high = np.searchsorted(shares, [0.02, 0.98])
    return ((quietest + (low + high) / 2) / _BINS + 0.5) % 1 - 0.5, (high - low + 1) / _BINS
