"""The chain's output: blocks and silence, kept in time with the samples."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, joined
from ..conditioning.front_end import BLOCK_SYMBOLS
from ..sync.detectors import Symbols, TrackerState
from ..sync.detectors.phase import turned_back
from ..sync.lock import Block
from ..sync.loops import PathWindow
from ..waveform.constellation import sinr_against

#: Blocks whose places are remembered: more than the longest packet has.
_MARKS = 320


class Synchronised(NamedTuple):
    """Aligned `chips` (rx_antennas, n), and `locks`: the index of each new lock's first chip."""

    chips: Array
    locks: list[int]


class Report(NamedTuple):
    """How a run of symbols was received.

    Attributes:
        symbols: How many there are.
        locked: Whether they look like the wanted user's.
        sinr_db: Their estimated SINR.
        carrier_offset: In cycles per chip.
        channel: The taps, shape (rx_antennas, tx, paths).
    """

    symbols: int
    locked: bool
    sinr_db: float
    carrier_offset: float
    channel: Array


class _Piece(NamedTuple):
    """The symbols of a block from `first` to `end`, or so many zeros if there is no block."""

    block: Block | None
    first: int
    end: int


class _Mark(NamedTuple):
    """Where a run of symbols was received from."""

    symbol: int
    start: float
    carrier: float
    channel: Array


def _count(pieces: list[_Piece]) -> int:
    return sum(end - first for _, first, end in pieces)


class Output:
    """What one call to the chain gave: the chips from symbol `first`, and the symbols now ready.

    `locks` has the stream's index of each new lock's first symbol. Symbols come up to a block after
    their chips.
    """

    def __init__(
        self,
        window: PathWindow,
        users: int,
        chips: list[_Piece],
        ready: list[_Piece],
        first: int,
        locks: list[int],
    ) -> None:
        self._window, self._chips, self._ready = window, chips, ready
        self._first, self.locks = first, locks
        symbols, done = Symbols.erased(_count(ready), users), 0
        for block, start, end in ready:
            span = slice(done, done := done + end - start)
            if block and block.symbols:
                symbols.soft[:, span], symbols.sinrs[:, span] = block.symbols.part(
                    slice(start, end)
                )
        #: The soft symbols and their SINRs, with a row for each user.
        self.soft, self.sinrs = window.model.space_time.fold(symbols.soft), symbols.sinrs

    def synchronised(self, with_chips: bool = True) -> Synchronised:
        """Return the aligned chips. Without them, it has a length and no rows."""
        model, margin, done = self._window.model, self._window.margin, 0
        chips = np.zeros((model.rx_antennas * with_chips, _count(self._chips) * model.length), "F")
        for block, start, end in self._chips if with_chips else ():
            span = slice(done, done := done + (end - start) * model.length)
            if block:
                whole = block.chips[:, margin:][:, : BLOCK_SYMBOLS * model.length]
                chips[:, span] = turned_back(whole, block.detection.phases)[
                    :, start * model.length : end * model.length
                ]
        return Synchronised(chips, [(index - self._first) * model.length for index in self.locks])

    def reports(self) -> list[Report]:
        """Return how the symbols were received, in order and a block or less at a time."""
        window, reports = self._window, []
        for block, start, end in self._ready:
            if block:
                found = block.detection
                seen = found.state is not TrackerState.COASTING
                state = seen, found.sinr_db, block.carrier, window.taps(found.channel)
            reports.append(
                Report(end - start, *(state if block else (False, -10, 0, window.taps())))
            )
        return reports


