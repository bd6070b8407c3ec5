"""Packets into an unbroken stream of symbols."""

from collections import deque
from typing import Any

import numpy as np

from .._util import checks
from .._util.arrays import Array, joined
from .._util.limits import MAX_PAYLOAD_BYTES, MAX_QUEUED_BYTES
from ..codes import as_codes
from ..codes.book import check_like
from ..waveform import qpsk
from ..waveform.alamouti import fold
from .format import HEADER_SYMBOLS, SEQUENCES, SYNC_SYMBOLS, VERSIONS, Coder, Header, PacketFormat

#: Symbols of fill to send before the first packet, in which a receiver locks.
LEAD_IN = 4608
#: Fill is made this many symbols at a time, which is all that a new packet can wait behind.
_FILL_SYMBOLS = 64
#: What an empty payload counts for against the queue's limit.
_QUEUE_OVERHEAD = 64


class Framer:
    """Turns packets into an unbroken stream of symbols.

    Between packets it sends fill: pseudo-random symbols that keep a receiver locked.

    Args:
        codes: The user's codes (tx, N), which settle the sync word and the whitening.
        coder: A `Coder`, to code the payloads convolutionally.
        packet_version: 2 survives bursts, fades and phase slips far better than 1, but receivers of
            gr-stcdma 0.1 cannot read it.

    >>> from stcdma import Deframer
    >>> framer = Framer()
    >>> framer.send(b"hello")
    >>> Deframer().process(framer.generate(400))
    [Packet(payload=b'hello', sequence=0)]
    """

    def __init__(
        self, codes: Any = None, coder: Coder | None = None, packet_version: int = 1
    ) -> None:
        self._format, self._coder = PacketFormat(codes), coder
        self._shape = as_codes(codes).shape
        self._version = checks.integer(
            "packet_version", packet_version, min(VERSIONS), max(VERSIONS)
        )
        self.reset()

    def reset(self) -> None:
        """Empty the queue and start the same stream again."""
        self._queue: deque[bytes] = deque()
        self._queued_bytes = self._fills = 0
        self._ready = joined([])
        #: Packets begun so far.
        self.sent = 0

    @property
    def waiting(self) -> int:
        """Packets not yet begun."""
        return len(self._queue)

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape. The queue is kept."""
        check_like(codes, self._shape)
        self._format = PacketFormat(codes)

    def packet_symbols(self, payload_bytes: int) -> int:
        """Return how many symbols a packet of `payload_bytes` takes."""
        body = Header(payload_bytes, 0, self._coder is not None, self._version).body_symbols
        return SYNC_SYMBOLS + HEADER_SYMBOLS + body

    def fits(self, payload_bytes: int) -> bool:
        """Tell whether the queue has room for a packet of `payload_bytes`."""
        return self._queued_bytes + payload_bytes + _QUEUE_OVERHEAD <= MAX_QUEUED_BYTES

    def send(self, payload: bytes) -> None:
        """Queue a packet whose `payload` is up to 4096 bytes."""
        if not isinstance(payload, (bytes, bytearray, memoryview)):
            raise ValueError(f"a payload must be bytes, got {checks.shown(payload)}")
        payload = bytes(payload)
        checks.integer("a payload's bytes", len(payload), 0, MAX_PAYLOAD_BYTES)
        queued = self._queued_bytes + len(payload) + _QUEUE_OVERHEAD
        self._queued_bytes = checks.integer("the bytes waiting", queued, 0, MAX_QUEUED_BYTES)
        self._queue.append(payload)

    def generate(self, count: int) -> Array:
        """Return the next `count` symbols."""
        pieces, missing = [self._ready], checks.integer("count", count, 0) - len(self._ready)
        while missing > 0:
            pieces.append(fold(self._next(), self._format.tx_antennas))
            missing -= len(pieces[-1])
        ready = np.concatenate(pieces) if len(pieces) > 1 else self._ready
        self._ready = ready[count:]
        return ready[:count]

    def _next(self) -> Array:
        if not self._queue:
            self._fills += 1
            signs = self._format.signs(b"fill%d" % self._fills, 2 * _FILL_SYMBOLS)
            return qpsk.decide(signs.view(np.complex64))
        payload = self._queue.popleft()
        self._queued_bytes -= len(payload) + _QUEUE_OVERHEAD
        self.sent += 1
        return self._format.encode(payload, (self.sent - 1) % SEQUENCES, self._coder, self._version)
