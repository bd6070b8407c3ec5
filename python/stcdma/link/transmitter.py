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
    """A whole transmitter: from packets to a radio's samples, which never reach full scale.

    Args:
        framer: A `Framer` with the same codes. Give it the packets to send.
        codes: The user's spreading codes, shape (tx_antennas, N), as +1/-1 or 0/1. None means
            `code_book()`.
        samples_per_chip: The sample rate over the chip rate, from 1.4 to 100, whole or not.
        rolloff: That of the root-raised-cosine pulse, from 0.1 to 1.
        other_users: Adds so many users of equal power, with random codes and symbols.
        backoff_db: How far under full scale the highest possible peak lies.
        offset: Where to put the signal, in cycles per sample.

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
        self._shaper = PulseShaper(
            self.antennas, samples_per_chip, rolloff, length, 1, backoff_db, offset
        )
        self._codes = codes
        self._others: OtherUsers | None = None
        self._taken = -1
        self.set_other_users(other_users)
        #: The samples that a symbol takes, to the nearest.
        self.symbol_samples = round(length * self._shaper.samples_per_chip)
        self.reset()

    def reset(self) -> None:
        """Start a new stream with the framer's next symbols."""
        self._ready: Array = np.zeros((self.antennas, 0), np.complex64)
        self._shaper.reset()

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape. A packet on its way is lost."""
        self._spreader.set_codes(codes)
        self.framer.set_codes(codes)
        self._codes = codes
        self.set_other_users(self._others.users if self._others else 0)

    def set_other_users(self, other_users: int) -> None:
        """Change `other_users`. The level of each user follows, so that the sum still fits."""
        users = checks.integer("other_users", other_users, 0)
        taken, length = OtherUsers.number_of(self._codes, users), self._spreader.length
        if (users, taken) != (self._others.users if self._others else 0, self._taken):
            self._others = (
                OtherUsers(users, 0, 0, "random", length, self.antennas, taken) if users else None
            )
            self._taken = taken
            self._shaper.configure(users=users + 1)

    def set_offset(self, offset: float) -> None:
        """Change `offset`, in cycles per sample."""
        self._shaper.configure(offset=offset)

    def generate(self, count: int) -> Array:
        """Return the next `count` samples, shape (antennas, count)."""
        count = checks.integer("count", count, 0)
        while (missing := count - self._ready.shape[1]) > 0:
            pairs = -(-missing // (2 * self.symbol_samples))
            chips = self._spreader.process(self.framer.generate(2 * pairs))
            if self._others:
                chips += self._others.generate(chips.shape[1])
            new = self._shaper.process(chips)
            self._ready = np.concatenate([self._ready, new], axis=1) if self._ready.size else new
        samples, self._ready = self._ready[:, :count], self._ready[:, count:]
        return samples
