"""A running BER that finds the delay and the phase ambiguity by itself."""

from collections import deque
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array, as_symbols
from ..waveform.constellation import constellation

#: Symbols judged at a time. It holds whole blocks of a space-time code.
BLOCK = 256
#: The ways in which an ambiguity can turn four symbols in a row: with the first, or against it.
_WAYS = np.array([(1, *rest) for rest in product((1, -1), repeat=3)])
#: A block may be misaligned if this share of the bits that the least turn spoils is wrong.
_SUSPECT = 0.6
#: An alignment is taken under this share. For QPSK, chance does that once in 10^20 tries.
_ACCEPT = 0.56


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
        modulation: "qpsk", "bpsk" or "8psk", with Gray coding.
    """

    def __init__(
        self, max_delay: int = 512, skip: int = 0, window: int = 10000, modulation: str = "qpsk"
    ) -> None:
        self._points = constellation(modulation)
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
        self._turn: Array = np.ones(4)
        #: Symbols by which the received stream lags; None until settled.
        self.delay: int | None = None
        self.clear()

    def set_modulation(self, modulation: str) -> None:
        """Change `modulation`. The counts start again."""
        if (points := constellation(modulation)) is not self._points:
            self._points = points
            self.clear()

    @property
    def _bits(self) -> int:
        """Those in a block."""
        return BLOCK * self._points.bits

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
        return sum(self._recent) / (self._bits * len(self._recent)) if self._recent else 0.5

    def process(self, sent: ArrayLike, received: ArrayLike) -> Array:
        """Take `sent` and `received` symbols, and return `recent_ber` after each whole block."""
        self._sent = np.concatenate([self._sent, self._points.decide(as_symbols(sent))])
        self._received = np.concatenate([self._received, self._points.decide(as_symbols(received))])
        rates = []
        while min(len(self._sent), len(self._received)) >= self._max_delay + BLOCK:
            self._judge()
            self._sent, self._received = self._sent[BLOCK:], self._received[BLOCK:]
            self._seen += BLOCK
            rates.append(self.recent_ber)
        return np.array(rates, np.float32)

    def _judge(self) -> None:
        # The least turn spoils one bit of each symbol, and a wrong delay half of all the bits.
        slips, guessed, spoilt = self.slips, self._bits // 2, min(BLOCK, self._bits // 2)
        errors = guessed if self.delay is None else self._errors(self.delay, self._turn)
        if errors > _SUSPECT * spoilt:
            fewest, delay, turn = self._search()
            if fewest < _ACCEPT * spoilt:
                self.slips += self.delay is not None and self._seen >= self._skip
                errors, self.delay, self._turn = fewest, delay, turn
        if self._seen >= self._skip:
            self._overall_errors += errors if self.slips == slips else guessed
            self._overall_bits += self._bits
        if self.delay is not None and self._seen >= self._skip:
            self.errors += errors
            self.bits += self._bits
            self._recent.append(errors)

    def _aligned(self, delay: int) -> tuple[Array, Array]:
        """Return a block of each stream; the one that is early is taken from its past."""
        sent = self._sent[self._max_delay - max(delay, 0) :]
        received = self._received[self._max_delay - max(-delay, 0) :]
        return sent[:BLOCK], received[:BLOCK]

    def _errors(self, delay: int, turn: Array) -> int:
        sent, received = self._aligned(delay)
        wrong = self._points.bit_errors((received.reshape(-1, 4) * turn).ravel(), sent)
        return int(wrong.sum())

    def _search(self) -> tuple[int, int, Array]:
        """Return the errors, delay and turn of the best alignment."""
        end = self._max_delay + BLOCK

        def fit(early: Array, late: Array) -> Array:
            """Match at each lag from 0, with each of four symbols in a row free in phase."""
            parts = late[self._max_delay : end] * (np.arange(BLOCK) % 4 == np.c_[:4])
            return np.sum([abs(np.correlate(early[:end], part)) for part in parts], axis=0)[::-1]

        lags, leads = fit(self._sent, self._received), fit(self._received, self._sent)
        delay = int(lags.argmax()) if lags.max() >= leads.max() else -int(leads.argmax())
        if not np.all(self._aligned(delay)):
            return self._bits, delay, self._turn  # part of the block lies before the stream began
        sent, received = self._aligned(delay)
        turns = (self._points.turns[:, None, None] ** _WAYS).reshape(-1, 4)
        turn = turns[np.argmax((turns @ (received * sent.conj()).reshape(-1, 4).sum(axis=0)).real)]
        return self._errors(delay, turn), delay, turn
