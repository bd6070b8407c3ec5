"""Root-raised-cosine pulses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array, as_streams
from .._util.compiler import kernel, load_kernels
from .._util.fir import add_filtered
from .._util.limits import MAX_CODE_LENGTH, MAX_SAMPLES_PER_CHIP, MAX_USERS, MIN_CODE_LENGTH
from .resampling import Resampler, radio_rate

#: Chips on each side of a pulse's peak. At roll-off 0.35 the rest is 55 dB down.
REACH = 12


@dataclass(frozen=True)
class Pulse:
    """The pulse on the air."""

    samples_per_chip: int = 2
    rolloff: float = 0.35

    def __post_init__(self) -> None:
        whole = checks.integer("samples_per_chip", self.samples_per_chip, 2, MAX_SAMPLES_PER_CHIP)
        object.__setattr__(self, "samples_per_chip", whole)
        checks.real("rolloff", self.rolloff, 0.1, 1)

    def spectrum(self, frequencies: Array) -> Array:
        """Return the amplitude response at frequencies in cycles per chip."""
        into_edge = (abs(frequencies) - (1 - self.rolloff) / 2) / self.rolloff
        return np.cos(np.pi / 2 * np.clip(into_edge, 0, 1))

    def taps(self) -> Array:
        """Return the pulse, of unit energy. Its peak is REACH chips in."""
        size, reach = 1024 * self.samples_per_chip, REACH * self.samples_per_chip
        pulse = np.fft.irfft(self.spectrum(np.fft.rfftfreq(size, 1 / self.samples_per_chip)))
        taps = pulse[np.arange(-reach, reach + 1)]
        return taps / np.linalg.norm(taps)

    def transmit_taps(self, length: int = 32, users: float = 1, backoff_db: float = 1) -> Array:
        """Return the pulse, scaled so that I and Q stay `backoff_db` under 1 whatever is sent.

        `users` is the sum of all users' amplitudes: their number, if they are equally strong.
        """
        length = checks.integer("length", length, MIN_CODE_LENGTH, MAX_CODE_LENGTH)
        largest_chip = checks.positive("users", users, 1e3 * MAX_USERS) / np.sqrt(2 * length)
        peak = 10 ** (-checks.real("backoff_db", backoff_db, 0, 100) / 20)
        taps, step = self.taps(), self.samples_per_chip
        largest_sum = max(abs(taps[phase::step]).sum() for phase in range(step))
        return taps * (peak / (largest_chip * largest_sum))


class PulseShaper:
    """Turns chips into a radio's samples, whose I and Q never reach full scale.

    Args:
        antennas: From 1 to 4.
        samples_per_chip: From 1.4 to 100. At a whole number up to 16 and no offset, each chip gives
            its samples at once. Otherwise they come some 2000 chips at a time, and `flush` gives
            the last.
        rolloff: That of the root-raised-cosine pulse, from 0.1 to 1.
        length: Chips per symbol, which sets the size of a chip.
        users: The sum of all users' amplitudes: their number, if they are equally strong.
        backoff_db: How far under full scale the highest possible peak lies.
        offset: Where to put the signal, in cycles per sample.
    """

    def __init__(
        self,
        antennas: int = 2,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        length: int = 32,
        users: float = 1,
        backoff_db: float = 1,
        offset: float = 0,
    ) -> None:
        self.antennas = checks.tx_antennas(antennas)
        self.samples_per_chip = radio_rate(samples_per_chip, rolloff)
        self._rolloff, self._length, self._backoff_db = rolloff, length, backoff_db
        #: Takes the samples on to the radio's rate and tuning, if they are not there already.
        self.resampler: Resampler | None = None
        self._users, self._offset, self._owed = users, 0.0, np.zeros((self.antennas, 0), "F")
        self.configure(users, offset)
        load_kernels(PulseShaper)
        self.reset()

    def configure(self, users: float | None = None, offset: float | None = None) -> None:
        """Change `users` or `offset` while streaming. The chips keep their timing."""
        users, offset = (
            self._users if users is None else users,
            self._offset if offset is None else offset,
        )
        rolloff, length, backoff_db = self._rolloff, self._length, self._backoff_db
        rate = radio_rate(self.samples_per_chip, rolloff, offset)
        if abs(offset) > (room := 0.5 - (1 + rolloff) / (2 * rate)) + 1e-9:
            raise ValueError(
                f"offset must keep the signal inside the band, within {room:.4g} cycles per "
                f"sample at this rate, got {offset:g}"
            )
        direct = isinstance(rate, int) and rate <= MAX_SAMPLES_PER_CHIP and not offset
        pulse = Pulse(int(rate) if direct else 2, rolloff)
        taps, step = pulse.transmit_taps(length, users, backoff_db), pulse.samples_per_chip
        if offset != self._offset or not (direct or self.resampler):
            self._owed = self.flush()
            self.resampler = (
                None if direct else Resampler(self.antennas, step, rate, rolloff, 0, offset)
            )
        self.pulse, self._users, self._offset = pulse, users, offset
        if not direct:
            # Peaks fall between our samples too, and a turning symbol puts all its size on I or Q.
            fine = Pulse(MAX_SAMPLES_PER_CHIP, rolloff).transmit_taps(length, users, backoff_db)
            taps *= fine.max() / taps.max() / (2**0.5 if offset else 1)
        self.taps = taps.astype(np.float32)
        #: The chips' gain once matched-filtered. Scale noise by it to keep an Eb/N0.
        self.gain = float(np.linalg.norm(self.taps)) * (rate / step) ** 0.5
        self._phases = np.pad(self.taps, (0, step - 1)).reshape(-1, step)[::-1].T.copy()

    def reset(self) -> None:
        """Start a new stream."""
        self._history: Array = np.zeros((self.antennas, 2 * REACH), np.complex64)
        self._owed = self._owed[:, :0]
        if self.resampler:
            self.resampler.reset()

    def flush(self) -> Array:
        """Return the samples still owed for the chips so far."""
        return self._after_owed(self.resampler.flush() if self.resampler else self._owed[:, :0])

    def process(self, chips: ArrayLike) -> Array:
        """Take `chips` (antennas, n), and return the samples now ready, REACH chips late."""
        new = as_streams("chips", chips, self.antennas)
        line = np.empty((self.antennas, 2 * REACH + new.shape[1]), np.complex64)
        with np.errstate(invalid="ignore", over="ignore"):
            line[:, : 2 * REACH], line[:, 2 * REACH :] = self._history, new
            samples, self._history = _interpolated(line, self._phases), line[:, -2 * REACH :]
        return self._after_owed(self.resampler.process(samples) if self.resampler else samples)

    def _after_owed(self, samples: Array) -> Array:
        """Put first what an earlier resampler still held."""
        owed, self._owed = self._owed, self._owed[:, :0]
        return np.concatenate([owed, samples], axis=1) if owed.size else samples


def _interpolated_in_numpy(line: Array, phases: Array) -> Array:
    samples = np.empty((len(line), line.shape[1] - 2 * REACH, len(phases)), np.complex64)
    for antenna, phase in np.ndindex(len(line), len(phases) * bool(samples.size)):
        samples[antenna, :, phase] = np.correlate(line[antenna], phases[phase])
    return samples.reshape(len(line), -1)


@kernel("c8[:, ::1], f4[:, ::1]", plain=_interpolated_in_numpy)
def _interpolated(line: Array, phases: Array) -> Array:
    """Filter each antenna's chips by each of the pulse's `phases`, and interleave the results."""
    count, step = line.shape[1] - 2 * REACH, len(phases)
    samples = np.empty((len(line), count * step), np.complex64)
    for antenna in range(len(line)):
        for phase in range(step):
            total, target = np.zeros(count, np.complex64), samples[antenna, phase:]
            add_filtered(line[antenna], phases[phase], total)
            for n in range(count):
                target[np.uintp(n * step)] = total[n]
    return samples
