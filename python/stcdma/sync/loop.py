"""A tracking loop that finds its own bandwidth."""

import math

#: Errors are limited to this many cycles, so that one jump cannot throw the rate far off.
_LARGEST_ERROR = 0.1
#: The memory grows by the first each step, and changes by the second when two errors in a row
#: agree or differ in sign. It settles where 60% agree: the loop is then just beginning to lag.
_GROWTH, _STEER = 0.03, 0.15


class Loop:
    """A fading-memory polynomial fit to a phase in cycles, stepped once a block.

    `memory` gives the least and the most steps that it averages over. With `drift` it follows a
    steadily changing rate without error.
    """

    def __init__(self, rate: float, memory: tuple[float, float], drift: bool) -> None:
        #: Cycles a step.
        self.rate = rate
        self._bounds, self._memory = memory, 1.5 * memory[0]
        self._follows_drift, self._drift, self._last = drift, 0.0, 0.0

    def step(self, error: float | None) -> float:
        """Take the phase less the predicted phase, or None, and return the advance to the next."""
        if error is None:
            return self.rate
        error = max(min(error, _LARGEST_ERROR), -_LARGEST_ERROR)
        memory = self._memory * math.exp(_GROWTH - math.copysign(_STEER, error * self._last))
        self._memory, self._last = max(min(memory, self._bounds[1]), self._bounds[0]), error
        new = 1 / self._memory
        if not self._follows_drift:
            self.rate += new**2 * error
            return new * (2 - new) * error + self.rate
        self._drift += new**3 * error
        self.rate += 1.5 * new**2 * (2 - new) * error + self._drift
        return (1 - (1 - new) ** 3) * error + self.rate - self._drift / 2
