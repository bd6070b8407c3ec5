"""Plain messages written end to end. The link never reorders, so they are taken as they come."""

from typing import IO

from .deframer import Packet
from .format import SEQUENCES

#: A number that falls has wrapped if no more packets than this were missed on the way.
_MOST_MISSED = 1024


class MessageWriter:
    """Appends payloads to a file, and notes the sequence numbers that were skipped.

    A number that does not rise means that the transmitter has started again. Nothing counts as
    missing there, just as nothing does before the first packet.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._last = file, -1
        #: Messages written, and how often the transmitter started again.
        self.count = self.restarts = 0
        self._gaps: list[range] = []

    def add(self, packet: Packet) -> None:
        """Take one good packet."""
        first, number = self._last + 1, packet.sequence
        if number < first and (number - first) % SEQUENCES > _MOST_MISSED:
            self.restarts += 1
        elif self.count and number < first:
            self._gaps += filter(None, [range(first, SEQUENCES), range(number)])
        elif self.count and number > first:
            self._gaps.append(range(first, number))
        self._file.seek(0, 2)
        self._file.write(packet.payload)
        self._last, self.count = number, self.count + 1

    def missing(self) -> list[range]:
        """Return the runs of sequence numbers that were skipped."""
        return list(self._gaps)
