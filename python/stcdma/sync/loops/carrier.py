"""The carrier's frequency in lock."""

#: The gains from phase into frequency and into drift. The loop must be quick and have no lag: a
#: filter learns whatever phase is left, and that hides it from the phase detector.
_FREQUENCY_GAIN, _DRIFT_GAIN = 1 / 3, 1 / 64
#: Errors go into the drift only up to so many radians, so that a step is not taken for one.
_DRIFT_ERROR = 0.15
#: The most blocks over which a measured frequency is averaged. Fading makes it noisy.
_MEMORY = 16


class CarrierLoop:
    """A third-order loop on the phase, aided by the frequency where that is what is measured."""

    def __init__(self) -> None:
        self._drift, self._blocks = 0.0, 1 / _FREQUENCY_GAIN

    def step(self, phase: float, frequency: float) -> float:
        """Take a block's errors, and return how much faster to turn. All are radians a block."""
        self._drift += _DRIFT_GAIN * min(max(phase, -_DRIFT_ERROR), _DRIFT_ERROR)
        self._blocks = min(self._blocks + 1, _MEMORY)
        return _FREQUENCY_GAIN * phase + self._drift + frequency / self._blocks
