"""The unit QPSK grid, (+-1 +-j) / sqrt 2."""

import cmath
import math

import numpy as np

from ..._util.arrays import Array
from ..._util.compiler import kernel

AMPLITUDE = 0.5**0.5
#: j^q for q = 0..3, exactly.
TURNS = np.array([1, 1j, -1, -1j], np.complex64)
#: The points in order of phase: point q is point 0 times j^q.
POINTS = (TURNS * (1 + 1j) * AMPLITUDE).astype(np.complex64)


def random_symbols(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Array:
    """Draw an array of this `shape` of independent, equally likely symbols from `rng`."""
    return POINTS[rng.integers(0, 4, shape)]


def components(symbols: Array) -> Array:
    """Return the I and Q of complex `symbols` (n,), interleaved as float32 (2 n,)."""
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)


def from_signs(signs: Array) -> Array:
    """Return the symbols whose I and Q, interleaved, have these float32 signs."""
    return (signs * np.float32(AMPLITUDE)).view(np.complex64)


def decide(soft: Array) -> Array:
    """Return the nearest QPSK point to each complex value in `soft`, in the same shape."""
    return nearest(np.ascontiguousarray(soft, np.complex64))


@kernel()
def nearest(soft: Array) -> Array:
    """`decide` for a contiguous complex64 array, which kernels may call."""
    return np.copysign(np.float32(AMPLITUDE), soft.view(np.float32)).view(np.complex64)


@kernel()
def nearest_point(soft: complex) -> complex:
    """`decide` for one number."""
    return complex(math.copysign(AMPLITUDE, soft.real), math.copysign(AMPLITUDE, soft.imag))


def nearest_turn(value: complex) -> complex:
    """Return the j^q that is nearest in phase."""
    return complex(TURNS[round(cmath.phase(value) / (np.pi / 2)) % 4])


def quadrant(soft: Array) -> Array:
    """Return the index into POINTS, 0 to 3, of the nearest point to each value in `soft`."""
    return np.where(soft.imag < 0, 3 - (soft.real < 0), soft.real < 0)


def bit_errors(soft: Array, sent: Array) -> Array:
    """Count the bits, 0 to 2, in which each symbol of `soft` differs from that of `sent`."""
    wrong_i = (soft.real < 0) != (sent.real < 0)
    wrong_q = (soft.imag < 0) != (sent.imag < 0)
    return wrong_i.astype(np.int64) + wrong_q
