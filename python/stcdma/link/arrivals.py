"""When and how well each packet came."""

from typing import Any, NamedTuple

from .._util.arrays import Array
from ..packets import Deframer, Packet
from ..packets.parallel import ParallelDeframer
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

    def __init__(self, chain: Chain, deframer: Deframer | ParallelDeframer) -> None:
        self._chain, self.deframer = chain, deframer
        self.restart()

    def restart(self) -> None:
        """Take note that the chain has started a new stream."""
        #: One for each of the latest call's packets.
        self.arrivals: list[Arrival] = []
        self._symbols = 0

    def process(self, soft: Array, sinrs: Any, last: bool) -> list[Packet]:
        """Take the next symbols, which may be the `last`, and return the packets now ready."""
        self._symbols, self.arrivals = self._symbols + soft.shape[-1], []
        packets = self._unpack(soft, sinrs) if soft.size else []
        if last:
            self.deframer.flush()
            packets += self._unpack(soft[..., :0], soft[..., :0].real)
        return packets

    def _unpack(self, soft: Array, sinrs: Any) -> list[Packet]:
        if not self._chain.window.model.waveform.carries_packets:
            return []
        packets = self.deframer.process(soft, sinrs)
        for ago, sinr_db in self.deframer.places:
            sample, carrier = self._chain.place(self._symbols - ago)
            self.arrivals.append(Arrival(sample, sinr_db, float(carrier)))
        return packets
