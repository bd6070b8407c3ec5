"""The synchroniser's output, gathered between calls."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from ..waveform.alamouti import fold
from ..waveform.model import SignalModel
from .detectors import Symbols


class Synchronised(NamedTuple):
    """Aligned `chips` (rx_antennas, n), and `locks`: the index of each new lock's first chip."""

    chips: Array
    locks: list[int]


class Outlet:
    """Keeps the aligned chips and the soft symbols in step, one symbol for every N chips."""

    def __init__(self, model: SignalModel, samples_per_chip: int) -> None:
        self._model, self._samples_per_chip = model, samples_per_chip
        #: Chips of silence not yet given out, as they make no whole pair.
        self.owed = 0.0
        #: Symbols whose chips have been given.
        self._symbols_due = 0
        self._chips: list[Array] = []
        self._symbols: list[Symbols] = []
        self._locks: list[int] = []

    def add_chips(self, chips: Array) -> None:
        """Add whole pairs of chips."""
        self._chips.append(chips)
        self._symbols_due += chips.shape[1] // self._model.length

    def add_symbols(self, symbols: Symbols) -> None:
        """Add folded symbols. Those past the last chips came from padding, and are left out."""
        due = self._symbols_due
        self._symbols.append(Symbols(symbols.soft[:due], symbols.sinrs[:due]))
        self._symbols_due -= min(len(symbols.soft), due)

    def add_silence(self, samples: float) -> None:
        """Add zeros in place of so many samples."""
        model = self._model
        period = model.length * model.tx_antennas
        self.owed += samples / self._samples_per_chip
        count = max(round(self.owed / period), 0) * period
        self.owed -= count
        self.add_chips(np.zeros((model.rx_antennas, count), np.complex64))
        self.add_symbols(Symbols.erased(count // model.length))

    def mark_lock(self) -> None:
        """Take note that the next chip is the first of a new lock."""
        self._locks.append(sum(piece.shape[1] for piece in self._chips))

    def deliver(self, antennas: int, users: int) -> tuple[Synchronised, Array, Array]:
        """Return so many antennas' chips since the last call, and users' symbols and SINRs.

        The symbols are unfolded, with a row for each user.
        """
        pieces = [np.zeros((antennas, 0), np.complex64), *(p[:antennas] for p in self._chips)]
        chips = Synchronised(np.concatenate(pieces, axis=1), self._locks)
        shape, first = (users, sum(len(part.soft) for part in self._symbols)), 0
        symbols, sinrs = np.empty(shape, np.complex64), np.empty(shape)
        for part in self._symbols:
            span = slice(first, first := first + len(part.soft))
            symbols[:, span], sinrs[:, span] = part.soft.T, part.sinrs.T
        self._chips, self._symbols, self._locks = [], [], []
        return chips, fold(symbols, self._model.tx_antennas), sinrs
