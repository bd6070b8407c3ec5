"""The Multiuser Receiver block."""

from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from stcdma import MultiuserReceiver, code_book
from stcdma._util import checks
from stcdma._util.arrays import Array
from stcdma.link import Diagnosis, Received
from stcdma.receivers.joint import User

from .convolutional import ConvolutionalCoder
from .hier_block import HierBlock, connect_antennas
from .messages import LOCK_TAG, named, packet_counts, pdu_ports, taps_pdu
from .stream_block import Tag
from .sync_block import REPORT_SYMBOLS, SYNC_PORTS, SyncBlock

_PORTS = ["sinrs", "users", "channel"]


class _Links(SyncBlock):
    """Samples in, each user's soft symbols out, and everything else as messages."""

    def __init__(self, link: MultiuserReceiver, sample_rate: float) -> None:
        sync, users = link.synchroniser, len(link.deframers)
        self.pdu_ports = pdu_ports(users)
        ports = [*self.pdu_ports, *_PORTS]
        super().__init__(
            "links", sync, users, sync.model.length, REPORT_SYMBOLS, sample_rate, ports
        )
        self.link = link

    def reset(self) -> None:
        self.link.flush()
        self.link.restart()
        super().reset()

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        parts = [self._published_from(part) for part in self.through(self.link, samples, tags)]
        return np.concatenate(parts, axis=1)

    def finish(self) -> Array:
        return self._published_from(self.link.flush())

    def _published_from(self, received: list[Received]) -> Array:
        link = self.link
        for user, port in enumerate(self.pdu_ports):
            for position in link.lock_positions:
                self.add_tag(user, position, pmt.intern(LOCK_TAG), pmt.PMT_T)
            inverted = link.deframers[user].inverted
            for packet, arrival in zip(received[user].packets, link.arrivals[user], strict=True):
                self.publish(port, partial(self.pdu, packet, arrival, inverted))
        if self.report(len(received[0].soft)):
            self.publish("sinrs", lambda: named("sinrs", link.sinrs_db.astype(np.float32)))
            self.publish("users", lambda: named("users", len(link.users)))
            self.publish("channel", lambda: taps_pdu(link.synchroniser.channel))
        return np.array([soft for soft, _ in received])


class multiuser_receiver(HierBlock):
    """A radio's samples in, one port per antenna; each user's packets out on `pdus0`, `pdus1`...

    Args:
        codes: Shape (users, tx, N). None means the code book's first two users.
        paths, rx_antennas, samples_per_chip, rolloff: As for `stcdma.MultiuserReceiver`.
        max_carrier_offset, max_clock_ppm, others, offset: The same.
        soft_output: Add a stream of soft symbols for each user.
        sample_rate: As for `synchroniser`.
    """

    def __init__(
        self,
        codes: Any = None,
        paths: int = 6,
        rx_antennas: int = 2,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        max_carrier_offset: float = 0.01,
        max_clock_ppm: float = 50.0,
        others: Any = None,
        soft_output: bool = False,
        sample_rate: float = 0,
        offset: float = 0.0,
    ) -> None:
        link = MultiuserReceiver(
            [code_book(user=user) for user in range(2)] if codes is None else codes,
            paths,
            rx_antennas,
            samples_per_chip,
            rolloff,
            max_carrier_offset,
            max_clock_ppm,
            others,
            ConvolutionalCoder(),
            offset,
        )
        users, streams = len(link.deframers), checks.flag("soft_output", soft_output)
        self._block = block = _Links(link, sample_rate)
        super().__init__("multiuser_receiver", int(rx_antennas), users * streams)
        connect_antennas(self, int(rx_antennas), self, block)
        connect_antennas(
            self, users, block, self if streams else blocks.null_sink(gr.sizeof_gr_complex)
        )
        self.pass_on(block, [*SYNC_PORTS, *block.pdu_ports, *_PORTS])

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape."""
        with self._block.mutex:
            self._block.link.set_codes(codes)

    def set_offset(self, offset: float) -> None:
        """Change `offset`, in cycles per sample."""
        with self._block.mutex:
            self._block.link.set_offset(offset)

    def locked(self) -> bool:
        """Tell whether the transmitter is being followed."""
        return self._block.locked()

    def users(self) -> list[User]:
        """Return the users that are being received, those with no output too."""
        with self._block.mutex:
            return self._block.link.users

    def counts(self) -> list[dict[str, int]]:
        """Return each user's detected, good and bad packets."""
        with self._block.mutex:
            return [packet_counts(deframer) for deframer in self._block.link.deframers]

    def diagnosis(self) -> Diagnosis:
        """Return what has been measured on the input, and so why there is no lock."""
        return self._block.diagnosis()
