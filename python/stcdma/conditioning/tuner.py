"""From a radio's rate and tuning to the synchroniser's own."""

from dataclasses import replace

import numpy as np

from .._util.arrays import Array
from ..waveform.resampling import Resampler, radio_rate
from .conditioner import Interference

#: The samples per chip that the synchroniser works at.
WORKING_RATE = 2
#: The latest input samples that are kept, to measure the level and clipping.
_KEPT = 1 << 13


class Tuner:
    """Cuts the signal out of a wider band. Samples that need no change pass as they are.

    `offset` is where the signal lies, in cycles per sample.
    """

    def __init__(
        self, antennas: int, samples_per_chip: float, rolloff: float, offset: float
    ) -> None:
        self.samples_per_chip = rate = radio_rate(samples_per_chip, rolloff, offset)
        self._offset, self._antennas = float(offset), antennas
        needed = rate != WORKING_RATE or offset
        self._resampler = (
            Resampler(antennas, rate, WORKING_RATE, rolloff, offset) if needed else None
        )
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        #: The latest samples as they came, or None if they pass unchanged.
        self.raw: Array | None = np.zeros((self._antennas, 0), "F") if self._resampler else None
        if self._resampler:
            self._resampler.reset()

    def output_for(self, samples: int) -> float:
        """Return the output that is still to come before the input sample so far from now."""
        waiting = self._resampler.waiting if self._resampler else 0
        return waiting + samples * WORKING_RATE / self.samples_per_chip

    def process(self, samples: Array) -> Array:
        """Take samples (antennas, n), and return those now ready."""
        if self._resampler is None or self.raw is None:
            return samples
        self.raw = np.concatenate([self.raw, samples[:, -_KEPT:]], axis=1)[:, -_KEPT:]
        return self._resampler.process(samples)

    def skip(self, count: int) -> tuple[Array, int]:
        """Pass over lost samples. Return the output up to them, and how much output they cost."""
        if self._resampler is None or not count:
            return np.zeros((self._antennas, 0), np.complex64), count
        return self._resampler.skip(count)

    def flush(self) -> Array:
        """Return the rest, at the end of the input."""
        return self._resampler.flush() if self._resampler else self.skip(0)[0]

    def as_received(self, removed: Interference) -> Interference:
        """Give the tones of the output their frequencies in the input."""
        scale = WORKING_RATE / self.samples_per_chip
        return replace(removed, tones=tuple(self._offset + scale * tone for tone in removed.tones))
