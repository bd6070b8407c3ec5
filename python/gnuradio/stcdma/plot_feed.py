"""The Plot Feed block."""

import time
from typing import Any

import numpy as np
import pmt

from stcdma._util import checks
from stcdma._util.arrays import Array

from .stream_block import StreamBlock

_MOST_INPUTS = 4
_UPDATE_SECONDS = 0.1
#: Stands in for a BER of 0, which has no logarithm.
_LEAST = 1e-5


class plot_feed(StreamBlock):
    """Messages in; ten times a second, a float vector for each, to draw with a QT Vector Sink.

    Args:
        inputs: How many curves, from 1 to 4.
        mode: "history" holds the latest values of a number, and so scrolls. "log10" holds their
            logarithms. "taps" holds the sizes of a PDU's taps, scaled to unit energy.
        length: The points in each vector.
        scale: Multiplies each number.
    """

    def __init__(
        self, inputs: int = 1, mode: str = "history", length: int = 200, scale: float = 1
    ) -> None:
        inputs = checks.integer("inputs", inputs, 1, _MOST_INPUTS)
        length = checks.integer("length", length, 2, 8192)
        self._mode = checks.one_of("mode", mode, ("history", "log10", "taps"))
        self._scale = checks.real("scale", scale)
        super().__init__("plot_feed", 0, [(np.float32, length)] * inputs, chips_out=False)
        self._latest = np.full(inputs, np.log10(0.5) if mode == "log10" else 0, np.float32)
        self._vectors = np.repeat(self._latest[:, None], length, axis=1)
        for index in range(inputs):
            port = pmt.intern(f"in{index}" if inputs > 1 else "in")
            self.message_port_register_in(port)
            self.set_msg_handler(port, getattr(self, f"handle_{index}"))

    # GNU Radio finds a handler by its name, so each port needs a method of its own.
    def handle_0(self, message: Any) -> None:
        self._take(0, message)

    def handle_1(self, message: Any) -> None:
        self._take(1, message)

    def handle_2(self, message: Any) -> None:
        self._take(2, message)

    def handle_3(self, message: Any) -> None:
        self._take(3, message)

    def generate(self, count: int) -> Array:
        time.sleep(_UPDATE_SECONDS)
        if self._mode != "taps":
            self._vectors = np.c_[self._vectors[:, 1:], self._latest]
        # Twice, because GNU Radio 3.10.5's Vector Sink draws the second item of what it is given.
        return np.repeat(self._vectors[:, None], 2, axis=1)

    def _take(self, index: int, message: Any) -> None:
        try:
            value = pmt.to_python(pmt.cdr(message) if pmt.is_pair(message) else message)
            if self._mode == "taps":
                sizes = abs(np.array(value, complex).ravel())[: self._vectors.shape[1]]
                self._vectors[index] = 0
                self._vectors[index, : len(sizes)] = sizes / (np.linalg.norm(sizes) or 1)
            else:
                number = checks.real("a value", float(value) * self._scale, -1e30, 1e30)
                self._latest[index] = (
                    np.log10(max(number, _LEAST)) if self._mode == "log10" else number
                )
        except (TypeError, ValueError) as error:
            self.warn(f"cannot plot a message: {error}")
