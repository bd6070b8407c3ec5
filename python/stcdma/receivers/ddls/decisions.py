"""Soft decisions, and their alternation with the filter that they train."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import cdotc, cgemv, sdot

from ... import qpsk
from ...arrays import Array
from .fit import Filter, Fit

#: The gain is kept to these shares of the power: SINRs from -3.7 to 60 dB.
_LEAST_SIGNAL, _MOST_SIGNAL = 0.3, 1 - 1e-6


class Soft(NamedTuple):
    """A filter's output, read as QPSK in Gaussian noise."""

    #: The output divided by `gain`.
    symbols: Array
    #: The mean of each sent symbol, given the output.
    decisions: Array
    sinr: float
    gain: float

    def part(self, which: slice) -> "Soft":
        """Return some of the symbols."""
        return Soft(self.symbols[which], self.decisions[which], self.sinr, self.gain)


def soften(outputs: Array, sinr: float, rounds: int = 2) -> Soft:
    """Estimate gain, SINR and symbols by expectation-maximisation, from a guess at the SINR."""
    parts, count = outputs.view(np.float32), len(outputs)
    power = sdot(parts, parts) / count + 1e-30
    signal = power * min(sinr / (1 + sinr), _MOST_SIGNAL)
    for _ in range(rounds):
        means = np.tanh(parts * (math.sqrt(2 * signal) / (power - signal)))
        signal = (sdot(means, parts) / count) ** 2 / 2
        signal = min(max(signal, _LEAST_SIGNAL * power), _MOST_SIGNAL * power)
    means *= qpsk.AMPLITUDE
    gain = math.sqrt(signal)
    return Soft(outputs * (1 / gain), means.view(np.complex64), signal / (power - signal), gain)


def scatter(outputs: Array) -> float:
    """Return the power about the nearest points over the points' own: 1 / SINR, if it is high."""
    parts = outputs.view(np.float32)
    # Not BLAS's asum, whose rounding depends on where the array lies in memory.
    total = float(np.add.reduce(abs(parts)))
    return max(sdot(parts, parts) * len(parts) / (total**2 + 1e-30) - 1, 1e-6)


def apply(weights: Array, rows: Array) -> Array:
    """Return w^H y for each row y."""
    return cgemv(1, rows.T, weights.conj(), trans=1)


def correlate(rows: Array, decisions: Array) -> Array:
    """Return the sum of y conj(b)."""
    return cgemv(1, rows.T, decisions.conj())


def _partners(symbols: Array) -> Array:
    """Return what leaks into each folded symbol from the other of its pair."""
    partners = symbols.reshape(-1, 2)[:, ::-1].conj().ravel()
    partners[0::2] *= -1
    return partners


@cache
def _times(count: int, start: int, span: int) -> Array:
    """Return the times of pairs, scaled to mean 0 and variance 1 over symbols 0 to `span`."""
    pairs = np.arange(start, start + count) // 2 * 2
    return ((pairs - (span / 2 - 1)) / (span / 12**0.5)).astype(np.complex64)


class Drift:
    """What fading does to the output of a fixed filter, as straight lines in time.

    The output is u(t) b + v(t) b', where b' is b's partner. Four numbers follow much faster fading
    than a whole filter can, and like any Alamouti channel this one is undone by its adjoint.
    """

    def __init__(self, outputs: Array, decisions: Array, paired: bool) -> None:
        self._span = len(outputs)
        timed = outputs * _times(self._span, 0, self._span)
        self._own = cdotc(decisions, outputs), cdotc(decisions, timed)
        self._leak = 0j, 0j
        if paired:
            partners = _partners(decisions)
            self._leak = cdotc(partners, outputs), cdotc(partners, timed)

    def undo(self, outputs: Array, start: int = 0) -> Array:
        """Correct outputs that begin at symbol `start` of the span that was measured."""
        times = _times(len(outputs), start, self._span)
        own = times * self._own[1].conjugate() + self._own[0].conjugate()
        leak = times * self._leak[1] + self._leak[0]
        corrected = own * outputs
        if self._leak[0]:
            corrected -= leak * _partners(outputs)
        corrected /= np.hypot(abs(own), abs(leak)) + 1e-30
        return corrected


def refine(
    fit: Fit,
    rows: Array,
    past: Array | float,
    soft: Soft,
    rounds: int,
    drift_rounds: int = 0,
    paired: bool = True,
) -> tuple[Filter, Soft, Drift | None]:
    """Fit a filter to the decisions on `rows`, decide again, and repeat.

    `past` is the correlation from earlier observations. The last `drift_rounds` let the channel
    move over the rows, and `paired` says that there are two transmit antennas.
    """
    motion = None
    for remaining in reversed(range(rounds)):
        found = fit.solve(past + correlate(rows, soft.decisions), identify=not remaining)
        # A decision must not vote for itself, or a wrong one would never be put right.
        outputs = cgemv(1, rows.T, found.weights.conj(), -found.echo, soft.decisions, trans=1)
        if remaining < drift_rounds:
            motion = Drift(outputs, soft.decisions, paired)
            outputs = motion.undo(outputs)
        soft = soften(outputs, soft.sinr)
    return found, soft, motion
