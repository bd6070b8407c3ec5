"""Telling bursts, such as Wi-Fi's, from steps in level, and taking the bursts out.

Both begin as a sudden change in power, and only their length tells them apart. So samples are held
from such a change until it ends, or until it has lasted longer than any burst.
"""

import math
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.compiler import kernel

#: A change begins with a cell this many times stronger or weaker than those before, and lasts while
#: cells differ by the second figure. Gaussian noise rises by the first in one cell of 10^12. A
#: weaker burst is left to the spreading gain.
_BEGINS, _LASTS = 4.5, 2.5
#: A cell this much weaker has been blanked already, or was lost and replaced by zeros.
_EMPTY = 1e-4
#: The level follows over this many cells: quickly enough for the fastest fading.
_MEMORY = 16
#: A direction across the antennas is free of a burst if its power is under this many levels.
_FREE = 1.5
#: Levelled samples may drift this far from a power of 1, which single precision still holds.
_DRIFT = 1e8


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


class Conditioned(NamedTuple):
    """Cleaned `samples` (antennas, n), and the `bursts` that were taken out of them."""

    samples: Array
    bursts: list[Burst]


class Blanker:
    """Works on cells of `cell` samples. A change that lasts `longest` cells is a new level."""

    def __init__(self, antennas: int, cell: int, longest: int) -> None:
        self._cell, self._longest = cell, longest
        #: The power of a cell with no burst, over all antennas; 0 while there is no signal.
        self.level = 0.0
        #: What levels the samples, and the mean power of the latest as they came.
        self.scale = self.power = 0.0
        #: The samples since a change that has not been judged, and their cells' powers.
        self.held: Array = np.zeros((antennas, 0), np.complex64)
        self._powers: Array = np.zeros(0)
        #: Those of the latest bursts that were interference. The rest were silent already.
        self.loud: list[Burst] = []

    @property
    def settled(self) -> bool:
        """Whether no change is waiting to be judged, and `scale` suits single precision."""
        return not self.held.size and 1e-30 < self.scale < 1e30

    def passes(self, powers: Array) -> bool:
        """Follow the level over cells of these powers, if all of them can pass as they are."""
        level, power = _steady(powers, self.level)
        if not 1 / _DRIFT < level * self.scale**2 < _DRIFT:
            return False
        self.level, self.power = level, power
        return True

    def is_quiet(self, powers: Array) -> bool:
        """Tell whether cells of these powers are all like the ones before."""
        low, high = _EMPTY * self.level, _LASTS * self.level
        return bool(low < powers.min() and powers.max() < high)

    def stand_out(self, powers: Array) -> Array:
        """Tell for each cell whether it is as strong as a burst."""
        return powers > _LASTS * self.level

    def process(self, samples: Array, powers: Array, last: bool, levelled: bool) -> Conditioned:
        """Take `samples` and their cells' `powers`, and return those that have been judged.

        `levelled` ones are complex64 of a power near 1, with every step in level undone.
        """
        self.power = float(powers.mean())
        if self.held.size:
            samples, powers = np.c_[self.held, samples], np.r_[self._powers, powers]
        hit, levels, scales, self.level, self.scale = _find(
            powers, self.level, self.scale, self._longest, last
        )
        judged = len(hit) * self._cell
        samples, self.held = samples[:, :judged], samples[:, judged:]
        self._powers, bursts, self.loud = powers[len(hit) :], [], []
        if hit.any():
            runs = np.flatnonzero(np.diff(hit, prepend=False, append=False)).reshape(-1, 2)
            for first, end in runs.tolist():
                span = first * self._cell, min(end * self._cell, samples.shape[1])
                bursts.append(Burst(*span, _remove(samples[:, slice(*span)], levels[first])))
                if not powers[first:end].max() <= _EMPTY * levels[first]:
                    self.loud.append(bursts[-1])
        if levelled:
            scaled = np.empty(samples.shape, np.complex64)
            for row, out in zip(samples, scaled, strict=True):
                _scale_row(row, scales, self._cell, out)
            samples = scaled
        return Conditioned(samples, bursts)


