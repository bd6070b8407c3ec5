"""Telling lost samples from a source's time stamps."""

import math
from collections import deque

from .._util import checks

#: A step back by more than this many seconds is a clock that was set, not one that jitters.
_LONGEST_JITTER = 0.1
#: With a clock that jitters, a gap must be this many times the largest of so many steps back.
_JITTER_MARGIN, _REMEMBERED = 4, 32
#: The stamps that are kept: a second's worth from a source that stamps every buffer.
_KEPT = 4096


class Timestamps:
    """Works out lost samples, by comparing a stream's time stamps with the samples between them.

    A USRP stamps the first sample after an overflow, but also after a retune, and other sources
    stamp every buffer. Only the times tell which it is.

    Args:
        sample_rate: In Hz. Without it, it is learnt from two intervals in a row that agree.

    >>> stamps = Timestamps(2e6)
    >>> stamps.lost(0, 7, 0.0), stamps.lost(2000, 7, 0.001), stamps.lost(3000, 7, 0.002)
    (0, 0, 1000)
    """

    def __init__(self, sample_rate: float | None = None) -> None:
        self.sample_rate = sample_rate and checks.positive("sample_rate", sample_rate)
        self._stamps: deque[tuple[int, int, float]] = deque(maxlen=_KEPT)
        self._guess = 0.0
        #: The latest steps back, in samples, since the clock was last exact.
        self._back: deque[float] = deque(maxlen=_REMEMBERED)

    def time_of(self, position: int) -> tuple[int, float] | None:
        """Return the time at a recent `position`, as whole seconds and a remainder, if known."""
        if not (self._stamps and self.sample_rate):
            return None
        earlier = (stamp for stamp in reversed(self._stamps) if stamp[0] <= position)
        stamped, seconds, fraction = next(earlier, self._stamps[0])
        return seconds, fraction + (position - stamped) / self.sample_rate

    def lost(self, position: int, seconds: int, fraction: float) -> int:
        """Return how many samples were lost before a stamped one.

        Args:
            position: Its index in the stream.
            seconds, fraction: Its time, in two parts, as one float cannot resolve a sample in the
                date.
        """
        if not math.isfinite(fraction):
            return 0
        last = self._stamps[-1] if self._stamps else None
        self._stamps.append((position, seconds, fraction))
        if last is None:
            return 0
        count, elapsed = position - last[0], (seconds - last[1]) + (fraction - last[2])
        if not self.sample_rate:
            if count > 0 and abs(self._guess * elapsed - count) < 0.1:
                self.sample_rate = self._guess
            self._guess = count / elapsed if elapsed > 0 else 0.0
            return 0
        missing = min(elapsed * self.sample_rate, 1e18) - count
        # Stamps are rounded to a nanosecond. One step back is a clock that was set.
        if abs(missing) < 2e-9 * self.sample_rate:
            self._back.clear()
        elif -_LONGEST_JITTER * self.sample_rate < missing < 0:
            self._back.append(-missing)
        jitter = max(self._back) if len(self._back) > 1 else 0
        return round(missing) if missing > _JITTER_MARGIN * jitter else 0
