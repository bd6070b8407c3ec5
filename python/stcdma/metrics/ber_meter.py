"""A running BER that finds the delay and the quarter turn by itself."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array, as_symbols
from ..waveform import qpsk
from ..waveform.alamouti import AMBIGUITIES

#: Symbols judged at a time. Even, so that a block holds whole pairs.
BLOCK = 256
#: A block with a BER above this may be misaligned, and a search begins.
_SUSPECT = 0.3
#: An alignment is taken if its BER is under this. Chance does that once in 10^20 tries.
_ACCEPT = 0.28


class BerMeter:
    """Counts bit errors on a stream, finding the delay and the phase ambiguity by itself.

    Counting begins once the streams are aligned. From then on every block of 256 symbols counts,
    however bad. If a new alignment fits, the meter moves to it and counts a slip.

    So `ber` describes the receiver while it works, and says nothing of how long alignment took or
    of what slips cost. `overall_ber` covers every symbol after `skip`, as a user of the bits would.
    Every rate is 0.5 until something has been counted.

    Args:
        max_delay: The most symbols by which the received stream may lag or lead.
        skip: Symbols to leave out at the start, while the receiver converges.
        window: The latest symbols that `recent_ber` covers.
    """

    def __init__(self, max_delay: int = 512, skip: int = 0, window: int = 10000) -> None:
        self._max_delay = checks.integer("max_delay", max_delay, 0, 1 << 16)
        self._skip = checks.integer("skip", skip, 0)
        self._window = -(-checks.integer("window", window, 1, 1 << 28) // BLOCK)
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        # Both hold max_delay symbols of the past, then the symbols not yet judged.
        self._sent: Array = np.zeros(self._max_delay, np.complex64)
        self._received: Array = np.zeros(self._max_delay, np.complex64)
        self._seen = 0
        self._turn = AMBIGUITIES[0]
        #: Symbols by which the received stream lags; None until settled.
        self.delay: int | None = None
        self.clear()

    def clear(self) -> None:
        """Zero the counts and keep the alignment."""
        self.errors = self.bits = self.slips = 0
        self._overall_errors = self._overall_bits = 0
        self._recent: deque[int] = deque(maxlen=self._window)

    @property
    def ber(self) -> float:
        """The BER over everything counted."""
        return self.errors / self.bits if self.bits else 0.5

    @property
    def overall_ber(self) -> float:
        """The BER over all blocks after `skip`. One not aligned, or with a slip, is a guess."""
        return self._overall_errors / self._overall_bits if self._overall_bits else 0.5

    @property
    def recent_ber(self) -> float:
        """The BER over the last `window` symbols counted."""
        return sum(self._recent) / (2 * BLOCK * len(self._recent)) if self._recent else 0.5

    def process(self, sent: ArrayLike, received: ArrayLike) -> Array:
        """Take `sent` and `received` symbols, and return `recent_ber` after each whole block."""
        self._sent = np.concatenate([self._sent, _hard(sent)])
        self._received = np.concatenate([self._received, _hard(received)])
        rates = []
        while min(len(self._sent), len(self._received)) >= self._max_delay + BLOCK:
            self._judge()
            self._sent, self._received = self._sent[BLOCK:], self._received[BLOCK:]
            self._seen += BLOCK
            rates.append(self.recent_ber)
        return np.array(rates, np.float32)

    def _judge(self) -> None:
        errors = BLOCK if self.delay is None else self._errors(self.delay, self._turn)
        slips = self.slips
        if errors > _SUSPECT * 2 * BLOCK:
            fewest, delay, turn = self._search()
            if fewest < _ACCEPT * 2 * BLOCK:
                self.slips += self.delay is not None and self._seen >= self._skip
                errors, self.delay, self._turn = fewest, delay, turn
        if self._seen >= self._skip:
            self._overall_errors += errors if self.slips == slips else BLOCK
            self._overall_bits += 2 * BLOCK
        if self.delay is not None and self._seen >= self._skip:
            self.errors += errors
            self.bits += 2 * BLOCK
            self._recent.append(errors)

    def _aligned(self, delay: int) -> tuple[Array, Array]:
        """Return a block of each stream; the one that is early is taken from its past."""
        sent = self._sent[self._max_delay - max(delay, 0) :]
        received = self._received[self._max_delay - max(-delay, 0) :]
        return sent[:BLOCK], received[:BLOCK]

    def _errors(self, delay: int, turn: Array) -> int:
        sent, received = self._aligned(delay)
        wrong = qpsk.bit_errors((received.reshape(-1, 2) * turn).ravel(), sent)
        return int(wrong.sum())

    def _search(self) -> tuple[int, int, Array]:
        """Return the errors, delay and turn of the best alignment."""
        end = self._max_delay + BLOCK

        def fit(early: Array, late: Array) -> Array:
            """Match at each lag from 0, with each half of the pairs free in phase."""
            halves = late[self._max_delay : end] * (np.arange(BLOCK) % 2 == [[0], [1]])
            return np.sum([abs(np.correlate(early[:end], half)) for half in halves], axis=0)[::-1]

        lags, leads = fit(self._sent, self._received), fit(self._received, self._sent)
        delay = int(lags.argmax()) if lags.max() >= leads.max() else -int(leads.argmax())
        if not np.all(self._aligned(delay)):
            return BLOCK, delay, self._turn  # part of the block lies before the stream began
        errors = [self._errors(delay, turn) for turn in AMBIGUITIES]
        return min(errors), delay, AMBIGUITIES[np.argmin(errors)]


def _hard(symbols: ArrayLike) -> Array:
    return qpsk.decide(as_symbols(symbols))
