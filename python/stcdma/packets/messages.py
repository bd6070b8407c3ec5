"""Plain messages written end to end, in the order in which they were sent."""

import bisect
import zlib
from typing import IO

from .deframer import Packet
from .format import SEQUENCES

#: A packet this far before all that have come is from a transmitter that has started again.
_MOST_OVERTAKEN = 1024


class MessageWriter:
    """Puts payloads into a seekable file by sequence number, once each.

    Numbers are counted on through their wrap. A number that comes again with another payload
    means that the transmitter has started again: what follows goes after all that came before.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        #: Messages written, and packets left out as exact repeats.
        self.count = self.repeats = 0
        self._earlier_gaps: list[range] = []
        # Since the transmitter last started: the numbers in order, and each one's size and CRC.
        self._numbers: list[int] = []
        self._seen: dict[int, tuple[int, int]] = {}

    def add(self, packet: Packet) -> None:
        """Take one good packet."""
        number, mark = packet.sequence, (len(packet.payload), zlib.crc32(packet.payload))
        if self._numbers:
            newest, half = self._numbers[-1], SEQUENCES // 2
            number = newest + (number - newest + half) % SEQUENCES - half
            if self._seen.get(number) == mark:
                self.repeats += 1
                return
            if number in self._seen or number < self._numbers[0] - _MOST_OVERTAKEN:
                self._earlier_gaps, self._numbers, self._seen = self.missing(), [], {}
        place = bisect.bisect(self._numbers, number)
        start = self._file.seek(-sum(self._seen[n][0] for n in self._numbers[place:]), 2)
        later = self._file.read() if place < len(self._numbers) else b""
        self._file.seek(start)
        self._file.write(packet.payload + later)
        self._numbers.insert(place, number)
        self._seen[number] = mark
        self.count += 1

    def missing(self) -> list[range]:
        """Return the runs of sequence numbers that were skipped."""
        gaps = list(self._earlier_gaps)
        for before, after in zip(self._numbers, self._numbers[1:], strict=False):
            if after > before + 1:
                first = (before + 1) % SEQUENCES
                end = first + after - before - 1
                runs = range(first, min(end, SEQUENCES)), range(end - SEQUENCES)
                gaps += filter(None, runs)
        return gaps
