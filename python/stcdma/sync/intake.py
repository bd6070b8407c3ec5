"""The synchroniser's store of recent samples, cleaned."""

import numpy as np

from ..arrays import Array
from ..level import LevelGuard

#: Chunks over which DC is averaged. A shorter notch would take more of the signal with it.
_DC_MEMORY = 24


class Intake:
    """Gathers samples into chunks of fixed size, levels them, removes DC, and keeps the latest."""

    def __init__(self, antennas: int, chunk: int) -> None:
        self._raw: Array = np.zeros((antennas, chunk), np.complex64)
        #: Samples waiting for their chunk to fill.
        self.waiting = 0
        self._guard = LevelGuard()
        self._dc: Array = np.zeros((antennas, 1), np.complex64)
        self._averaged = 0
        self._store: Array = np.zeros((antennas, 0), np.complex64)
        self._first = self._end = 0

    @property
    def samples(self) -> Array:
        """What is kept, oldest first."""
        return self._store[:, self._first : self._end]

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
        return count

    def clean(self) -> tuple[Array, bool]:
        """Return the waiting samples cleaned, and whether the level jumped before them."""
        chunk, fresh, _ = self._guard.process(self._raw[:, : self.waiting])
        self.waiting = 0
        self._averaged = 1 if fresh else min(self._averaged + 1, _DC_MEMORY)
        self._dc += (chunk.mean(axis=1, keepdims=True) - self._dc) / self._averaged
        chunk -= self._dc
        return chunk, fresh

    def keep(self, chunk: Array) -> None:
        """Add to the samples."""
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
