"""Soft decisions, and their alternation with the filter that they train."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import qpsk
from ..._util.compiler import kernel
from ...arrays import Array, energy, present, squared
from .fit import FACTORS, Filter, Fit, solve_filter

#: The gain is kept to these shares of the power: SINRs from -3.7 to 60 dB.
_LEAST_SIGNAL, _MOST_SIGNAL = 0.3, 1 - 1e-6
#: Scatter flatters a poor SINR, as wrong decisions hide some of it.
_GUESS_CAUTION = 0.8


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
    return Soft(*_soften(outputs, sinr, rounds))


@kernel("c8[::1], f8, i8")
def _soften(outputs: Array, sinr: float, rounds: int) -> tuple[Array, Array, float, float]:
    means = parts = outputs.view(np.float32)
    count = present(outputs)
    power = energy(parts) / count + 1e-30
    signal = power * min(sinr / (1 + sinr), _MOST_SIGNAL)
    for _ in range(rounds):
        means = _tanh(parts, np.float32(math.sqrt(2 * signal) / (power - signal)))
        signal = (float(np.dot(means, parts)) / count) ** 2 / 2
        signal = min(max(signal, _LEAST_SIGNAL * power), _MOST_SIGNAL * power)
    gain = math.sqrt(signal)
    symbols, decisions = parts * np.float32(1 / gain), means * np.float32(qpsk.AMPLITUDE)
    return symbols.view(np.complex64), decisions.view(np.complex64), signal / (power - signal), gain


@kernel(plain=lambda values, scale: np.tanh(values * scale))
def _tanh(values: Array, scale: Any) -> Array:
    """Lambert's continued fraction, good to 1e-4. Unlike the C library's tanh, it vectorises."""
    result, f = np.empty_like(values), np.float32
    for n in range(len(values)):
        x = min(max(values[n] * scale, f(-5)), f(5))
        s = x * x
        top = f(135135) + s * (f(17325) + s * (f(378) + s))
        bottom = f(135135) + s * (f(62370) + s * (f(3150) + s * f(28)))
        result[n] = min(max(x * top / bottom, f(-1)), f(1))
    return result


@kernel("c8[::1]")
def scatter(outputs: Array) -> float:
    """Return the power about the nearest points over the points' own: 1 / SINR, if it is high."""
    parts = outputs.view(np.float32)
    # Not BLAS's asum, whose rounding depends on where the array lies in memory.
    total = float(np.abs(parts).sum())
    return max(energy(parts) * 2 * present(outputs) / (total**2 + 1e-30) - 1, 1e-6)


@kernel()
def apply(weights: Array, rows: Array) -> Array:
    """Return w^H y for each row y."""
    return rows.dot(np.conj(weights))


@kernel()
def correlate(rows: Array, decisions: Array) -> Array:
    """Return the sum of y conj(b)."""
    return np.conj(decisions).dot(rows)


class Drift(NamedTuple):
    """What fading does to the output of a fixed filter, as straight lines in time.

    The output is u(t) b + v(t) b', where b' is b's partner. Four numbers follow much faster fading
    than a whole filter can, and like any Alamouti channel this one is undone by its adjoint.
    """

    #: The mean and the slope of conj(u), and those of v, over so many symbols.
    lines: tuple[complex, ...]
    span: int


NO_DRIFT = Drift((0j,) * 4, 0)


def guess(outputs: Array, drift: Drift, later: int = 0) -> Soft:
    """Decide on a filter's outputs that begin so many symbols after the span of its `drift`."""
    return Soft(*_guess(outputs, drift.span + later, drift.span, *drift.lines))


@kernel("c8[::1], i8, i8, c8, c8, c8, c8")
def _guess(
    outputs: Array, start: int, span: int, u: complex, du: complex, v: complex, dv: complex
) -> tuple[Array, Array, float, float]:
    if span:
        outputs = _undo_lines(outputs, start, span, u, du, v, dv)
    return _soften(outputs, _GUESS_CAUTION / scatter(outputs), 1)


@kernel()
def _partners(symbols: Array) -> Array:
    """Return what leaks into each folded symbol from the other of its pair."""
    partners = np.conj(symbols[np.arange(len(symbols)) ^ 1])
    np.negative(partners[::2], partners[::2])
    return partners


@kernel()
def _times(count: int, start: int, span: int) -> Array:
    """Return the times of pairs, scaled to mean 0 and variance 1 over symbols 0 to `span`."""
    pairs = np.arange(start, start + count) & ~1
    return ((pairs - (span / 2 - 1)) * (12**0.5 / span)).astype(np.float32)


@kernel()
def _fit_lines(outputs: Array, decisions: Array, paired: bool) -> tuple[Any, ...]:
    """Return the mean and the slope of conj(u), and those of v."""
    timed = outputs * _times(len(outputs), 0, len(outputs))
    partners = _partners(decisions) if paired else np.zeros_like(decisions)
    own, own_slope = np.vdot(outputs, decisions), np.vdot(timed, decisions)
    return own, own_slope, np.vdot(partners, outputs), np.vdot(partners, timed)


@kernel()
def _undo_lines(
    outputs: Array, start: int, span: int, u: complex, du: complex, v: complex, dv: complex
) -> Array:
    times = _times(len(outputs), start, span)
    own, leak = u + du * times, v + dv * times
    corrected = own * outputs - leak * _partners(outputs) if v else own * outputs
    return corrected * (np.float32(1) / np.sqrt(squared(own) + squared(leak) + np.float32(1e-30)))


def refine(
    fit: Fit,
    rows: Array,
    past: Array,
    decisions: Array,
    sinr: float,
    rounds: int,
    drift_rounds: int = 0,
    paired: bool = True,
) -> tuple[Filter, Soft, Drift]:
    """Fit a filter to the decisions on `rows`, decide again, and repeat.

    `past` is the correlation from earlier observations. The last `drift_rounds` let the channel
    move over the rows, and `paired` says that there are two transmit antennas.
    """
    start = rows, past, decisions, sinr
    correlation, solved, softened, lines = _refine(
        *fit.factors, *start, rounds, drift_rounds, paired
    )
    drift = Drift(lines, len(rows)) if drift_rounds else NO_DRIFT
    return fit.identified(solved, correlation), Soft(*softened), drift


@kernel(f"{FACTORS}, c8[:, ::1], c8[::1], c8[::1], f8, i8, i8, b1")
def _refine(
    factor: Array,
    white: Array,
    gamma: Array,
    count: float,
    leverage: float,
    rows: Array,
    past: Array,
    decisions: Array,
    sinr: float,
    rounds: int,
    drift_rounds: int,
    paired: bool,
) -> tuple[Any, ...]:
    zero: Any = np.complex64(0)
    lines: Any = zero, zero, zero, zero
    for remaining in range(rounds - 1, -1, -1):
        correlation = past + correlate(rows, decisions)
        solved = solve_filter(factor, white, gamma, count, leverage, correlation)
        # A decision must not vote for itself, or a wrong one would never be put right.
        outputs = apply(solved[0], rows) - np.float32(solved[2]) * decisions
        if remaining < drift_rounds:
            lines = _fit_lines(outputs, decisions, paired)
            outputs = _undo_lines(outputs, 0, len(rows), *lines)
        softened = _soften(outputs, sinr, 2)
        decisions, sinr = softened[1], softened[2]
    return correlation, solved, softened, lines
