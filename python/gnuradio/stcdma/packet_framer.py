"""The Packet Framer block."""

from typing import Any

import pmt

from stcdma import Framer, checks
from stcdma.arrays import Array

from .convolutional import ConvolutionalCoder
from .messages import payload_of
from .stream_block import StreamBlock

#: Symbols of output buffer. Fill that has been written cannot be taken back, so a new packet waits
#: behind all of it; the default would be a quarter of a second at 1 Mchip/s.
_BUFFER = 512


class packet_framer(StreamBlock):
    """PDUs or text in on the message port `pdus`; symbols out, without end. See `stcdma.Framer`."""

    def __init__(self, codes: Any = None, fec: bool = True) -> None:
        framer = Framer(codes, ConvolutionalCoder() if checks.flag("fec", fec) else None)
        super().__init__("packet_framer", 0, 1, chips_out=False)
        self._framer = framer
        #: Messages that could not be sent.
        self.refused = 0
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.handle_pdu)
        self.set_max_output_buffer(0, _BUFFER)

    def send(self, payload: bytes) -> None:
        """Queue a packet."""
        with self.mutex:
            self._framer.send(payload)

    def sent(self) -> int:
        """Return how many packets have been begun."""
        return self._framer.sent

    def waiting(self) -> int:
        """Return how many packets are queued."""
        return self._framer.waiting

    def handle_pdu(self, message: Any) -> None:
        try:
            self.send(payload_of(message))
        except ValueError as error:
            self.refused += 1
            self.warn(f"not sent: {error}")

    def reset(self) -> None:
        self._framer.generate(self._given % 2)  # The new stream must start with a pair.

    def generate(self, count: int) -> Array:
        return self._framer.generate(count)[None]
