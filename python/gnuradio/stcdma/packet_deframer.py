"""The Packet Deframer block."""

from functools import partial
from typing import Any

import numpy as np

from stcdma import Deframer
from stcdma._util.arrays import Array

from .convolutional import ConvolutionalCoder
from .messages import named, packet_counts, packet_pdu
from .stream_block import StreamBlock, Tag


class packet_deframer(StreamBlock):
    """Soft symbols in; good packets out on the message port `pdus`.

    It publishes `counts` when they change.

    Args:
        codes: As for `stcdma.Deframer`.
    """

    def __init__(self, codes: Any = None) -> None:
        deframer = Deframer(codes, ConvolutionalCoder())
        super().__init__("packet_deframer", 1, 0, message_outputs=["pdus", "counts"])
        self._deframer = deframer

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape."""
        with self.mutex:
            self._deframer.set_codes(codes)

    def counts(self) -> dict[str, int]:
        """Return the detected, good and bad packets."""
        with self.mutex:
            return packet_counts(self._deframer)

    def output_position(self, position: int) -> None:
        return None

    def reset(self) -> None:
        self._deframer.flush()

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        before = self._deframer.detected
        for packet in self._deframer.process(samples[0]):
            self.publish("pdus", partial(packet_pdu, packet, self._deframer.inverted))
        if self._deframer.detected != before:
            self.publish("counts", lambda: named("counts", self.counts()))
        return np.zeros((0, 0))
