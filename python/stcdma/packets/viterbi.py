"""The packets' convolutional code in NumPy, for where GNU Radio's faster one is not at hand."""

import numpy as np

from ..arrays import Array

#: Bit k of each says whether the input of k steps ago counts.
_POLYNOMIALS = 109, 79
_MEMORY = 6
_STATES = 1 << _MEMORY
_TAPS = np.array([[polynomial >> k & 1 for k in range(_MEMORY + 1)] for polynomial in _POLYNOMIALS])
#: The two signs that each content of the register sends. Its low bits are the state that follows.
_SIGNS = 1 - 2 * (_TAPS @ (np.arange(2 * _STATES) >> np.arange(_MEMORY + 1)[:, None] & 1) % 2)
_BEFORE = np.arange(2 * _STATES).reshape(2, _STATES) >> 1


class ViterbiCoder:
    """The terminated rate 1/2, K = 7 code, with soft decisions. See `Coder`."""

    def encode(self, bits: Array) -> Array:
        return np.array([np.convolve(bits, taps) % 2 for taps in _TAPS], np.uint8).T.ravel()

    def decode(self, soft: Array) -> Array:
        pairs, signs = soft.reshape(-1, 2).astype(np.float32), _SIGNS.astype(np.float32)
        metrics = np.where(np.arange(_STATES) == 0, 0, -np.inf)
        choices = np.empty((len(pairs), _STATES), bool)
        for choice, branches in zip(choices, (pairs @ signs).reshape(-1, 2, _STATES), strict=True):
            low, high = metrics[_BEFORE] + branches
            np.greater(high, low, out=choice)
            metrics = np.maximum(low, high)
        bits, state = np.empty(len(pairs), np.uint8), 0
        for step in range(len(pairs) - 1, -1, -1):
            bits[step] = state & 1
            state = (state + _STATES * choices.item(step, state)) >> 1
        return bits[:-_MEMORY]
