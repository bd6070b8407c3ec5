"""The Multiuser Transmitter block."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from stcdma import MultiuserTransmitter, code_book
from stcdma._util import checks
from stcdma._util.arrays import Array
from stcdma.codes.book import check_users

from .hier_block import HierBlock, connect_antennas
from .messages import pdu_ports
from .packet_framer import make_framer
from .packet_queue import Inbox, PacketQueue
from .stream_block import StreamBlock
from .transmitter import BUFFER, size_buffers


class _Station(StreamBlock):
    """Samples out, without end."""

    def __init__(self, link: MultiuserTransmitter) -> None:
        super().__init__("station", 0, link.antennas, chips_out=False)
        self.link = link
        self.queues = [
            PacketQueue(self, framer, partial(self.send, user))
            for user, framer in enumerate(link.framers)
        ]
        size_buffers(self, link, BUFFER)

    def send(self, user: int, payload: bytes, message: Any = None) -> None:
        with self.mutex:
            self.link.framers[user].send(payload)

    def reset(self) -> None:
        self.link.reset()

    def generate(self, count: int) -> Array:
        return self.link.generate(count)


class multiuser_transmitter(HierBlock):
    """A base station: users' PDUs in on `pdus0`, `pdus1`...; samples out, one port per antenna.

    Args:
        codes: Shape (users, tx, N). None means the code book's first two users.
        powers_db, samples_per_chip, rolloff: As for `stcdma.MultiuserTransmitter`.
        backoff_db, offset: The same.
        fec, packet_version: As for `packet_framer`.
        queue_symbols: As for `stcdma.Framer`, for each user's queue.
    """

    def __init__(
        self,
        codes: Any = None,
        powers_db: Sequence[float | None] | None = None,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        fec: bool = True,
        backoff_db: float = 1,
        packet_version: int = 2,
        offset: float = 0,
        queue_symbols: int = 0,
    ) -> None:
        codes = [code_book(user=user) for user in range(2)] if codes is None else codes
        check_users(codes)
        framers = [make_framer(c, fec, packet_version, queue_symbols=queue_symbols) for c in codes]
        link = MultiuserTransmitter(
            framers, codes, powers_db, samples_per_chip, rolloff, backoff_db, offset
        )
        self._block = block = _Station(link)
        super().__init__("multiuser_transmitter", 0, link.antennas)
        for port, queue in zip(pdu_ports(len(framers)), block.queues, strict=True):
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, Inbox(queue), "pdus")
        connect_antennas(self, link.antennas, block, self)

    def send(self, user: int, payload: bytes) -> None:
        """Queue a packet for a `user`, counted from 0, whose `payload` is up to 4096 bytes."""
        self._block.send(checks.integer("user", user, 0, len(self._block.queues) - 1), payload)

    def set_powers_db(self, powers_db: Sequence[float | None]) -> None:
        """Change `powers_db`. -inf or None switches a user off."""
        with self._block.mutex:
            self._block.link.set_powers_db(powers_db)

    def set_codes(self, codes: Any) -> None:
        """Switch to as many other users' `codes`, of the same shape."""
        with self._block.mutex:
            self._block.link.set_codes(codes)

    def set_offset(self, offset: float) -> None:
        """Change `offset`, in cycles per sample."""
        with self._block.mutex:
            self._block.link.set_offset(offset)

    def waiting(self) -> list[int]:
        """Return how many packets each user has queued."""
        return [framer.waiting for framer in self._block.link.framers]

    def dropped(self) -> list[int]:
        """Return how many of each user's messages could not be sent."""
        return [queue.refused for queue in self._block.queues]
