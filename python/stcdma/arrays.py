"""The array type, and the one place where a caller's samples are given their shape."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
            f"{name} must have one row an antenna, shape ({antennas}, n), got {array.shape}"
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


def phasors(cycles: Array) -> Array:
    """Return exp(2 pi j cycles) as complex64.

    Whole turns come off in double precision; single is then enough however long the run.
    """
    angles = (cycles - np.rint(cycles)).astype(np.float32)
    angles *= np.float32(2 * np.pi)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result
