"""The synchroniser's store of recent samples, cleaned."""

from collections.abc import Iterator

import numpy as np

from .._util.compiler import kernel
from ..arrays import Array
from ..level import LevelGuard

#: Chunks over which DC is averaged. A shorter notch would take more of the signal with it.
_DC_MEMORY = 24


@kernel("c8[:, ::1], c8[::1], f8")
def _remove_dc(chunk: Array, dc: Array, weight: float) -> None:
    """Move each antenna's `dc` towards the chunk's mean, and subtract it."""
    for antenna in range(len(chunk)):
        row = chunk[antenna]
        dc[antenna] += (row.sum() / len(row) - dc[antenna]) * weight
        row -= dc[antenna]


class Intake:
    """Gathers samples into chunks of fixed size, levels them, removes DC, and keeps the latest."""

    def __init__(self, antennas: int, chunk: int) -> None:
        self._raw: Array = np.zeros((antennas, chunk), np.complex64)
        #: Samples waiting for their chunk to fill.
        self.waiting = 0
        #: Where among them samples were lost, and how many.
        self._losses: list[tuple[int, int]] = []
        self._filled = 0
        #: The first and the end of each stretch of `samples` that is zeros in place of lost ones.
        self.gaps: list[tuple[int, int]] = []
        self._guard = LevelGuard()
        self._dc: Array = np.zeros(antennas, np.complex64)
        self._averaged = 0
        self._store: Array = np.zeros((antennas, 0), np.complex64)
        self._first = self._end = 0

    @property
    def samples(self) -> Array:
        """What is kept, oldest first."""
        return self._store[:, self._first : self._end]

    @property
    def raw(self) -> Array:
        """Up to a chunk of the latest samples as they came, in no order."""
        return self._raw[:, : self._filled]

    @property
    def missing(self) -> int:
        """Samples lost among those that are waiting."""
        return sum(count for _, count in self._losses)

    @property
    def pending(self) -> int:
        """The waiting samples, and those lost among them."""
        return self.waiting + self.missing

    @property
    def full(self) -> bool:
        """Whether a chunk is ready for `clean`."""
        return self.waiting == self._raw.shape[1]

    def take(self, samples: Array) -> int:
        """Take samples up to the end of a chunk, and return how many."""
        if not np.can_cast(samples.dtype, self._raw.dtype):
            self._raw = self._raw.astype(np.complex128)  # It may not fit in single until levelled.
        count = min(self._raw.shape[1] - self.waiting, samples.shape[1])
        self._raw[:, self.waiting : self.waiting + count] = samples[:, :count]
        self.waiting += count
        self._filled = max(self._filled, self.waiting)
        return count

    def lose(self, count: int) -> None:
        """Take note that samples are missing before the next."""
        if count:
            self._losses.append((self.waiting, count))

    def clean(self) -> tuple[Array, bool]:
        """Return the waiting samples cleaned, and whether the level jumped before them."""
        chunk, fresh, _ = self._guard.process(self._raw[:, : self.waiting])
        self.waiting = 0
        self._averaged = 1 if fresh else min(self._averaged + 1, _DC_MEMORY)
        _remove_dc(chunk, self._dc, 1 / self._averaged)
        return chunk, fresh

    def with_gaps(self, chunk: Array) -> Iterator[tuple[Array, bool]]:
        """Yield a cleaned chunk in pieces, and zeros for what was lost, telling which are zeros."""
        losses, self._losses, start, size = self._losses, [], 0, self._raw.shape[1]
        for position, count in losses:
            yield chunk[:, start:position], False
            for done in range(0, count, size):
                yield np.zeros((len(chunk), min(size, count - done)), np.complex64), True
            start = position
        yield chunk[:, start:], False

    def keep(self, chunk: Array, missing: bool = False) -> None:
        """Add to the samples."""
        if missing:
            here = self._end - self._first
            first = self.gaps.pop()[0] if self.gaps and self.gaps[-1][1] == here else here
            self.gaps.append((first, here + chunk.shape[1]))
        if self._end + chunk.shape[1] > self._store.shape[1]:
            kept = self.samples
            size = 3 * (kept.shape[1] + chunk.shape[1])
            if size > self._store.shape[1]:
                self._store = np.zeros((len(kept), size), np.complex64)
            self._store[:, : kept.shape[1]] = kept
            self._first, self._end = 0, kept.shape[1]
        self._store[:, self._end : self._end + chunk.shape[1]] = chunk
        self._end += chunk.shape[1]

    def drop(self, count: int) -> None:
        """Forget the oldest samples."""
        self._first += count
        self.gaps = [(first - count, end - count) for first, end in self.gaps if end > count]
