"""Families of sequences, each sequence found by its index.

No random generator is used, so an index means the same chips on every machine and NumPy version.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import hadamard

from .._util import checks
from .._util.arrays import Array
from .._util.limits import MAX_USERS

#: Exponents of a primitive polynomial between x^degree and 1, by degree.
_PRIMITIVE = {4: (3,), 5: (3,), 6: (5,), 7: (6,), 8: (7, 6, 1), 9: (5,), 10: (7,)}


def hashed_bits(label: str, count: int) -> Array:
    """Return the first `count` bits of SHAKE-128 of `label`, most significant first."""
    digest = hashlib.shake_128(label.encode()).digest(-(-count // 8))
    return np.unpackbits(np.frombuffer(digest, np.uint8))[:count]


@cache
def _decimated(degree: int, step: int) -> Array:
    """Return every `step`th bit of a maximal-length sequence, over one full period."""
    from scipy.signal import max_len_seq  # slow to import, and most runs never need it

    bits = max_len_seq(degree, taps=_PRIMITIVE[degree])[0]
    index = step * np.arange(len(bits))
    # One starting phase in a few gives all zeros, and is passed over.
    phases = (bits[(index + start) % len(bits)] for start in range(degree))
    return next(sequence for sequence in phases if sequence.any())


def _random(length: int, index: int) -> Array:
    return hashed_bits(f"stcdma random {length} {index}", length)


def _gold(length: int, index: int) -> Array:
    degree = length.bit_length()
    first, second = _decimated(degree, 1), _decimated(degree, 3 if degree % 2 else 5)
    return first ^ np.roll(second, -index) if index < length else (first, second)[index - length]


def _kasami(length: int, index: int) -> Array:
    """The small set comes first. Where the degree is 2 modulo 4, the large set follows it."""
    degree = length.bit_length()
    small_set = 1 << degree // 2
    outer, inner = divmod(index, small_set)
    bits = _gold(length, outer - 1) if outer else _decimated(degree, 1)
    return bits ^ np.roll(_decimated(degree, small_set + 1), 1 - inner) if inner else bits


def _kasami_size(length: int) -> int:
    degree = length.bit_length()
    return (1 << degree // 2) * (length + 1 if degree % 4 == 2 else 1)


@cache
def _walsh_bits(length: int) -> Array:
    return hadamard(length, np.int8) < 0


def _walsh(length: int, index: int) -> Array:
    """Shifts of a plain Walsh code lie in the span of others, which defeats blind reception."""
    return _walsh_bits(length)[index] ^ hashed_bits(f"stcdma walsh {length}", length)


@dataclass(frozen=True)
class Family:
    """The lengths that a family has (empty for any), its size at a length, and its bits."""

    lengths: tuple[int, ...]
    size: Callable[[int], int]
    bits: Callable[[int, int], Array]

    def check_length(self, name: str, length: int) -> None:
        """Refuse a length that the family lacks."""
        if self.lengths:
            checks.one_of(f"the length of {name} codes", length, self.lengths)


FAMILIES = {
    "random": Family((), lambda length: 2 * (MAX_USERS + 1), _random),
    "gold": Family((31, 63, 127, 511, 1023), lambda length: length + 2, _gold),
    "kasami": Family((15, 63, 255, 1023), _kasami_size, _kasami),
    "walsh": Family(tuple(1 << n for n in range(2, 11)), lambda length: length, _walsh),
}
