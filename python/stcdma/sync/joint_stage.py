"""The joint detector behind a lock, whose own detector serves as its linear receiver."""

import numpy as np

from .._util.arrays import Array
from ..conditioning.front_end import BLOCK_SYMBOLS
from ..metrics.quality import Quality
from ..receivers.joint import JointDetector, JointState
from ..waveform.model import SignalModel
from .detectors import Symbols
from .tracking import Tracked, Tracker


class JointStage:
    """Turns a lock's symbols into better ones, with a column for each of the `wanted` users."""

    def __init__(self, model: SignalModel, given: Array, wanted: int) -> None:
        self._given, self.detector = given, JointDetector(model, given, wanted)
        self.quality = Quality()

    def reset(self) -> None:
        """Forget everything."""
        self.use_codes(self._given)
        self.last(Symbols.erased(0))

    def use_codes(self, given: Array) -> None:
        """Replace the given codes."""
        self._given = given
        self.detector.use_codes(given)

    def last(self, linear: Symbols) -> Symbols:
        """Return the last symbols of a lock. The codes that were learnt are kept for the next."""
        symbols = self._give(linear, self.detector.state is not JointState.STARTING)
        self.detector.restart()
        self.quality = Quality()
        return symbols

    def step(self, block: Tracked, tracker: Tracker) -> Symbols:
        """Take a tracker's latest block, and return the symbols now ready."""
        linear = tracker.detector
        self.detector.take(block.aligned(0), linear.channel if linear.sees_user else None)
        tracker.confirmed_later = self.detector.explained and self.quality.locked
        return self._give(block.symbols, linear.sees_user)

    def _give(self, linear: Symbols, trusted: bool) -> Symbols:
        """Return the symbols for whole blocks of the lock's own."""
        shape = len(linear.soft), self.detector.wanted
        soft, sinrs = np.zeros(shape, np.complex64), np.zeros(shape)
        for first in range(0, len(soft), BLOCK_SYMBOLS):
            span = slice(first, first + BLOCK_SYMBOLS)
            soft[span], sinrs[span] = self.detector.give(linear.soft[span], trusted)
            # Bursts and gaps take the same share from every user.
            sinrs[span] *= (linear.sinrs[span] / (linear.sinrs[span].max() + 1e-30))[:, None]
            if self.detector.state is not JointState.TRACKING:
                sinrs[span, 0] = linear.sinrs[span]
            self.quality.update(np.ascontiguousarray(soft[span, 0]))
        return Symbols(soft, sinrs)
