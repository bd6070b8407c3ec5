"""Following the downlink through a stream, in windows as short as the fading asks for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, energy
from ...waveform.model import SignalModel
from .cancel import Detection, Window
from .downlink import Downlink
from .noise import Noise

#: Symbols that a window shares with the one before. It decides the later half of them again, now
#: that their tails are known.
OVERLAP = 4
#: The new symbols that a window may have. Each divides a block.
STEPS = (120, 60, 40, 24, 12)
#: A straight line fits while the taps move by this share of their size over a window.
_MOST_MOVEMENT = 0.35
#: A window is not made so short that noise is more than this share of the fitted taps.
_MOST_TAP_ERROR = 0.1
#: Weight of the newest block in the rate of fading.
_RATE_STEP = 0.4
_ROUNDS = 10


class Followed(NamedTuple):
    """A block's symbols, with the OVERLAP before it. Arrays have a row for each symbol."""

    soft: Array
    sinrs: Array
    residual: Array
    last: Detection
    #: The share of the power that is left in the residual.
    unexplained: float


class Follower:
    """Keeps the rate of fading, and from it the length of the windows."""

    def __init__(self, model: SignalModel) -> None:
        self._model = model
        #: The new symbols in each window.
        self.step = STEPS[0]
        #: The square of the share by which the taps move in one symbol.
        self.rate = 0.0
        self._slope_error = np.inf

    @property
    def steady_for(self) -> float:
        """The symbols in which the taps move by their own size, or infinity if none is seen."""
        beyond_chance = self.rate - self._slope_error
        return float(beyond_chance**-0.5) if beyond_chance > 0 else np.inf

    def ahead(self, downlink: Downlink, symbols: int) -> Downlink:
        """Return the downlink at the end of a window of so many symbols, given it at the middle."""
        now, slope = downlink.taps
        trust = np.float32(self.rate / (self.rate + self._slope_error))
        return replace(downlink, taps=np.array([now, trust * slope])).later(symbols / 2)

    def restart(self, step: int) -> None:
        """Take the fading to be as fast as windows of this step can follow."""
        self.step, self.rate = step, (_MOST_MOVEMENT / (step + OVERLAP)) ** 2

    def slow_down(self) -> None:
        """Take the fading to be no faster than a linear receiver can follow."""
        if self.step < STEPS[1]:
            self.restart(STEPS[1])

    def follow(self, chips: Array, downlink: Downlink, noise: Noise) -> Followed:
        """Detect chips that begin with the OVERLAP. `downlink` is that at the OVERLAP's end."""
        length, half = self._model.length, OVERLAP // 2
        count = chips.shape[1] // length
        soft = np.zeros((count, len(downlink.codes)), np.complex64)
        sinrs, residuals, measured = np.zeros(soft.shape, np.float32), [], []
        for first in range(0, count - OVERLAP, self.step):
            end = first + self.step + OVERLAP
            window = Window(self._model, chips[:, first * length : end * length])
            found = window.detect(downlink.later(window.symbols / 2 - OVERLAP), noise, _ROUNDS)
            soft[first + half : end], sinrs[first + half : end] = found.soft[half:], found.sinrs
            residuals.append(found.residual)
            taps, levels = found.downlink.taps, found.downlink.levels
            error = taps[0].size * found.floor / (energy(levels) + 1e-30)
            self._slope_error = error * 12 / len(found.residual) ** 3 + 1e-30
            measured.append((energy(taps[1]) - self._slope_error, error, found.power, window.power))
            downlink = self.ahead(found.downlink, window.symbols)
        rate, error, left, power = np.mean(measured, axis=0).tolist()
        self._choose_step(rate, error)
        return Followed(soft, sinrs, np.concatenate(residuals), found, left / power)

    def _choose_step(self, rate: float, error: float) -> None:
        """`error` is the noise in the taps that one symbol would give."""
        self.rate = max(self.rate + _RATE_STEP * (rate - self.rate), 0.0)
        movement = max(self.rate, rate) ** 0.5
        self.step = STEPS[0]
        for step in STEPS[1:]:
            too_long = movement * (self.step + OVERLAP) > _MOST_MOVEMENT
            if too_long and 2 * error < _MOST_TAP_ERROR * (step + OVERLAP):
                self.step = step
