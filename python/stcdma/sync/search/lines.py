"""Spectral lines that reveal the clock and the carrier."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammaincc

from ..._util.arrays import Array, phasors
from ...receivers.identity import FALSE_ALARM
from ...waveform.pulse import Pulse

#: Lags beyond one symbol at which Alamouti coding is looked for.
_LAGS = 4
#: Chips in each transform that looks for the chip clock, and the parts that a band edge is cut in.
_SEGMENT, _SUB_BANDS = 512, 4


class Line(NamedTuple):
    """A frequency in cycles per step, and its power in standard deviations above the noise."""

    frequency: float
    strength: float
    #: The chance that noise would give so strong a line.
    chance: float

    @property
    def stands_out(self) -> bool:
        return self.chance < FALSE_ALARM


def strongest_line(series: Array, highest: float = 0.5) -> Line:
    """Find the frequency that the columns of (steps, n) share, each with a phase of its own."""
    size = fft.next_fast_len(max(2 * len(series), 256))
    spectra = fft.fft(series, size, axis=0)
    power = _powers(spectra)
    frequencies = fft.fftfreq(size)
    peak = int(np.argmax(power * (abs(frequencies) <= highest + 1 / size)))
    left, top, right = np.sqrt(power[[peak - 1, peak, (peak + 1) % size]])
    offset = np.clip((right - left) / (2 * (2 * top - left - right) + 1e-30), -1, 1)
    columns = series.shape[1]
    # In noise each bin is a Gamma variable. Columns that move together, as with few users, count
    # as fewer; the quartiles show how many.
    lower, upper = np.partition(power, [size // 4, -size // 4])[[size // 4, -size // 4]]
    together = max(((upper - lower) / 1.35) ** 2 / columns, 1)
    bins = max(2 * highest * len(series), 1)
    chance = bins * gammaincc(columns / together, power[peak] / together)
    strength = float(power[peak] - columns) / columns**0.5
    return Line(frequencies[peak] + offset / size, strength, float(chance))


def _powers(spectra: Array) -> Array:
    """Return the power in each row, with each column scaled to a mean of 1."""
    parts = np.square(np.ascontiguousarray(spectra).view(spectra.real.dtype))
    means = (np.full(len(parts), 1 / len(parts), parts.dtype) @ parts).reshape(-1, 2).sum(axis=1)
    return parts @ (1 / (means + np.float32(1e-35))).repeat(2)


def chip_clock(samples: Array, pulse: Pulse, highest: float) -> tuple[Line, float]:
    """Return the relative clock offset, and how late a chip read at the first sample would be.

    The two edges of the band carry the same data, so their product has a steady phase, which turns
    once for each chip that sampling is late. Multipath can cancel it in one sub-band or antenna,
    but hardly in all. The lateness is in chips from the instant that gathers most energy.
    """
    size = _SEGMENT * pulse.samples_per_chip
    if samples.shape[1] < 2 * size:
        return Line(0.0, 0.0, 1.0), 0.0
    segments = samples[:, : samples.shape[1] // size * size].reshape(len(samples), -1, size)
    spectra, edge = fft.fft(segments), int(_SEGMENT * pulse.rolloff / 2) // _SUB_BANDS * _SUB_BANDS
    upper = np.arange(_SEGMENT // 2 - edge, _SEGMENT // 2 + edge)
    weights = pulse.spectrum(upper / _SEGMENT) * pulse.spectrum(upper / _SEGMENT - 1)
    products = spectra[..., upper] * spectra[..., upper - _SEGMENT].conj() * weights.astype("f")
    sums = products.reshape(*products.shape[:2], _SUB_BANDS, -1).sum(axis=-1)
    series = sums.transpose(1, 0, 2).reshape(segments.shape[1], -1)
    line = strongest_line(series, highest * _SEGMENT)
    total = phasors(-line.frequency * (np.arange(len(series)) + 0.5)) @ series.sum(axis=1)
    return line._replace(frequency=line.frequency / _SEGMENT), np.angle(total) / (2 * np.pi)


def alamouti_line(chips: Array, length: int) -> Line:
    """Return twice the carrier offset, in cycles per pair.

    A pair's second symbol holds the conjugates of its first, so r[n] r[n + lag], with no
    conjugate and a lag near N, repeats every 2 N chips and turns at twice the offset. All users
    add to the line. It needs both transmit antennas.
    """
    count = (chips.shape[1] - length - _LAGS) // (2 * length) * (2 * length)
    lags = range(length + 1, length + 1 + max(_LAGS // len(chips), 2))
    # Antennas take turns as partners: over cables, each may hear only one transmit antenna.
    shape = len(chips), -1, 2 * length
    series = np.empty((count // (2 * length), len(lags), len(chips), 2 * length), np.complex64)
    for index, lag in enumerate(lags):
        partners = np.roll(chips[:, lag : lag + count], lag, 0).reshape(shape)
        np.multiply(chips[:, :count].reshape(shape), partners, out=series[:, index].swapaxes(0, 1))
    return strongest_line(series.reshape(len(series), -1))
