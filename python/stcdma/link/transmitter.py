"""From packets to a radio's samples."""

from typing import Any

import numpy as np

from .._util import checks
from .._util.arrays import Array
from ..packets import Framer
from ..transmit.other_users import OtherUsers
from ..transmit.spreader import Spreader
from ..waveform.pulse import PulseShaper


class LinkTransmitter:
    """Spread and shape the symbols of a `framer`, into samples that never reach full scale.

    `other_users` adds that many users of equal power, with random codes and symbols. The other
    arguments are those of `PulseShaper`.

    >>> transmitter = LinkTransmitter(Framer(), other_users=3)
    >>> transmitter.framer.send(b"hello")
    >>> transmitter.generate(5000).shape
    (2, 5000)
    """

    def __init__(
        self,
        framer: Framer,
        codes: Any = None,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        other_users: int = 0,
        backoff_db: float = 1,
        offset: float = 0,
    ) -> None:
        self.framer, self._spreader = framer, Spreader(codes)
        self.antennas, length = self._spreader.tx_antennas, self._spreader.length
        users = checks.whole("other_users", other_users, 0)
        taken = OtherUsers.number_of(codes, users)
        self._others = (
            OtherUsers(users, 0, 0, "random", length, self.antennas, taken) if users else None
        )
        self._shaper = PulseShaper(
            self.antennas, samples_per_chip, rolloff, length, users + 1, backoff_db, offset
        )
        #: The samples that a symbol takes, to the nearest.
        self.symbol_samples = round(length * self._shaper.samples_per_chip)
        self.reset()

    def reset(self) -> None:
        """Start a new stream with the framer's next symbols."""
        self._ready: Array = np.zeros((self.antennas, 0), np.complex64)
        self._shaper.reset()

    def generate(self, count: int) -> Array:
        """Return the next `count` samples, shape (antennas, count)."""
        count = checks.whole("count", count, 0)
        while (missing := count - self._ready.shape[1]) > 0:
            pairs = -(-missing // (2 * self.symbol_samples))
            chips = self._spreader.process(self.framer.generate(2 * pairs))
            if self._others:
                chips += self._others.generate(chips.shape[1])
            new = self._shaper.process(chips)
            self._ready = np.concatenate([self._ready, new], axis=1) if self._ready.size else new
        samples, self._ready = self._ready[:, :count], self._ready[:, count:]
        return samples
