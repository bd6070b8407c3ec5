"""The transmitter of one user, as a stream."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array, as_symbols
from .._util.limits import MAX_TX_ANTENNAS
from ..waveform.alamouti import spread_users
from ..waveform.differential import DifferentialEncoder
from ..waveform.waveform import Waveform


class Spreader:
    """Space-time codes and spreads symbols that arrive in pieces of any size.

    Args:
        codes: The user's spreading codes, shape (tx_antennas, N), as +1/-1 or 0/1. None means
            `code_book()`.
        differential: Send each symbol as a step in phase, so that a blind receiver's phase
            ambiguity does no harm. The receiver must be told the same.
        ports: Above 0, the output has so many rows, with zeros past the antennas in use. Their
            number may then change with `set_codes`.

    >>> spreader = Spreader()
    >>> spreader.process([1, 1j, -1]).shape  # the third symbol waits for its partner
    (2, 64)
    """

    def __init__(self, codes: Any = None, differential: bool = False, ports: int = 0) -> None:
        self._waveform = Waveform.of(codes)
        self._differential = checks.flag("differential", differential)
        self.tx_antennas, self.length = self._waveform.codes.shape
        self._spare = checks.integer("ports", ports, 0, MAX_TX_ANTENNAS) > 0
        #: The rows of the output.
        self.ports = int(ports) or self.tx_antennas
        checks.integer("the rows of codes", self.tx_antennas, 1, self.ports, "the ports")
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._waiting: Array = np.zeros(0, np.complex64)
        self._encoder = DifferentialEncoder(self.tx_antennas, self._waveform.space_time)

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape but for what `ports` allows."""
        new = Waveform.of(codes)
        antennas, length = new.codes.shape
        if self._spare and length == self.length and self.tx_antennas != antennas <= self.ports:
            self._waveform, self.tx_antennas = new, antennas
            self._encoder = DifferentialEncoder(antennas, new.space_time)
        else:
            self._waveform = self._waveform.with_codes(codes)

    def process(self, symbols: ArrayLike) -> Array:
        """Take `symbols` (n,), and return the chips (ports, m) of each block now complete."""
        waiting, code = (
            np.concatenate([self._waiting, as_symbols(symbols)]),
            self._waveform.space_time,
        )
        # Whichever code comes next must begin on one of its own blocks.
        size = max(code.slots, MAX_TX_ANTENNAS * self._spare)
        ready, self._waiting = np.split(waiting, [len(waiting) - len(waiting) % size])
        if self._differential:
            ready = self._encoder.process(ready)
        with np.errstate(invalid="ignore"):
            chips = spread_users(ready[None], self._waveform.codes[None], code)
        return np.pad(chips, [(0, self.ports - len(chips)), (0, 0)]) if self._spare else chips