class Outlet:
    """Gives one symbol for every N chips of the stream, in whole code blocks.

    Blocks wait in it until they are released, so that a new lock can take the place of doubtful
    ones. Positions count samples from the start of the stream.
    """

    def __init__(self, window: PathWindow, users: int, samples_per_chip: int) -> None:
        self._window, self._users, self._slots = window, users, window.model.space_time.slots
        #: The samples in one symbol.
        self._span = window.model.length * samples_per_chip
        #: The position that the released symbols have reached, and how many they are.
        self.position, self.symbols = 0.0, 0
        self._waiting: list[Block] = []
        #: Symbols of the newest lock that had been given out before it was made.
        self._repeated = 0
        #: What has been released since the last delivery, and what still lacked symbols then.
        self._pieces: list[_Piece] = []
        self._late: list[_Piece] = []
        self._locks: list[int] = []
        self._delivered = 0
        self._marks: deque[_Mark] = deque(maxlen=_MARKS)

    def add(self, block: Block) -> None:
        """Take a lock's next block."""
        self._waiting.append(block)

    def release(self, position: float = math.inf) -> None:
        """Give out the blocks that end by a position."""
        while self._waiting and self._waiting[0].end <= position:
            self._give(self._waiting.pop(0), BLOCK_SYMBOLS)

    def sinr_on(self, position: float, known: Array, user: int) -> float:
        """Return the SINR that the waiting blocks have on a user's `known` symbols there."""
        rows = [block.symbols.soft[user] for block in self._waiting if block.symbols]
        if not rows:
            return 0.0
        soft, first = joined(rows), round((position - self._waiting[0].start) / self._span)
        # What has gone out already is left out. The window of paths may open a symbol early.
        tries = [(soft[max(n, 0) :], known[max(-n, 0) :]) for n in range(first - 1, first + 2)]
        whole = [(got, sent) for got, sent in tries if len(got) >= len(sent) >= len(known) // 2]
        return max((sinr_against(got[: len(sent)], sent) for got, sent in whole), default=0.0)

    def place(self, symbol: int) -> tuple[float, float]:
        """Return a recent symbol's position on its strongest path, and the carrier there."""
        mark = next((m for m in reversed(self._marks) if m.symbol <= symbol), None)
        if mark is None:
            return symbol * self._span, 0.0
        model = self._window.model
        delay = int((abs(model.taps(mark.channel)) ** 2).sum(axis=(0, 1)).argmax())
        return mark.start + (symbol - mark.symbol + delay / model.length) * self._span, mark.carrier

    def fill(self, position: float) -> None:
        """Give out what waits before a position, and then zeros. What waits after it is dropped."""
        for block in self._waiting:
            count = int(
                BLOCK_SYMBOLS * min((position - block.start) / (block.end - block.start), 1)
            )
            self._give(block, count - count % self._slots)
        self._waiting, self._repeated = [], 0
        if (count := self._symbols_to(position)) > 0:
            self._pieces.append(_Piece(None, 0, count))
            self.position, self.symbols = self.position + count * self._span, self.symbols + count

    def begin_lock(self, position: float) -> None:
        """Go on with a new lock, whose first block starts here."""
        self.fill(position)
        self._repeated = max(-self._symbols_to(position), 0)
        self._locks.append(self.symbols)

    def deliver(self) -> Output:
        """Return what has been given out since the last call."""
        locks = [index for index in self._locks if index < self.symbols]
        ready, self._late = self._late + self._pieces, []
        if ready and (newest := ready[-1].block) and newest.symbols is None:
            self._late.append(ready.pop())
        output = Output(self._window, self._users, self._pieces, ready, self._delivered, locks)
        self._pieces, self._locks, self._delivered = [], self._locks[len(locks) :], self.symbols
        return output

    def _symbols_to(self, position: float) -> int:
        return round((position - self.position) / (self._span * self._slots)) * self._slots

    def _give(self, block: Block, end: int) -> None:
        first = min(self._repeated, max(end, 0))
        self._repeated -= first
        if first < end:
            self._pieces.append(_Piece(block, first, end))
            start = block.start + first * self._span
            self._marks.append(_Mark(self.symbols, start, block.carrier, block.detection.channel))
            self.position += (block.end - block.start) * (end - first) / BLOCK_SYMBOLS
            self.symbols += end - first
