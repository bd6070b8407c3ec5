"""The unit QPSK grid, (+-1 +-j) / sqrt 2."""

import numpy as np

from ..._util.arrays import Array
from .. import psk
from ..constellation import QPSK

AMPLITUDE = 0.5**0.5
#: j^q for q = 0..3, exactly.
TURNS = QPSK.turns
#: The points in order of phase: point q is point 0 times j^q.
POINTS = QPSK.points


def random_symbols(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Array:
    """Draw an array of this `shape` of independent, equally likely symbols from `rng`."""
    return QPSK.random_symbols(rng, shape)


def components(symbols: Array) -> Array:
    """Return the I and Q of complex `symbols` (n,), interleaved as float32 (2 n,)."""
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)


def from_signs(signs: Array) -> Array:
    """Return the symbols whose I and Q, interleaved, have these float32 signs."""
    return (signs * np.float32(AMPLITUDE)).view(np.complex64)


def decide(soft: Array) -> Array:
    """Return the nearest QPSK point to each complex value in `soft`, in the same shape."""
    return QPSK.decide(soft)


nearest, nearest_turn = decide, QPSK.nearest_turn


def nearest_point(soft: complex) -> complex:
    """`decide` for one number."""
    return psk.nearest_point(soft, QPSK.order)


def quadrant(soft: Array) -> Array:
    """Return the index into POINTS, 0 to 3, of the nearest point to each value in `soft`."""
    return np.where(soft.imag < 0, 3 - (soft.real < 0), soft.real < 0)


def bit_errors(soft: Array, sent: Array) -> Array:
    """Count the bits, 0 to 2, in which each symbol of `soft` differs from that of `sent`."""
    wrong_i = (soft.real < 0) != (sent.real < 0)
    wrong_q = (soft.imag < 0) != (sent.imag < 0)
    return wrong_i.astype(np.int64) + wrong_q
