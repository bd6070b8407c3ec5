"""The array type, the shaping of a caller's samples, and small helpers for arrays."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .compiler import kernel

Array = NDArray[Any]


def as_streams(name: str, samples: ArrayLike, antennas: int) -> Array:
    """Return `samples` as (antennas, n). One antenna may be given as a flat array."""
    array = np.asarray(samples)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must be numbers, got an array of {array.dtype}")
    if array.ndim == 1 and (antennas == 1 or array.size == 0):
        return array.reshape(antennas, array.size)
    if array.ndim != 2 or len(array) != antennas:
        raise ValueError(
            f"{name} must have one row per antenna, shape ({antennas}, n), got {array.shape}"
        )
    return array


def as_symbols(symbols: ArrayLike) -> Array:
    """Return `symbols` as a flat complex64 array."""
    array = np.asarray(symbols)
    if array.ndim != 1 or array.dtype.kind not in "iufc":
        raise ValueError(
            f"symbols must be a flat array of numbers, got {array.dtype} of shape {array.shape}"
        )
    return array.astype(np.complex64, copy=False)


def joined(pieces: list[Array]) -> Array:
    """Join flat pieces of a stream; no pieces give an empty complex64 array."""
    return np.concatenate(pieces) if pieces else np.zeros(0, np.complex64)


@kernel()
def squared(values: Any) -> Any:
    """Return |x|^2, of a number or of each in an array, without a square root."""
    return values.real * values.real + values.imag * values.imag


@kernel()
def energy(values: Array) -> float:
    """Return the sum of |x|^2 over an array, which in a kernel must be flat."""
    return float(np.vdot(values, values).real)


@kernel()
def present(symbols: Array) -> int:
    """Return how many symbols are not erased, that is zero; at least 1, to divide by."""
    return max(int(np.count_nonzero(symbols)), 1)


def phasors(cycles: Array) -> Array:
    """Return exp(2 pi j cycles) as complex64.

    Whole turns come off in double precision; single is then enough however long the run.
    """
    angles = (cycles - np.rint(cycles)).astype(np.float32)
    angles *= np.float32(2 * np.pi)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


class Scratch:
    """Working arrays that are used again. The allocator would fetch large ones from the system."""

    def __init__(self) -> None:
        self._stores: dict[str, Array] = {}

    def __call__(self, name: str, *shape: int) -> Array:
        """Return a complex64 array with any content, valid until `name` is asked for again."""
        size = math.prod(shape)
        if name not in self._stores or len(self._stores[name]) < size:
            self._stores[name] = np.empty(size, np.complex64)
        return self._stores[name][:size].reshape(shape)


def keep_freed_memory() -> None:
    """Stop glibc from returning each large temporary to the system, only to fault it in again.

    It raises its thresholds to the largest block freed so far, so one untouched block is enough.
    """
    np.empty(1 << 24, np.uint8)
