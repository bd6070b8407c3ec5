"""Other people's signals: noise bursts like Wi-Fi's, and a tone."""

import numpy as np

from .._util.arrays import Array, phasors


class Bursts:
    """Gaussian bursts at random times. Each comes from a new direction, or is diffuse."""

    def __init__(self, antennas: int, seed: int) -> None:
        self._antennas = antennas
        self._timing, self._noise = (np.random.default_rng([seed, n]) for n in (7, 8))
        #: Samples of silence before the next burst, in units of their mean, and its samples left.
        self._wait, self._waited, self._left = self._timing.exponential(), 0, 0
        self._turns = np.ones(antennas)

    def add(self, samples: Array, rms: float, length: int, duty: float, diffuse: bool) -> None:
        """Add bursts of `length` samples, for a share `duty` of the time, in place."""
        start, count = 0, samples.shape[1]
        while start < count:
            if not self._left:
                silence = max(round(self._wait * length * (1 - duty) / duty) - self._waited, 0)
                self._waited += min(silence, count - start)
                if (start := start + silence) >= count:
                    return
                self._wait, self._waited, self._left = self._timing.exponential(), 0, length
                self._turns = self._timing.random(self._antennas)
            size = min(self._left, count - start)
            parts = self._noise.standard_normal((size, self._antennas if diffuse else 1, 2))
            _add_turned(samples[:, start : start + size], parts.T * (rms / 2**0.5), self._turns)
            start, self._left = start + size, self._left - size


def add_tone(samples: Array, rms: float, cycles: Array, seed: int) -> None:
    """Add a tone whose phase at each sample is `cycles`, from a direction that `seed` settles."""
    tone, turns = rms * phasors(cycles), np.random.default_rng([seed, 9]).random(len(samples))
    _add_turned(samples, np.array([tone.real, tone.imag]), turns)


def _add_turned(samples: Array, parts: Array, turns: Array) -> None:
    # In real arithmetic, whose rounding does not depend on where a sample lies in the array.
    (real, imag), turn = parts, phasors(turns)[:, None]
    samples.real += real * turn.real - imag * turn.imag
    samples.imag += real * turn.imag + imag * turn.real
