"""The packets' convolutional code in NumPy, for where GNU Radio's faster one is not at hand."""

import numpy as np

from .._util.arrays import Array
from .._util.compiler import kernel, load_kernels

#: Bit k of each says whether the input of k steps ago counts.
_POLYNOMIALS = 109, 79
_MEMORY = 6
_STATES = 1 << _MEMORY
_TAPS = np.array([[polynomial >> k & 1 for k in range(_MEMORY + 1)] for polynomial in _POLYNOMIALS])
#: The two signs that each content of the register sends. Its low bits are the state that follows.
_SIGNS = 1 - 2 * (_TAPS @ (np.arange(2 * _STATES) >> np.arange(_MEMORY + 1)[:, None] & 1) % 2)
_BEFORE = np.arange(2 * _STATES) >> 1


class ViterbiCoder:
    """The terminated rate 1/2, K = 7 code, with soft decisions. See `Coder`."""

    def __init__(self) -> None:
        load_kernels(ViterbiCoder)

    def encode(self, bits: Array) -> Array:
        """Turn n `bits` into 2 (n + 6)."""
        return np.array([np.convolve(bits, taps) % 2 for taps in _TAPS], np.uint8).T.ravel()

    def decode(self, soft: Array) -> Array:
        """Turn 2 (n + 6) `soft` values, near +1 for a 0 and -1 for a 1, into n bits."""
        return _best_path(soft.reshape(-1, 2).astype(float) @ _SIGNS)[:-_MEMORY]


@kernel("f8[:, ::1]")
def _best_path(branches: Array) -> Array:
    """Return the input bits, given how well each content of the register fits at each step."""
    metrics = np.where(np.arange(_STATES) == 0, 0.0, -np.inf)
    choices = np.empty((len(branches), _STATES), np.bool_)
    for step in range(len(branches)):
        paths = metrics[_BEFORE] + branches[step]
        np.greater(paths[_STATES:], paths[:_STATES], choices[step])
        metrics = np.maximum(paths[:_STATES], paths[_STATES:])
    bits, state = np.empty(len(branches), np.uint8), 0
    for step in range(len(branches) - 1, -1, -1):
        bits[step] = state & 1
        state = (state + _STATES * int(choices[step, state])) >> 1
    return bits
