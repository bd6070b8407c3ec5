"""Moving the signal between a radio's sample rate and tuning, and our own."""

import math
from fractions import Fraction

import numpy as np
from scipy import fft

from .._util import checks
from .._util.arrays import Array, phasors
from .._util.limits import MAX_RADIO_RATE, MIN_RADIO_RATE

#: How far the filter holds down what lies outside the signal's band, in dB.
_REJECTION_DB = 80
#: The width of its edge in cycles per chip: where there is room, and at the least.
_WIDEST_EDGE, _NARROWEST_EDGE = 0.15, 0.05
#: The ratio of rates is the simplest fraction within this of it whose terms are under the second
#: figure. The clock loop takes up what is left, which is 8 ppm at worst.
_RATE_ERROR, _LARGEST_TERM = 1e-6, 1 << 16
#: Chips that one transform adds to the output: 2 ms at 1 Mchip/s.
_HOP_CHIPS = 2048


def radio_rate(samples_per_chip: float, rolloff: float, offset: float = 0) -> float:
    """Check a radio's rate and tuning, and return the rate: as an int if it is a whole number."""
    rate = checks.real("samples_per_chip", samples_per_chip, MIN_RADIO_RATE, MAX_RADIO_RATE)
    width = 1 + checks.real("rolloff", rolloff, 0.1, 1)
    checks.real("offset, in cycles per sample,", offset, -0.5, 0.5)
    if rate < width - 1e-9:
        raise ValueError(f"samples_per_chip must be at least 1 + rolloff ({width:g}), got {rate:g}")
    return round(rate) if abs(rate - round(rate)) < 1e-9 else rate


class Resampler:
    """Filters a stream to the signal's band, and changes its rate and tuning with no delay.

    Rates are in samples per chip. The signal lies at `offset_in` in the input and at `offset_out`
    in the output, each in cycles per sample. SciPy's Fourier resampler works on overlapping frames,
    so the output is that of a linear filter, and comes a frame at a time.
    """

    def __init__(
        self,
        antennas: int,
        rate_in: float,
        rate_out: float,
        rolloff: float,
        offset_in: float = 0,
        offset_out: float = 0,
    ) -> None:
        from scipy import signal  # It would cost every other use 0.3 s and 30 MB.

        self._resample, self._antennas = signal.resample, antennas
        #: Output samples for each input sample.
        self.ratio = _simple_fraction(rate_out / rate_in)
        room, band = min(rate_in, rate_out) / 2, (1 + rolloff) / 2
        edge = min(max(room - band, _NARROWEST_EDGE), _WIDEST_EDGE)
        count, beta = signal.kaiserord(_REJECTION_DB, 2 * edge / rate_in)
        cutoff = min(band + edge, room) - edge / 2
        taps = signal.firwin(count | 1, cutoff, window=("kaiser", beta), fs=rate_in)
        # A frame and its margins must each make a whole number of output samples.
        unit = self.ratio.denominator
        margin = math.ceil(len(taps) / 2 / unit)
        units = fft.next_fast_len(math.ceil(_HOP_CHIPS * rate_in / unit) + 2 * margin)
        self._size, self._margin, self._hop = (
            n * unit for n in (units, margin, units - 2 * margin)
        )
        centred = np.roll(np.pad(taps, (0, self._size - len(taps))), -(len(taps) // 2))
        self._response = fft.fft(centred).real.astype(np.float32)
        self._down = phasors(-offset_in * np.arange(-self._margin, self._size - self._margin))
        self._up = phasors(offset_out * np.arange(int(self._hop * self.ratio)))
        self._turns = (offset_out * len(self._up) - offset_in * self._hop) % 1
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._frame: Array = np.zeros((self._antennas, self._size), np.complex64)
        #: Samples that have come in and gone out, those in gaps too.
        self._taken = self._given = 0
        self._frames, self._filled = 0, self._margin

    @property
    def waiting(self) -> int:
        """The output samples that are owed for the input so far."""
        return math.ceil(self._taken * self.ratio) - self._given

    def process(self, samples: Array) -> Array:
        """Take samples (antennas, n), and return those now ready. Bad samples count as 0."""
        if samples.size and not np.can_cast(samples.dtype, self._frame.dtype):
            self._frame = self._frame.astype(np.complex128)
        pieces = [self._frame[:, :0]]
        while samples.shape[1]:
            count = min(self._size - self._filled, samples.shape[1])
            self._frame[:, self._filled : self._filled + count] = samples[:, :count]
            samples, self._filled = samples[:, count:], self._filled + count
            self._taken += count
            if self._filled == self._size:
                pieces.append(self._next_frame())
        return np.concatenate(pieces, axis=1)

    def skip(self, count: int) -> tuple[Array, int]:
        """Pass over lost samples. Return the output up to them, and how much output they cost."""
        pieces = [self._frame[:, :0]]
        while self.waiting:
            self._frame[:, self._filled :] = 0
            pieces.append(self._next_frame())
        self._taken += count
        lost, self._given = self.waiting, self._given + self.waiting
        self._frames, self._filled = divmod(self._taken, self._hop)
        self._filled += self._margin
        self._frame[:] = 0
        return np.concatenate(pieces, axis=1), lost

    def flush(self) -> Array:
        """Return the rest, at the end of the input. Samples after this start a new stream."""
        last = self.skip(0)[0]
        self.reset()
        return last

    def _next_frame(self) -> Array:
        frame, first = self._frame, int(self._margin * self.ratio)
        with np.errstate(all="ignore"):
            if not np.isfinite(frame.sum()):
                frame[~np.isfinite(frame)] = 0
            size = int(self._size * self.ratio)
            output = self._resample(frame * self._down, size, axis=1, window=self._response)
            turn = np.complex64(np.exp(2j * np.pi * (self._turns * self._frames % 1)))
            output = output[:, first : first + len(self._up)] * (self._up * turn)
        output = output[:, self._given - self._frames * len(self._up) :][:, : self.waiting]
        frame[:, : 2 * self._margin] = frame[:, self._hop :].copy()
        self._frames, self._filled = self._frames + 1, self._filled - self._hop
        self._given += output.shape[1]
        return output


def _simple_fraction(value: float) -> Fraction:
    largest = int(_LARGEST_TERM / max(value, 1))
    for limit in (*(1 << n for n in range(largest.bit_length() - 1)), largest):
        fraction = Fraction(value).limit_denominator(limit)
        if abs(fraction / value - 1) < _RATE_ERROR:
            break
    return fraction
