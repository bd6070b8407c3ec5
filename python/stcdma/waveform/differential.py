"""Differential coding that removes the quarter turn left by blind reception.

It runs on the folded stream, where the turn is the same for both symbols of a pair.
"""

import numpy as np

from .._util.arrays import Array
from . import qpsk
from .space_time import SPACE_TIME_CODES, SpaceTimeCode


class DifferentialEncoder:
    """Send each symbol's quadrant as a step in phase. Takes whole pairs."""

    def __init__(self, tx_antennas: int, code: SpaceTimeCode | None = None) -> None:
        self._fold = (code or SPACE_TIME_CODES[tx_antennas]).fold
        self._quadrant = 0

    def process(self, symbols: Array) -> Array:
        """Return the coded symbols."""
        steps = qpsk.quadrant(self._fold(symbols))
        quadrants = (self._quadrant + np.cumsum(steps)) % 4
        if len(quadrants):
            self._quadrant = int(quadrants[-1])
        return self._fold(qpsk.POINTS[quadrants])


class DifferentialDecoder:
    """Undo DifferentialEncoder. Only the first symbol still depends on the turn."""

    def __init__(self, tx_antennas: int, code: SpaceTimeCode | None = None) -> None:
        self._fold = (code or SPACE_TIME_CODES[tx_antennas]).fold
        self._last = qpsk.POINTS[:1]

    def process(self, soft: Array) -> Array:
        """Return soft symbols on the unit grid.

        The reference is the previous decision, not the previous soft value: the receiver is
        coherent, so this doubles the error count and no more.
        """
        folded = self._fold(soft)
        decisions = np.concatenate([self._last, qpsk.decide(folded)])
        self._last = decisions[-1:]
        back = qpsk.TURNS[-qpsk.quadrant(decisions[:-1])]
        return self._fold(folded * back)
