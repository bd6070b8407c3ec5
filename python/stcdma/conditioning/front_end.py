"""From aligned chips in pieces of any size to blocks that an adaptive algorithm can trust.

Every receiver and the channel estimator sit behind this one front end. It makes their output
independent of how the input was cut and of its scale, and it keeps bad samples away from them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Array, as_streams
from ..waveform.model import SignalModel
from .level import LevelGuard

#: An algorithm may look one block ahead and still hold back fewer than 256 symbols.
BLOCK_SYMBOLS = 120


class Block(NamedTuple):
    """Consecutive symbols."""

    #: Shape (symbols, rx_antennas, dimension), complex64, of power near 1; zeros in silence.
    observations: Array
    #: The level has jumped, so whatever was learnt from earlier blocks is void.
    fresh: bool
    silent: bool
    #: How many chips had come in when the block was complete.
    end: int


class FrontEnd:
    """Collect chips into blocks of BLOCK_SYMBOLS observations."""

    def __init__(self, model: SignalModel) -> None:
        #: May be replaced by one of the same code length, paths and receive antennas.
        self.model = model
        self._step = BLOCK_SYMBOLS * model.length
        self._chips: Array = np.zeros(
            (model.rx_antennas, self._step + model.paths - 1), np.complex64
        )
        self._guard = LevelGuard()
        self._filled = 0
        self.chips_in = 0

    @property
    def symbols_waiting(self) -> int:
        """Whole symbol periods received since the last block."""
        return self._filled // self.model.length

    def process(self, chips: ArrayLike) -> Iterator[Block]:
        """Yield the blocks that these chips complete."""
        chips = as_streams("chips", chips, self.model.rx_antennas)
        if chips.size and not np.can_cast(chips.dtype, self._chips.dtype):
            # Double precision is kept until the level is known: it may not fit in single.
            self._chips = self._chips.astype(np.complex128)
        size, start = self._chips.shape[1], 0
        while start < chips.shape[1]:
            count = min(size - self._filled, chips.shape[1] - start)
            self._chips[:, self._filled : self._filled + count] = chips[:, start : start + count]
            self._filled += count
            self.chips_in += count
            start += count
            if self._filled == size:
                block = self._block(self._chips)
                self._filled -= self._step
                self._chips[:, : self._filled] = self._chips[:, self._step :]
                yield block

    def last_block(self) -> Block:
        """Return the waiting symbols, padded with zeros to whole blocks of the code."""
        model = self.model
        symbols = self.symbols_waiting + -self.symbols_waiting % model.space_time.slots
        self._chips[:, self._filled :] = 0
        return self._block(self._chips[:, : symbols * model.length + model.paths - 1])

    def _block(self, chips: Array) -> Block:
        scaled, fresh, silent = self._guard.process(chips)
        return Block(self.model.observe(scaled), fresh, silent, self.chips_in)
