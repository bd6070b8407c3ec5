"""Mixing, matched filtering and sampling at any instant, in one pass through the FFT."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..arrays import Array, Scratch, phasors
from ..pulse import REACH, Pulse

#: Chips in one transform. Timing is constant within it, an error of -45 dB at 20 ppm.
_SEGMENT = 512
_SUB_BANDS = 4


class Timing(NamedTuple):
    """Where chips lie among samples."""

    #: The sample index of the first chip.
    start: float
    #: The relative error of the chip rate; positive when chips come faster than nominal.
    clock: float = 0.0
    #: The carrier offset in cycles a chip, and its phase in cycles at the first chip.
    carrier: float = 0.0
    phase: float = 0.0
    #: Whole chips by which each antenna's signal comes after `start`; none if they are aligned.
    delays: tuple[int, ...] = ()


class Sampled(NamedTuple):
    """Chips (antennas, n), and the chip-rate line in each segment of them."""

    chips: Array
    #: Shape (segments, antennas x sub-bands). The two edges of the band carry the same data, so
    #: their product has a steady phase, which turns once for each chip that sampling is late.
    lines: Array
    #: Chips from one segment to the next.
    hop: int


class Sampler:
    """Reads chips out of an array of samples."""

    def __init__(self, pulse: Pulse) -> None:
        self.samples_per_chip = step = pulse.samples_per_chip
        self._size = _SEGMENT * step
        #: Samples needed before the first chip, and after the last.
        self.before, self.after = (REACH + 1) * step, _SEGMENT // 4 * step
        self._edge = int(_SEGMENT * pulse.rolloff / 2) // _SUB_BANDS * _SUB_BANDS
        self._half = _SEGMENT // 2 + self._edge
        bins = np.arange(-self._half, self._half)
        self._response = pulse.spectrum(bins / _SEGMENT).astype(np.complex64)
        #: Each bin's cycles for one sample of delay.
        self._delay = (bins / self._size).astype(np.float32)
        self._times, self._scratch = np.arange(self._size, dtype=float), Scratch()

    def spacing(self, clock: float) -> float:
        """Return the samples from one chip to the next."""
        return self.samples_per_chip / (1 + clock)

    def end(self, timing: Timing, count: int) -> int:
        """Return how many samples `read` needs."""
        latest = max(timing.delays, default=0) * self.samples_per_chip
        return int(self._starts(timing, count)[0][-1]) + self._size + latest

    def covers(self, samples: Array, timing: Timing, count: int) -> bool:
        """Tell whether `read` would find all the samples that it needs."""
        return timing.start >= self.before and self.end(timing, count) <= samples.shape[1]

    def read(self, samples: Array, timing: Timing, count: int) -> Sampled:
        """Return `count` chips."""
        exact, hop = self._starts(timing, count)
        starts, half, edge = exact.astype(int), self._half, self._edge
        per_sample = timing.carrier / self.spacing(timing.clock)
        segments = self._scratch("segments", len(samples), len(starts), self._size)
        delays = timing.delays or [0] * len(samples)
        for row, rows, delay in zip(samples, segments, delays, strict=True):
            for segment, start in zip(rows, starts + delay * self.samples_per_chip, strict=True):
                segment[:] = row[start : start + self._size]
        if per_sample:
            segments *= phasors(-per_sample * self._times)
        spectra = fft.fft(segments, overwrite_x=True)
        turns = np.outer((exact - starts).astype(np.float32), self._delay)
        turns -= ((timing.phase + per_sample * (starts - timing.start)) % 1).astype("f")[:, None]
        gains = phasors(turns) * self._response
        band = self._scratch("band", len(samples), *gains.shape)
        np.multiply(spectra[..., -half:], gains[:, :half], out=band[..., :half])
        np.multiply(spectra[..., :half], gains[:, half:], out=band[..., half:])

        lower, upper = band[..., : 2 * edge], band[..., _SEGMENT:]
        lines = (upper * lower.conj()).reshape(len(band), len(starts), _SUB_BANDS, -1).sum(axis=-1)
        lower += upper
        # The folded band, rolled so that frequency 0 comes first.
        folded = self._scratch("folded", len(samples), len(starts), _SEGMENT)
        np.concatenate([band[..., half:_SEGMENT], band[..., :half]], axis=-1, out=folded)
        chips = fft.ifft(folded, overwrite_x=True)[..., REACH : REACH + hop]
        chips = chips.copy().reshape(len(band), -1)
        return Sampled(
            np.ascontiguousarray(chips[:, :count]),
            lines.transpose(1, 0, 2).reshape(len(starts), -1),
            hop,
        )

    def _starts(self, timing: Timing, count: int) -> tuple[Array, int]:
        """Return where each segment begins, such that its middle chip is on time."""
        segments = -(-count // (_SEGMENT - 2 * REACH))
        hop = -(-count // segments)
        middles = timing.start + (np.arange(segments) + 0.5) * hop * self.spacing(timing.clock)
        return middles - (hop / 2 + REACH) * self.samples_per_chip, hop
