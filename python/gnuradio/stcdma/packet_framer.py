"""The Packet Framer block."""

import time
from typing import Any

import numpy as np
import pmt

from stcdma import Framer
from stcdma._util import checks
from stcdma._util.arrays import Array
from stcdma._util.limits import MAX_PAYLOAD_BYTES, MAX_QUEUED_MESSAGES
from stcdma.packets.framer import LEAD_IN

from .convolutional import ConvolutionalCoder
from .messages import payload_of
from .stream_block import StreamBlock

#: Symbols of output buffer. Fill that has been written cannot be taken back, so a new packet waits
#: behind all of it; the default would be a quarter of a second at 1 Mchip/s.
_BUFFER = 512
#: In a flood of messages, the handler pauses for so long, and then drops them in bulk.
_PAUSE_SECONDS = 0.001
_WARNING_SECONDS, _PASSES = 10, 16
_PORT = pmt.intern("pdus")


def make_framer(codes: Any, fec: bool, packet_version: int) -> Framer:
    """Return a framer that uses gr-fec's code, if any."""
    return Framer(codes, ConvolutionalCoder() if checks.flag("fec", fec) else None, packet_version)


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
        self._build(make_framer(codes, fec, packet_version), stream_bytes)
        self.set_max_output_buffer(0, _BUFFER)

    def _build(self, framer: Framer, stream_bytes: int, ports: int = 1, items: int = 1) -> None:
        """Make a block whose `ports` each give so many `items` for a symbol."""
        size = checks.integer("stream_bytes", stream_bytes, 0, MAX_PAYLOAD_BYTES)
        super().__init__("packet_framer", [np.uint8] * bool(size), ports, chips_out=False)
        self._framer, self._stream_bytes, self._lead_in = framer, size, LEAD_IN * items
        #: Messages that could not be sent.
        self.refused = 0
        self._warned, self._resumed = -np.inf, (-np.inf, 0)
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self.handle_pdu)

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
        """Queue a message that came to `block`, and all that wait behind it.

        GNU Radio's own queue has no limit, and a sender can fill it faster than it calls us.
        """
        pull, full = block.gateway.delete_head_nowait, not self._queue(message)
        for _ in range(block.nmsgs(_PORT)):
            if full or (full := not self._queue(pull(_PORT))):
                break
        if full:
            # A pause gives other blocks the GIL, but in our own thread it must not hold up `work`.
            worked = block is not self or self._given > self._resumed[1]
            if time.monotonic() > self._resumed[0] + _PAUSE_SECONDS * (0.25 if worked else 5):
                time.sleep(_PAUSE_SECONDS)
                self._resumed = time.monotonic(), self._given
            # More come meanwhile, and `work` gets its turn only once there are none.
            for _ in range(_PASSES):
                if not (excess := block.nmsgs(_PORT)):
                    break
                for _ in range(excess):
                    pull(_PORT)
                self.refused += excess

    def _queue(self, message: Any) -> bool:
        """Queue a message or drop it, and tell whether there was room."""
        try:
            payload = payload_of(message)
            if self.waiting() >= MAX_QUEUED_MESSAGES or not self._framer.fits(len(payload)):
                self._drop("the queue is full; the byte input would wait instead")
                return False
            self.send(payload)
        except ValueError as error:
            self._drop(str(error))
        return True

    def _drop(self, reason: str) -> None:
        self.refused += 1
        if time.monotonic() > self._warned + _WARNING_SECONDS:
            self._warned = time.monotonic()
            self.warn(f"not sent: {reason} ({self.refused} dropped so far)")

    def reset(self) -> None:
        self._framer.generate(self._given % 2)  # The new stream must start with a pair.

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0] * ninputs

    def _next_output(self, input_items: list[Array], space: int) -> Array:
        if input_items and self._given >= self._lead_in:
            data, taken = input_items[0], 0
            while taken < len(data) and self._framer.waiting < 2:
                self._framer.send(data[taken : taken + self._stream_bytes].tobytes())
                taken += self._stream_bytes
            self.consume(0, min(taken, len(data)))
        return self.generate(space)

    def generate(self, count: int) -> Array:
        return self._framer.generate(count)[None]


class Inbox(StreamBlock):
    """Takes a framer's messages in a thread of its own.

    GNU Radio empties a block's message queue before it calls `work`, so a sender that never
    pauses holds up the symbols of a block that does both.
    """

    def __init__(self, framer: packet_framer) -> None:
        super().__init__("packet_inbox", 0, 0)
        self._framer = framer
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self.handle_pdu)

    def handle_pdu(self, message: Any) -> None:
        self._framer.take(message, self)
