"""The Transmitter block."""

from typing import Any

from stcdma import OtherUsers, Spreader, checks

from .alamouti_spreader import alamouti_spreader
from .hier_block import HierBlock, connect_antennas
from .other_users import other_users as other_users_block
from .packet_framer import Inbox, packet_framer
from .pulse_shaper import pulse_shaper


class transmitter(HierBlock):
    """PDUs in on the message port `pdus`; samples for a radio out, one port an antenna.

    `other_users` adds that many users of equal power, with random codes and symbols.
    `stream_bytes` adds a byte input that loses nothing: see `packet_framer`.
    """

    def __init__(
        self,
        codes: Any = None,
        samples_per_chip: int = 2,
        rolloff: float = 0.35,
        fec: bool = True,
        other_users: int = 0,
        backoff_db: float = 1,
        stream_bytes: int = 0,
    ) -> None:
        shape = Spreader(codes)
        antennas, length = shape.tx_antennas, shape.length
        users = checks.whole("other_users", other_users, 0)
        self.framer = packet_framer(codes, fec, stream_bytes)
        stages: list[Any] = [alamouti_spreader(codes)]
        if users:
            taken = OtherUsers.number_of(codes, users)
            stages.append(
                other_users_block(users, 0, 0, "random", length, antennas, taken, add_to_input=True)
            )
        stages.append(
            pulse_shaper(antennas, samples_per_chip, rolloff, length, users + 1, backoff_db)
        )
        super().__init__("transmitter", int(stream_bytes > 0), antennas, bytes_in=True)
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", Inbox(self.framer), "pdus")
        if stream_bytes:
            self.connect(self, self.framer)
        self.connect(self.framer, stages[0])
        connect_antennas(self, antennas, *stages, self)

    def send(self, payload: bytes) -> None:
        """Queue a packet."""
        self.framer.send(payload)

    def waiting(self) -> int:
        """Return how many packets are queued."""
        return self.framer.waiting()

    def dropped(self) -> int:
        """Return how many messages could not be sent."""
        return self.framer.refused
