"""Finding bursts, such as Wi-Fi's, by their power, and taking them out."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.compiler import kernel

#: A burst begins with a cell this many times stronger than those before, and lasts while cells
#: stay over the second figure. Gaussian noise reaches the first in one cell of 10^12. A weaker
#: burst is left to the spreading gain.
_BEGINS, _LASTS = 4.5, 2.5
#: A cell this much weaker has been blanked already, or was lost and replaced by zeros.
_EMPTY = 1e-4
#: The level follows over this many cells: quickly enough for the fastest fading.
_MEMORY = 16
#: A direction across the antennas is free of a burst if its power is under this many levels.
_FREE = 1.5


class Burst(NamedTuple):
    """A burst of interference that has been taken out of some samples.

    Attributes:
        first: The index of its first sample.
        end: The index after its last.
        kept: Orthonormal directions across the antennas that were free of it, and have been kept;
            shape (antennas, n). With n = 0 the samples are zeros.
    """

    first: int
    end: int
    kept: Array

    def moved(self, samples: int) -> "Burst":
        """Return the same burst, so many `samples` later."""
        return Burst(self.first + samples, self.end + samples, self.kept)


class Blanker:
    """Works on cells of `cell` samples. What lasts over `longest` cells is a new level."""

    def __init__(self, cell: int, longest: int) -> None:
        self._cell, self._longest = cell, longest
        #: The power of a cell with no burst, over all antennas; 0 while there is no signal.
        self.level = 0.0
        self._run = 0

    def is_quiet(self, powers: Array) -> bool:
        """Tell whether cells of these powers are all like the ones before."""
        low, high = _EMPTY * self.level, _LASTS * self.level
        return bool(not self._run and low < powers.min() and powers.max() < high)

    def process(self, samples: Array, powers: Array) -> list[Burst]:
        """Clean `samples` in place, given their cells' `powers`, and return the bursts."""
        if not self.level:  # The stream may begin in a burst.
            self.level = float(np.median(np.nan_to_num(powers, posinf=0)))
        hit, self.level, self._run = _find(powers, self.level, self._run, self._longest)
        if not hit.any():
            return []
        edges = np.flatnonzero(np.diff(hit, prepend=False, append=False)) * self._cell
        runs = np.minimum(edges, samples.shape[1]).reshape(-1, 2).tolist()
        return [Burst(first, end, self._remove(samples[:, first:end])) for first, end in runs]

    def _remove(self, samples: Array) -> Array:
        """Null a burst that comes from one side, or else blank it. Return the directions kept."""
        kept = np.zeros((len(samples), 0), np.complex64)
        if len(samples) > 1 and self.level:
            scaled = samples.astype(complex) / (self.level * samples.shape[1]) ** 0.5
            if np.isfinite(covariance := scaled @ scaled.conj().T).all():
                powers, directions = np.linalg.eigh(covariance)
                free = (powers > _EMPTY) & (powers < _FREE)
                kept = directions[:, free & (powers[-1] > _FREE)].astype(np.complex64)
        samples[:] = kept @ (kept.conj().T @ samples) if kept.size else 0
        return kept


@kernel("f8[::1], f8, i8, i8")
def _find(powers: Array, level: float, run: int, longest: int) -> tuple[Array, float, int]:
    """Return which cells are hit, the level after them, and how long the last burst has lasted."""
    hit = np.zeros(len(powers), np.bool_)
    for n in range(len(powers)):
        power = float(powers[n]) if powers[n] < np.inf else 0.0
        if _EMPTY * level < power < (_LASTS if run else _BEGINS) * level:
            level, run = level + (power - level) / _MEMORY, 0
        elif level and run < longest:
            hit[n], run = True, run + 1
        else:
            level, run = power, 0
    return hit, level, run
