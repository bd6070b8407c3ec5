"""Clarke's model of Rayleigh fading."""

import numpy as np

from .._util.arrays import Array, phasors

#: With this many rays, deep fades are within 2% as likely as the Rayleigh law says.
_RAYS = 32


class ClarkeFading:
    """Independent unit-power gains, each a sum of rays that arrive from all around.

    Time is given in Doppler cycles, the integral of the maximum Doppler frequency, so the
    frequency may change without a jump in the gains. Their autocorrelation is J0(2 pi cycles).
    """

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> None:
        # One ray in each slice of a half circle: the other half has the same Doppler shifts.
        angles = np.pi * (np.arange(_RAYS) + rng.random((*shape, _RAYS))) / _RAYS
        self._shifts = np.cos(angles)
        self._starts = rng.random((*shape, _RAYS))

    def gains(self, cycles: Array) -> Array:
        """Return the gains at the given times, shape (len(cycles), *shape)."""
        rays = phasors(np.multiply.outer(cycles, self._shifts) + self._starts)
        return rays.sum(axis=-1) / _RAYS**0.5
