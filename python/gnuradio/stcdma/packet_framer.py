"""The Packet Framer block."""

from typing import Any

import numpy as np

from stcdma import Framer
from stcdma._util import checks
from stcdma._util.arrays import Array
from stcdma._util.limits import MAX_PAYLOAD_BYTES
from stcdma.packets.framer import LEAD_IN

from .convolutional import ConvolutionalCoder
from .packet_queue import PORT, PacketQueue
from .stream_block import StreamBlock

#: Symbols of output buffer. Fill that has been written cannot be taken back, so a new packet waits
#: behind all of it; the default would be a quarter of a second at 1 Mchip/s.
_BUFFER = 512


def make_framer(codes: Any, fec: bool, packet_version: int, **more: int) -> Framer:
    """Return a framer that uses gr-fec's code, if any."""
    coder = ConvolutionalCoder() if checks.flag("fec", fec) else None
    return Framer(codes, coder, packet_version, **more)


def lead_in(stream_bytes: int) -> int:
    """Return the fill to begin with. Unlike messages, a byte input is there at once."""
    return LEAD_IN if stream_bytes else 0


class packet_framer(StreamBlock):
    """PDUs or text in on the message port `pdus`; symbols out, without end.

    Messages cannot be made to wait, so those that overfill the queue are dropped, and counted in
    `refused`.

    Args:
        codes, packet_version: As for `stcdma.Framer`.
        fec: Code the payloads with the rate 1/2 convolutional code.
        stream_bytes: Above 0, adds a byte input that is sent in packets of up to this size. It is
            read only as fast as it can be sent, so nothing of it is lost.
    """

    def __init__(
        self, codes: Any = None, fec: bool = True, stream_bytes: int = 0, packet_version: int = 1
    ) -> None:
        framer = make_framer(codes, fec, packet_version, lead_in=lead_in(stream_bytes))
        self._build(framer, stream_bytes)
        self.set_max_output_buffer(0, _BUFFER)

    def _build(self, framer: Framer, stream_bytes: int, ports: int = 1) -> None:
        size = checks.integer("stream_bytes", stream_bytes, 0, MAX_PAYLOAD_BYTES)
        super().__init__("packet_framer", [np.uint8] * bool(size), ports, chips_out=False)
        self._framer, self._stream_bytes = framer, size
        self.queue = PacketQueue(self, framer, self._send)
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self.handle_pdu)

    @property
    def refused(self) -> int:
        """Messages that could not be sent."""
        return self.queue.refused

    @refused.setter
    def refused(self, count: int) -> None:
        self.queue.refused = count

    def send(self, payload: bytes) -> None:
        """Queue a packet of `payload` bytes. A full queue raises ValueError: watch `waiting`."""
        with self.mutex:
            self._framer.send(payload)

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape."""
        with self.mutex:
            self._framer.set_codes(codes)

    def sent(self) -> int:
        """Return how many packets have been begun."""
        return self._framer.sent

    def waiting(self) -> int:
        """Return how many packets are queued."""
        return self._framer.waiting

    def handle_pdu(self, message: Any) -> None:
        self.take(message, self)

    def take(self, message: Any, block: StreamBlock) -> None:
        """Queue a message that came to `block`, and all that wait behind it."""
        self.queue.take(message, block)

    def _send(self, payload: bytes, message: Any) -> None:
        self.send(payload)

    def reset(self) -> None:
        self._framer.generate(-self._given % 4)  # The new stream must start with a code block.

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0] * ninputs

    def _next_output(self, input_items: list[Array], space: int) -> Array:
        if input_items:
            data, taken, framer = input_items[0], 0, self._framer
            while taken < len(data) and framer.waiting < 2 * framer.parallel and framer.fits(0):
                framer.send(data[taken : taken + self._stream_bytes].tobytes())
                taken += self._stream_bytes
            self.consume(0, min(taken, len(data)))
        return self.generate(space)

    def generate(self, count: int) -> Array:
        return self._framer.generate(count)[None]
