"""The kernels behind `Constellation`. An `order` of 2 is BPSK, and one of 4 is QPSK.

Both are a sign on each of one or two axes, so they work on I and Q as interleaved real numbers.
"""

import math
from typing import Any

import numpy as np

from .._util.arrays import Array, energy, present
from .._util.compiler import kernel

#: The gain is kept to these shares of the power: SINRs from -3.7 to 60 dB.
_LEAST_SIGNAL, _MOST_SIGNAL = 0.3, 1 - 1e-6


@kernel()
def amplitude(order: int) -> float:
    """Return the size of a point along an axis that carries a bit."""
    return math.sqrt(2 / order)


@kernel()
def _carrying(parts: Array, order: int) -> Array:
    """Clear, in place, the parts that carry no bit."""
    if order == 2:
        parts[..., 1::2] = 0
    return parts


@kernel()
def nearest(soft: Array, order: int) -> Array:
    """Return the nearest point to each value of a contiguous complex64 array."""
    parts = np.copysign(np.float32(amplitude(order)), soft.view(np.float32))
    return _carrying(parts, order).view(np.complex64)


@kernel()
def nearest_point(soft: complex, order: int) -> complex:
    """Return the nearest point to one number."""
    size = amplitude(order)
    return complex(math.copysign(size, soft.real), math.copysign(size, soft.imag) * (order > 2))


@kernel()
def posterior_mean(weighted: complex, order: int) -> complex:
    """Return the mean of a symbol, given its output times the gain over the noise power."""
    size = amplitude(order)
    real, imag = math.tanh(2 * size * weighted.real), math.tanh(2 * size * weighted.imag)
    return complex(real, imag * (order > 2)) * size


@kernel("c8[::1], f8, i8, i8")
def soften(
    outputs: Array, sinr: float, rounds: int, order: int
) -> tuple[Array, Array, float, float]:
    """Return the fields of a `Soft`, by expectation-maximisation from a guess at the SINR."""
    means = parts = outputs.view(np.float32)
    count, size = present(outputs), amplitude(order)
    power = energy(parts) / count + 1e-30
    signal = power * min(sinr / (1 + sinr), _MOST_SIGNAL)
    for _ in range(rounds):
        slope = np.float32(2 * size * math.sqrt(signal) / (power - signal))
        means = _carrying(_tanh(parts, slope), order)
        signal = (size * float(np.dot(means, parts)) / count) ** 2
        signal = min(max(signal, _LEAST_SIGNAL * power), _MOST_SIGNAL * power)
    gain = math.sqrt(signal)
    symbols, decisions = parts * np.float32(1 / gain), means * np.float32(size)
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


@kernel("c8[::1], i8")
def residual_variance(outputs: Array, order: int) -> float:
    """Return the power about the nearest points over the points' own: 1 / SINR, if it is high."""
    parts = outputs.view(np.float32)
    # Not BLAS's asum, whose rounding depends on where the array lies in memory.
    total = amplitude(order) * float(_carrying(np.abs(parts), order).sum())
    return max(energy(parts) * present(outputs) / (total**2 + 1e-30) - 1, 1e-6)


@kernel("c8[::1], i8")
def moments(soft: Array, order: int) -> tuple[float, float]:
    """Return the share of the power that lies off the nearest points, and the coherence."""
    squares, count = soft * soft, present(soft)
    fourth = energy(squares)
    if not fourth > 0:
        return 1.0, 0.0
    sizes = np.abs(soft.view(np.float32)).astype(np.float64)
    power = energy(sizes)
    residual = 1 - (amplitude(order) * _carrying(sizes, order).sum()) ** 2 / (count * power)
    cumulant = complex(np.dot(squares, squares))
    if order == 2:
        # Many BPSK users add up to a real Gaussian, which has these moments too.
        cumulant = (cumulant - 3 * complex(squares.sum()) ** 2 / count) / 2
    return float(residual), -cumulant.real / fourth
