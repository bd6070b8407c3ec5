"""The kernels behind `Constellation`. An `order` of 2 is BPSK, 4 is QPSK, and 8 is 8-PSK.

The first two are a sign on each of one or two axes, so they work on I and Q as interleaved real
numbers. 8-PSK is the points on those axes and the points of QPSK, whichever are nearer.
"""

import math
from typing import Any

import numpy as np

from .._util.arrays import Array, energy, present
from .._util.compiler import kernel

#: The gain is kept to these shares of the power: SINRs from -3.7 to 60 dB.
_LEAST_SIGNAL, _MOST_SIGNAL = 0.3, 1 - 1e-6
_DIAGONAL = math.sqrt(0.5)
#: A value is nearer to an axis than to a diagonal if its smaller part is under this share.
_NEAR_AXIS = math.tan(math.pi / 8)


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
    if order == 8:
        return _nearest_of_eight(soft.ravel()).reshape(soft.shape)
    parts = np.copysign(np.float32(amplitude(order)), soft.view(np.float32))
    return _carrying(parts, order).view(np.complex64)


@kernel()
def _nearest_of_eight(soft: Array) -> Array:
    real, imag = np.abs(soft.real), np.abs(soft.imag)
    has_real, has_imag = real >= _NEAR_AXIS * imag, imag > _NEAR_AXIS * real
    points = np.copysign(1.0 * has_real, soft.real) + 1j * np.copysign(1.0 * has_imag, soft.imag)
    return (points * np.where(has_real & has_imag, _DIAGONAL, 1.0)).astype(np.complex64)


@kernel()
def _mean_of_eight(weighted: Any) -> Any:
    """`posterior_mean` for numbers or arrays. Opposite points pair up as sinh and cosh."""
    x, y = 2 * weighted.real, 2 * weighted.imag
    u, v = (x + y) * _DIAGONAL, (x - y) * _DIAGONAL
    most = np.maximum(np.maximum(np.abs(x), np.abs(y)), np.maximum(np.abs(u), np.abs(v)))
    xp, xm, yp, ym = np.exp(x - most), np.exp(-x - most), np.exp(y - most), np.exp(-y - most)
    up, um, vp, vm = np.exp(u - most), np.exp(-u - most), np.exp(v - most), np.exp(-v - most)
    real, imag = (
        xp - xm + (up - um + vp - vm) * _DIAGONAL,
        yp - ym + (up - um - vp + vm) * _DIAGONAL,
    )
    return (real + 1j * imag) / (xp + xm + yp + ym + up + um + vp + vm)


@kernel()
def nearest_point(soft: complex, order: int) -> complex:
    """Return the nearest point to one number."""
    if order == 8:
        angle = math.floor(math.atan2(soft.imag, soft.real) * 4 / math.pi + 0.5) * math.pi / 4
        return complex(math.cos(angle), math.sin(angle))
    size = amplitude(order)
    return complex(math.copysign(size, soft.real), math.copysign(size, soft.imag) * (order > 2))


@kernel()
def posterior_mean(weighted: complex, order: int) -> complex:
    """Return the mean of a symbol, given its output times the gain over the noise power."""
    if order == 8:
        return complex(_mean_of_eight(weighted))
    size = amplitude(order)
    real, imag = math.tanh(2 * size * weighted.real), math.tanh(2 * size * weighted.imag)
    return complex(real, imag * (order > 2)) * size


@kernel("c8[::1], f8, i8, i8")
def soften(
    outputs: Array, sinr: float, rounds: int, order: int
) -> tuple[Array, Array, float, float]:
    """Return the fields of a `Soft`, by expectation-maximisation from a guess at the SINR."""
    means = parts = outputs.view(np.float32)
    count, size = present(outputs), 1.0 if order == 8 else amplitude(order)
    power = energy(parts) / count + 1e-30
    signal = power * min(sinr / (1 + sinr), _MOST_SIGNAL)
    if order == 8:
        # So many points tell little of a low SINR, and the guess would stay. Their modulus does.
        kurtosis = energy(outputs * outputs) / (count * power * power)
        signal = power * min(max(2 - kurtosis, _LEAST_SIGNAL**2) ** 0.5, _MOST_SIGNAL)
    for _ in range(rounds):
        slope = np.float32(2 * size * math.sqrt(signal) / (power - signal))
        if order == 8:
            means = _mean_of_eight(outputs * (0.5 * slope)).astype(np.complex64).view(np.float32)
        else:
            means = _carrying(tanh(parts, slope), order)
        signal = (size * float(np.dot(means, parts)) / count) ** 2
        signal = min(max(signal, _LEAST_SIGNAL * power), _MOST_SIGNAL * power)
    gain = math.sqrt(signal)
    symbols, decisions = parts * np.float32(1 / gain), means * np.float32(size)
    return symbols.view(np.complex64), decisions.view(np.complex64), signal / (power - signal), gain


@kernel(plain=lambda values, scale: np.tanh(values * scale))
def tanh(values: Array, scale: Any) -> Array:
    """Lambert's continued fraction, good to 1e-4. Unlike the C library's, it vectorises."""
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
    total = _along_nearest(outputs, order)
    return max(energy(outputs) * present(outputs) / (total**2 + 1e-30) - 1, 1e-6)


@kernel()
def _along_nearest(soft: Array, order: int) -> float:
    """Return the sum of each value's part along its nearest point."""
    # Not BLAS's asum, whose rounding depends on where the array lies in memory.
    sizes = np.abs(soft.view(np.float32)).astype(np.float64)
    if order == 8:
        real, imag = sizes[0::2], sizes[1::2]
        return float(np.maximum(np.maximum(real, imag), (real + imag) * _DIAGONAL).sum())
    return amplitude(order) * float(_carrying(sizes, order).sum())


@kernel("c8[::1], i8")
def moments(soft: Array, order: int) -> tuple[float, float]:
    """Return the share of the power that lies off the nearest points, and the coherence."""
    squares, count = soft * soft, present(soft)
    fourth = energy(squares)
    if not fourth > 0:
        return 1.0, 0.0
    power = energy(soft.view(np.float32).astype(np.float64))
    residual = 1 - _along_nearest(soft, order) ** 2 / (count * power)
    if order == 8:
        fourths = squares.astype(np.complex128) ** 2
        return float(residual), complex(np.dot(fourths, fourths)).real / energy(fourths)
    cumulant = complex(np.dot(squares, squares))
    if order == 2:
        # Many BPSK users add up to a real Gaussian, which has these moments too.
        cumulant = (cumulant - 3 * complex(squares.sum()) ** 2 / count) / 2
    return float(residual), -cumulant.real / fourth
