"""Scaling and cleaning of samples, block by block."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, energy
from .._util.compiler import kernel

#: A block's power may stray this far from the recent mean. Fades and users joining stay inside.
_JUMP = 10**1.5
#: A sample this far above the mean power is a spike: Gaussian signals reach it once in e^100.
_SPIKE = 100.0
#: Spikes are blanked while they are at most this share of a block. More are a new level.
_SPIKE_SHARE = 1 / 64
#: A block this much stronger than the mean is searched for spikes.
_SUSPECT = 1.5
#: Weight of the newest block in the mean power.
_SMOOTHING = 0.25
#: Slow drift is left to the algorithms until it nears the limits of single precision.
_DRIFT = 1e8


class Levelled(NamedTuple):
    """A block after the guard."""

    samples: Array
    fresh: bool
    silent: bool


@kernel("c8[:, ::1], f8", "c16[:, ::1], f8")
def _scaled(samples: Array, scale: float) -> tuple[Array, float]:
    """Return the samples times `scale` as complex64, and their mean power."""
    parts = samples.ravel().view(samples.real.dtype)
    scaled = _to_single(parts, scale)
    return scaled.view(np.complex64).reshape(samples.shape), 2 * energy(scaled) / len(scaled)


@kernel(plain=lambda parts, scale: (parts * scale).astype(np.float32, copy=False))
def _to_single(parts: Array, scale: float) -> Array:
    result = np.empty(len(parts), np.float32)
    for n in range(len(parts)):
        result[n] = parts[n] * scale
    return result


class LevelGuard:
    """Scale blocks to a power near 1, blank what is not finite, and report jumps in level.

    The scale changes only at a jump, so between jumps the signal is untouched but for blanking.
    """

    def __init__(self) -> None:
        self._scale = 0.0
        self._power = 1.0

    def process(self, samples: Array) -> Levelled:
        """Return a new, contiguous complex64 copy of a block of samples.

        Bad samples overflow on their way, so call it with NumPy's warnings off.
        """
        scaled, power = _scaled(np.ascontiguousarray(samples), self._scale)
        if not self._power / _JUMP < power < self._power * _SUSPECT:
            return self._inspect(samples)
        return self._accept(scaled, power)

    def _accept(self, scaled: Array, power: float) -> Levelled:
        self._power += _SMOOTHING * (power - self._power)
        if not 1 / _DRIFT < self._power < _DRIFT:
            self._scale = 0.0
        return Levelled(scaled, False, False)

    def _inspect(self, samples: Array) -> Levelled:
        """The slow path, in double precision, for a block that is not like the ones before."""
        clean = np.where(np.isfinite(abs(samples)), samples, 0).astype(np.complex128)
        spikes = abs(clean * self._scale) ** 2 > _SPIKE * self._power
        if spikes.mean() <= _SPIKE_SHARE:
            clean[spikes] = 0
        peak = float(abs(clean).max())
        if peak < np.finfo(float).tiny:
            self._scale = 0.0
            return Levelled(np.zeros(samples.shape, np.complex64), True, True)
        rms = peak * float(np.sqrt(np.mean(abs(clean / peak) ** 2)))
        power = float(np.square(rms * self._scale))
        if self._power / _JUMP < power < self._power * _JUMP:
            return self._accept((clean * self._scale).astype(np.complex64), power)
        self._scale, self._power = 1 / rms, 1.0
        return Levelled((clean / rms).astype(np.complex64), True, False)