def _remove(samples: Array, level: float) -> Array:
    """Null a burst that comes from one side, or else blank it. Return the directions kept."""
    kept = np.zeros((len(samples), 0), np.complex64)
    if len(samples) > 1 and level:
        scaled = samples.astype(complex) / (level * samples.shape[1]) ** 0.5
        if np.isfinite(covariance := scaled @ scaled.conj().T).all():
            powers, directions = np.linalg.eigh(covariance)
            free = (powers > _EMPTY) & (powers < _FREE)
            kept = directions[:, free & (powers[-1] > _FREE)].astype(np.complex64)
    samples[:] = kept @ (kept.conj().T @ samples) if kept.size else 0
    return kept


def _scale_in_numpy(row: Array, scales: Array, cell: int, out: Array) -> None:
    out[:] = row * scales.repeat(cell)[: len(row)]


@kernel(*(f"{kind}[::1], f8[::1], i8, c8[::1]" for kind in ("c8", "c16")), plain=_scale_in_numpy)
def _scale_row(row: Array, scales: Array, cell: int, out: Array) -> None:
    parts, scaled, first = row.view(row.real.dtype), out.view(np.float32), 0
    for end in range(1, len(scales) + 1):
        if end == len(scales) or scales[end] != scales[first]:
            source, target = parts[2 * cell * first : 2 * cell * end], scaled[2 * cell * first :]
            scale, first = scales[first], end
            for n in range(len(source)):
                target[n] = source[n] * scale


def _steady_in_numpy(powers: Array, level: float) -> tuple[float, float]:
    # What lies 20 memories back has a weight of 1e-9.
    kept = (1 - 1 / _MEMORY) ** np.arange(20 * _MEMORY)[: len(powers)]
    levels = level + np.convolve(powers - level, kept / _MEMORY)[: len(powers)]
    before = np.concatenate([[level], levels[:-1]])
    within = (before / _BEGINS <= powers) & (powers < np.minimum(before * _BEGINS, _LASTS * level))
    return (float(levels[-1]), float(powers.mean())) if within.all() else (0.0, 0.0)


@kernel("f8[::1], f8", plain=_steady_in_numpy)
def _steady(powers: Array, level: float) -> tuple[float, float]:
    """Return the level after these cells, or 0 if any stands out, and their mean power."""
    total, highest = 0.0, _LASTS * level
    for power in powers:
        if not level / _BEGINS <= power < min(level * _BEGINS, highest):
            return 0.0, 0.0
        level, total = level + (power - level) / _MEMORY, total + power
    return level, total / len(powers)


@kernel("f8[::1], f8, f8, i8, b1")
def _find(
    measured: Array, level: float, scale: float, longest: int, last: bool
) -> tuple[Array, Array, Array, float, float]:
    """Judge as many cells as can be, or all if they are the `last`.

    Return whether each is hit, its level and its scale, and then the level and scale to go on with.
    """
    powers, count = np.where(measured < np.inf, measured, 0.0), len(measured)
    hit, levels, scales = np.zeros(count, np.bool_), np.zeros(count), np.zeros(count)
    n = 0
    while n < count:
        end = n + 1
        if level / _BEGINS <= powers[n] <= level * _BEGINS:
            level += (powers[n] - level) / _MEMORY
        else:
            while end < min(n + longest, count) and not (
                level / _LASTS < powers[end] < level * _LASTS
            ):
                end += 1
            if end == n + longest or not level:
                # It is judged again from its start, as a step may have bursts of its own.
                new = _median(powers[n:end])
                if new != level:
                    scale, level = scale * math.sqrt(level / new) if new else 0.0, new
                    continue
                end = n + 1
            elif end == count and not last:
                break
            else:
                hit[n:end] = (powers[n:end] <= _EMPTY * level) | (powers[n:end] > _LASTS * level)
        if level and not 1 / _DRIFT < level * scale * scale < _DRIFT:
            scale = 1 / math.sqrt(level)
        for each in range(n, end):
            levels[each], scales[each] = level, scale
        n = end
    return hit[:n], levels[:n], scales[:n], level, scale


@kernel(plain=lambda values: float(np.sort(values)[len(values) // 2]))
def _median(values: Array) -> float:
    """Return the middle one of the values. Numba takes seconds to compile a sort."""
    for value in values:
        if (values < value).sum() <= len(values) // 2 < (values <= value).sum():
            return float(value)
    return 0.0
