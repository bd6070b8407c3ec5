"""The Transmitter block."""

from typing import Any

from stcdma import LinkTransmitter
from stcdma._util.arrays import Array

from .hier_block import HierBlock, connect_antennas
from .packet_framer import Inbox, make_framer, packet_framer

#: Symbols of output buffer: 33 ms at 1 Mchip/s and N = 32. It rides out the waits for the GIL, and
#: a packet must queue behind it.
_BUFFER = 1024
#: The fewest symbols made at a time. A call for each of a radio's transfers would cost half a core.
_LEAST_CALL = 256


class _Link(packet_framer):
    """A framer that goes on to make the samples. One block is far faster than four in a row."""

    def __init__(self, link: LinkTransmitter, stream_bytes: int) -> None:
        self._build(link.framer, stream_bytes, link.antennas, link.symbol_samples)
        self._link = link
        self.set_output_multiple(_LEAST_CALL * link.symbol_samples)
        for port in range(link.antennas):
            self.set_min_output_buffer(port, _BUFFER * link.symbol_samples)

    def set_codes(self, codes: Any) -> None:
        with self.mutex:
            self._link.set_codes(codes)

    def reset(self) -> None:
        self._link.reset()

    def generate(self, count: int) -> Array:
        pair = 2 * self._link.symbol_samples
        return self._link.generate(count - count % pair or count)


class transmitter(HierBlock):
    """A whole transmitter: PDUs in on `pdus`; a radio's samples out, one port per antenna.

    Args:
        codes, samples_per_chip, rolloff: As for `stcdma.LinkTransmitter`.
        other_users, backoff_db, offset: The same.
        fec, stream_bytes, packet_version: As for `packet_framer`.
    """

    def __init__(
        self,
        codes: Any = None,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        fec: bool = True,
        other_users: int = 0,
        backoff_db: float = 1,
        stream_bytes: int = 0,
        packet_version: int = 1,
        offset: float = 0,
    ) -> None:
        framer = make_framer(codes, fec, packet_version)
        link = LinkTransmitter(
            framer, codes, samples_per_chip, rolloff, other_users, backoff_db, offset
        )
        self.framer, self._link = _Link(link, stream_bytes), link
        super().__init__("transmitter", int(stream_bytes > 0), link.antennas, bytes_in=True)
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", Inbox(self.framer), "pdus")
        if stream_bytes:
            self.connect(self, self.framer)
        connect_antennas(self, link.antennas, self.framer, self)

    def send(self, payload: bytes) -> None:
        """Queue a packet whose `payload` is up to 4096 bytes."""
        self.framer.send(payload)

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape."""
        with self.framer.mutex:
            self._link.set_codes(codes)

    def set_other_users(self, other_users: int) -> None:
        """Change the number of `other_users`."""
        with self.framer.mutex:
            self._link.set_other_users(other_users)

    def set_offset(self, offset: float) -> None:
        """Change `offset`, in cycles per sample."""
        with self.framer.mutex:
            self._link.set_offset(offset)

    def waiting(self) -> int:
        """Return how many packets are queued."""
        return self.framer.waiting()

    def dropped(self) -> int:
        """Return how many messages could not be sent."""
        return self.framer.refused
