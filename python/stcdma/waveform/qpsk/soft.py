"""What QPSK in Gaussian noise shows without being told the symbols: its phase, gain and SINR."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf

from ..._util.arrays import Array, energy, present
from ..._util.compiler import kernel
from .grid import AMPLITUDE

#: The gain is kept to these shares of the power: SINRs from -3.7 to 60 dB.
_LEAST_SIGNAL, _MOST_SIGNAL = 0.3, 1 - 1e-6
#: The residual variance that pure noise shows, as a share of its power.
NOISE_RESIDUAL = 1 - 2 / np.pi


def unmodulated(symbols: Array) -> Array:
    """Return z^4 / |z|^2, which the data does not change. It turns at four times the carrier."""
    return symbols**4 / (abs(symbols) ** 2 + 1e-30)


def phase_error(fourth_powers: Array) -> float:
    """Return the radians by which a constellation is turned, within an eighth of a turn."""
    return float(np.angle(-np.sum(fourth_powers))) / 4


def mean_sizes(parts: Array, count: float) -> Array:
    """Return the gain that hard decisions give each row of so many symbols' I and Q."""
    return abs(parts).sum(axis=1) * (np.float32(1 / count) * AMPLITUDE)


def posterior_means(parts: Array, ratios: Array) -> Array:
    """Return the mean sent I and Q for rows of received ones, given each row's gain / noise."""
    return np.tanh(parts * (2**0.5 * ratios)[:, None]) * AMPLITUDE


@kernel()
def posterior_mean(weighted: complex) -> complex:
    """Return the mean of a symbol, given its output times the gain over the noise power."""
    means = complex(math.tanh(2**0.5 * weighted.real), math.tanh(2**0.5 * weighted.imag))
    return means * AMPLITUDE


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
    return Soft(*soften_parts(outputs, sinr, rounds))


@kernel("c8[::1], f8, i8")
def soften_parts(outputs: Array, sinr: float, rounds: int) -> tuple[Array, Array, float, float]:
    means = parts = outputs.view(np.float32)
    count = present(outputs)
    power = energy(parts) / count + 1e-30
    signal = power * min(sinr / (1 + sinr), _MOST_SIGNAL)
    for _ in range(rounds):
        means = _tanh(parts, np.float32(math.sqrt(2 * signal) / (power - signal)))
        signal = (float(np.dot(means, parts)) / count) ** 2 / 2
        signal = min(max(signal, _LEAST_SIGNAL * power), _MOST_SIGNAL * power)
    gain = math.sqrt(signal)
    symbols, decisions = parts * np.float32(1 / gain), means * np.float32(AMPLITUDE)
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
def residual_variance(outputs: Array) -> float:
    """Return the power about the nearest points over the points' own: 1 / SINR, if it is high."""
    parts = outputs.view(np.float32)
    # Not BLAS's asum, whose rounding depends on where the array lies in memory.
    total = float(np.abs(parts).sum())
    return max(energy(parts) * 2 * present(outputs) / (total**2 + 1e-30) - 1, 1e-6)


@kernel("c8[::1]")
def moments(soft: Array) -> tuple[float, float]:
    """Return the residual variance and the coherence."""
    squares = soft * soft
    fourth = energy(squares)
    if not fourth > 0:
        return 1.0, 0.0
    sizes = np.abs(soft.view(np.float32)).astype(np.float64)
    residual = 1 - sizes.sum() ** 2 / (2 * present(soft) * energy(sizes))
    return float(residual), -float(np.dot(squares, squares).real) / fourth


def coherence(soft: Array) -> float:
    """Return -E z^4 / E |z|^4."""
    return moments(soft)[1]


_SINR_DB = np.linspace(-10, 80, 181)


def _residual_db(sinr: Array) -> Array:
    """Return 1 - E|x|^2 / E x^2 in dB for x = +-sqrt(sinr) + unit Gaussian noise."""
    mean = np.sqrt(2 / np.pi) * np.exp(-sinr / 2) + np.sqrt(sinr) * erf(np.sqrt(sinr / 2))
    return 10 * np.log10(1 - mean**2 / (1 + sinr))


_TIGHTNESS_DB = -_residual_db(10 ** (_SINR_DB / 10))


def sinr_db_of(share: float) -> float:
    """Return the SINR, from -10 to 80 dB, at which the first of the `moments` is this."""
    return float(np.interp(-10 * math.log10(max(share, 1e-9)), _TIGHTNESS_DB, _SINR_DB))
