"""How much of the past to keep."""

import math

import numpy as np

from ..._util.arrays import Array, energy, present
from ..._util.compiler import kernel
from ...waveform import psk
from ...waveform.constellation import Constellation
from .decisions import apply

#: Bounds on the memory, in symbols, beyond the two blocks being decided.
_SHORTEST, _LONGEST = 30.0, 3e4
#: Under these memories the channel counts as fading, and as fading fast.
SHORT, VERY_SHORT = 500.0, 100.0
#: A rise in log residual variance that chance gives in about one block of forty.
_CHANCE = 0.2
#: Residual variance this small does no harm, however it changes.
_HARMLESS = 1e-4
#: Change in log memory for one standard deviation of trend.
_STEP = 0.05
#: The memory may be set this many times past what has been kept, so that chance does not cut it.
_HEADROOM = 3
#: The filter's movement is taken over this share of the memory.
_MOVEMENT_SPAN = 1 / 3


class Memory:
    """The number of past symbols to fit, steered by how the filter does on new symbols.

    A sudden rise in residual variance, as when users join, cuts the memory at once. Slow change
    shows in the trend: if going further the way the filter has been moving would reduce the error,
    the filter lags and the memory shrinks; if going back would, the movement was noise and the
    memory grows.
    """

    def __init__(self, constellation: Constellation) -> None:
        self._order, self._variance = constellation.order, constellation.residual_variance
        self.symbols = _LONGEST
        #: The log of the latest block's residual variance over what was expected.
        self.variance_rise = 0.0
        self._expected = 1.0
        self._mean: Array | None = None
        self._movement: Array | None = None

    def restart(self, symbols: Array) -> None:
        """Take note of a filter that does not follow from the ones before."""
        self._expected = self._variance(symbols)
        self._mean = self._movement = None

    def fitted(self, weights: Array, symbols: Array, share: float) -> None:
        """Take note of a unit-gain filter, of its output, and of the new data's share in it."""
        latest = self._variance(symbols)
        self._expected += (latest - self._expected) * (
            1 if self.variance_rise > 2 * _CHANCE else 0.4
        )
        if self._mean is None:
            self._mean = weights.copy()
        else:
            self._movement = _follow(self._mean, weights, min(share / _MOVEMENT_SPAN, 0.5))

    def judge(self, rows: Array, outputs: Array, kept: float, leverage: float) -> None:
        """Steer by the last filter's `outputs` on new `rows`. `kept` symbols are in the fit."""
        self.variance_rise = (
            math.log((self._variance(outputs) + _HARMLESS) / (self._expected + _HARMLESS))
            - 2 * leverage
        )
        change = -max(self.variance_rise - _CHANCE, 0)
        if self._movement is not None:
            change += _STEP * _trend(self._movement, rows, outputs, self._order)
        symbols = min(self.symbols, _HEADROOM * kept + 2 * len(rows)) * math.exp(change)
        self.symbols = min(max(symbols, _SHORTEST), _LONGEST)

    def shorten(self) -> None:
        """Keep little, as the past is of no use."""
        self.symbols = min(self.symbols, SHORT)


@kernel("c8[::1], c8[::1], f4")
def _follow(mean: Array, weights: Array, step: float) -> Array:
    """Move `mean` a `step` towards `weights`, and return how far apart they were."""
    movement = weights - mean
    mean += step * movement
    return movement


@kernel("c8[::1], c8[:, ::1], c8[::1], i8")
def _trend(movement: Array, rows: Array, outputs: Array, order: int) -> float:
    """Return how far a step along `movement` would add to the errors, in standard deviations."""
    change, points = apply(movement, rows), psk.nearest(outputs, order)
    gain = np.float32(np.vdot(points, outputs).real / present(outputs))
    errors = (outputs - points * gain) * (outputs != 0)
    spread = energy(change) * energy(errors) / (2 * present(outputs))
    return float(np.vdot(change, errors).real) / math.sqrt(spread + 1e-30)
