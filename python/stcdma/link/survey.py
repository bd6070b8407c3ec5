"""Looking for a signal at any rate and tuning, when none was found where it was expected."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._util.arrays import Array, phasors, squared
from .._util.limits import MAX_RADIO_RATE, MAX_RX_ANTENNAS, MIN_RADIO_RATE

#: A line must have this many times the median power around it. Chance gives up to 20.
_STANDS_OUT = 40
#: The spectrum is measured in so many bins.
_BINS = 2048
#: The chip rate must lie between these multiples of a band's width. What looks like a band may be
#: one lobe of the signal, or all that the radio's own filter passes.
_NARROWEST, _WIDEST = 0.1, 2.0
#: The signal's own width in chip rates, down to about a tenth of its power density.
_WIDTH = 1.2
#: A log spectrum repeats if it has this correlation with its shifted self, and this much relief.
_REPEATS, _LEAST_RELIEF = 0.6, 0.1


class Carrier(NamedTuple):
    """A pulse-shaped signal: its samples per chip, and its place in cycles per sample."""

    samples_per_chip: float
    offset: float


def strongest_signal(samples: Array, length: int) -> Carrier | None:
    """Return the strongest signal in samples (antennas, n), if it has a chip clock.

    Codes of `length` chips put lines in the signal's power at all multiples of the symbol rate. The
    strongest need not be the one at the chip rate, so the whole comb is fitted.
    """
    if not (samples := _levelled(samples)).size:
        return None
    power = _spectrum(samples)
    centre, width = _band(power)
    # Of a weak signal only one lobe may show, so wider bands are tried too.
    widths = {min(factor * width, 1.0) for factor in (1, 3, 9)}
    score, rate = max(_comb(samples, centre, each, length) for each in widths)
    if not score:
        return None
    held = ndimage.uniform_filter1d(np.log(power), round(_WIDTH * _BINS / rate) | 1, mode="wrap")
    return Carrier(rate, float(fft.fftfreq(_BINS)[held.argmax()]))


def interleaved_antennas(samples: Array) -> int:
    """Return how many antennas seem to take turns in samples (1, n). Each repeats the spectrum."""
    if not (samples := _levelled(samples)).size:
        return 1
    shape = ndimage.uniform_filter1d(np.log(_spectrum(samples)), _BINS // 32, mode="wrap")
    shape -= shape.mean()
    counts = range(MAX_RX_ANTENNAS, 1, -1)
    alike = (n for n in counts if shape @ np.roll(shape, _BINS // n) > _REPEATS * shape @ shape)
    return next(alike, 1) if shape.std() > _LEAST_RELIEF else 1


def _levelled(samples: Array) -> Array:
    """Return whole frames, finite, with no DC and a peak near 1; or none if all are zeros."""
    samples = np.nan_to_num(samples.astype(complex), posinf=0, neginf=0)
    samples = samples[:, : samples.shape[1] // _BINS * _BINS]
    if not samples.any():
        return samples[:, :0]
    return (samples - samples.mean(axis=1, keepdims=True)) / abs(samples).max()


def _spectrum(samples: Array) -> Array:
    """Return the power in each bin, with no tones, and down to 30 dB under the highest."""
    frames = samples.reshape(-1, _BINS) * np.hanning(_BINS)
    power = ndimage.median_filter(squared(fft.fft(frames)).mean(axis=0), 9, mode="wrap")
    return np.maximum(power, 1e-3 * power.max() + 1e-300)


def _comb(samples: Array, centre: float, width: float, length: int) -> tuple[float, float]:
    """Return the best comb's score in a band, or 0 if there is none, and its samples per chip."""
    size = samples.shape[1]
    lowest = size * max(_NARROWEST * width, 0.99 / MAX_RADIO_RATE)
    highest = size * min(_WIDEST * width, 1.01 / MIN_RADIO_RATE)
    lines, first = _power_lines(samples, centre, width), int(lowest)
    standing = np.flatnonzero(lines[first : int(highest)] > _STANDS_OUT)
    if not len(standing):
        return 0.0, 0.0
    # A line that is both high and strong gives the comb's spacing best.
    standing += first
    peak = int(standing[np.argmax(standing * np.sqrt(lines[standing]))])
    left, top, right = np.sqrt(lines[peak - 1 : peak + 2])
    exact = peak + (right / (top + right) if right > left else -left / (top + left))
    rates = exact * length / np.arange(1, 2 * length)
    rates = rates[(rates > lowest) & (rates < highest)]
    if not len(rates):
        return 0.0, 0.0
    teeth = np.rint(np.outer(rates, np.arange(1, length + 1)) / length).astype(int)
    found = np.log1p(ndimage.maximum_filter1d(lines, 3)[teeth] / _STANDS_OUT)
    # The last tooth counts twice: a signal with no comb has only that one.
    scores = found.sum(axis=1) + found[:, -1]
    return float(scores.max()), float(size / rates[scores.argmax()])


def _power_lines(samples: Array, centre: float, width: float) -> Array:
    """Return the spectrum of a band's instantaneous power, over its own local median."""
    size, frequencies = samples.shape[1], fft.fftfreq(samples.shape[1])
    spectra = fft.fft(samples * phasors(-centre * np.arange(size)))
    # At twice the rate, the lines cannot alias.
    doubled = np.zeros((len(samples), 2 * size), complex)
    doubled[:, np.rint(frequencies * size).astype(int)] = spectra * (abs(frequencies) < width)
    power = squared(fft.rfft(squared(fft.ifft(doubled)))).sum(axis=0)[:size].reshape(-1, 256)
    floor = np.maximum(np.median(power, axis=1, keepdims=True), 1e-3 * np.median(power[0]))
    return (power / (floor + 1e-300)).ravel()


def _band(power: Array) -> tuple[float, float]:
    """Return the centre and the width of a spectrum's strongest band, in cycles per sample."""
    smooth = ndimage.uniform_filter1d(power, _BINS // 32, mode="wrap")
    quietest = int(smooth.argmin())
    power, smooth = np.roll([power, smooth], -quietest, axis=1) / smooth.min()
    # A bin at twice the noise counts fully, so a strong signal's lobes do not matter.
    occupied = np.clip((power - 1) / np.clip((smooth.max() - 1) / 2, 1e-9, 1), 0, 1) - 0.5
    # The run of bins around the peak that is most occupied. It bridges a code's nulls.
    totals, peak = np.r_[0, np.cumsum(occupied)], int(smooth.argmax())
    low, high = int(totals[: peak + 1].argmin()), peak + 1 + int(totals[peak + 1 :].argmax())
    return ((quietest + (low + high - 1) / 2) / _BINS + 0.5) % 1 - 0.5, (high - low) / _BINS
