"""gr-fec's convolutional code, called on arrays."""

import ctypes
from typing import Any

import numpy as np
from gnuradio import fec

from stcdma._util.arrays import Array
from stcdma._util.limits import MAX_PAYLOAD_BYTES

_CONSTRAINT, _RATE, _POLYNOMIALS = 7, 2, [109, 79]
_MOST_BITS = 8 * (MAX_PAYLOAD_BYTES + 4)
#: The decoder reads 0 to 255. This scale leaves room for noise on either side of +-1.
_SOFT_SCALE = 48

_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)


class ConvolutionalCoder:
    """The terminated rate 1/2, K = 7 code, with soft decisions. See `stcdma.packets.Coder`.

    gr-fec's coder objects are used without its blocks, so that the packet's length is taken from
    the header and its CRC checked in one place, whether or not it is coded.
    """

    def __init__(self) -> None:
        code = _MOST_BITS, _CONSTRAINT, _RATE, _POLYNOMIALS
        self._encoder = fec.cc_encoder_make(*code, 0, fec.CC_TERMINATED, False)
        self._decoder = fec.cc_decoder.make(*code, 0, 0, fec.CC_TERMINATED, False)

    def encode(self, bits: Array) -> Array:
        """Turn n `bits` into 2 (n + 6)."""
        return _work(self._encoder, len(bits), bits, _RATE * (len(bits) + _CONSTRAINT - 1))

    def decode(self, soft: Array) -> Array:
        """Turn 2 (n + 6) `soft` values, near +1 for a 0 and -1 for a 1, into n bits."""
        count = len(soft) // _RATE - (_CONSTRAINT - 1)
        return _work(self._decoder, count, np.clip(128 - _SOFT_SCALE * soft, 0, 255), count)


def _work(coder: Any, frame_bits: int, values: Array, count: int) -> Array:
    if not 0 < frame_bits <= _MOST_BITS:  # C++ would write past its buffers.
        raise ValueError(f"a frame must have 1 to {_MOST_BITS} bits, got {frame_bits}")
    coder.set_frame_size(frame_bits)
    source, target = np.ascontiguousarray(values, np.uint8), np.zeros(count + 8, np.uint8)
    coder.generic_work(*(_new_capsule(array.ctypes.data, None, None) for array in (source, target)))
    return target[:count]
