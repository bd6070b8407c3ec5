"""The transmitter of one user, as a stream."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array, as_symbols
from ..codes import as_codes
from ..codes.book import check_like
from ..waveform.alamouti import spread_users
from ..waveform.differential import DifferentialEncoder


class Spreader:
    """Alamouti-codes and spreads symbols that arrive in pieces of any size.

    Args:
        codes: The user's spreading codes, shape (tx_antennas, N), as +1/-1 or 0/1. None means
            `code_book()`.
        differential: Send each symbol as a step in phase, so that a blind receiver's phase
            ambiguity does no harm. The receiver must be told the same.

    >>> spreader = Spreader()
    >>> spreader.process([1, 1j, -1]).shape  # the third symbol waits for its partner
    (2, 64)
    """

    def __init__(self, codes: Any = None, differential: bool = False) -> None:
        self._codes = as_codes(codes)
        self._differential = checks.flag("differential", differential)
        self.tx_antennas, self.length = self._codes.shape
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._waiting: Array = np.zeros(0, np.complex64)
        self._encoder = DifferentialEncoder(self.tx_antennas)

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape."""
        check_like(codes, self._codes.shape)
        self._codes = as_codes(codes)

    def process(self, symbols: ArrayLike) -> Array:
        """Take `symbols` (n,), and return the chips (tx_antennas, m) of each pair now complete."""
        waiting = np.concatenate([self._waiting, as_symbols(symbols)])
        ready, self._waiting = np.split(waiting, [len(waiting) - len(waiting) % self.tx_antennas])
        if self._differential:
            ready = self._encoder.process(ready)
        with np.errstate(invalid="ignore"):
            return spread_users(ready[None], self._codes[None])
