"""When and how well each packet came."""

from typing import NamedTuple

from .._util.arrays import Array
from ..packets import Deframer, Packet
from .chain import Chain


class Arrival(NamedTuple):
    """How a packet came.

    Attributes:
        sample: The index, among all the samples given to `process`, of its first chip's peak on the
            strongest path.
        sinr_db: That of its sync word and header.
        carrier_offset: In cycles per chip.
    """

    sample: int
    sinr_db: float
    carrier_offset: float


class Unpacker:
    """Runs a `deframer` on the symbols that follow from a `chain`."""

    def __init__(self, chain: Chain, deframer: Deframer) -> None:
        self._chain, self.deframer = chain, deframer
        self.restart()

    def restart(self) -> None:
        """Take note that the chain has started a new stream."""
        #: One for each of the latest call's packets.
        self.arrivals: list[Arrival] = []
        self._symbols = 0

    def process(self, soft: Array, sinrs: Array | None) -> list[Packet]:
        """Take the next symbols, and return the packets that they complete."""
        self._symbols, self.arrivals = self._symbols + len(soft), []
        if not (len(soft) and self._chain.window.model.waveform.carries_packets):
            return []
        packets = self.deframer.process(soft, sinrs)
        for ago, sinr_db in self.deframer.places:
            sample, carrier = self._chain.place(self._symbols - ago)
            self.arrivals.append(Arrival(sample, sinr_db, float(carrier)))
        return packets
