"""A file in packets, each of which says where it belongs and how long the whole is."""

import struct
import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, NamedTuple

from .._util import checks
from .._util.limits import MAX_FILE_BYTES, MAX_PAYLOAD_BYTES
from .deframer import Packet
from .messages import MessageWriter

_MAGIC = b"\x89SF1"
#: Magic, the file's CRC-32, its size, the bytes in each piece, and this piece's index.
_PREFIX = struct.Struct(">4sIIHI")
PREFIX_BYTES = _PREFIX.size
LEAST_PIECE, MOST_PIECE = 32, MAX_PAYLOAD_BYTES - PREFIX_BYTES


class FileId(NamedTuple):
    """What all the pieces of one file share."""

    crc: int
    size: int
    piece_bytes: int

    @property
    def pieces(self) -> int:
        """An empty file still takes one."""
        return max(-(-self.size // self.piece_bytes), 1)

    def length(self, index: int) -> int:
        """Return the bytes in a piece."""
        return min(self.piece_bytes, self.size - index * self.piece_bytes)


def identify(file: IO[bytes], piece_bytes: int) -> FileId:
    """Read a seekable `file` through, and return its CRC, its size and `piece_bytes`.

    `piece_bytes` is how much of the file each packet will carry, from 32 to 4078.
    """
    checks.integer("the bytes in a packet", piece_bytes, LEAST_PIECE, MOST_PIECE)
    size = checks.integer("the file's bytes", file.seek(0, 2), 0, MAX_FILE_BYTES)
    crc = file.seek(0)
    while data := file.read(1 << 20):
        crc = zlib.crc32(data, crc)
    return FileId(crc, size, piece_bytes)


def file_payloads(file: IO[bytes], identity: FileId) -> Iterator[bytes]:
    """Yield the payloads that carry a `file`, given its `identity` from `identify`."""
    file.seek(0)
    for index in range(identity.pieces):
        yield _PREFIX.pack(_MAGIC, *identity, index) + file.read(identity.length(index))


def piece_of(payload: bytes) -> tuple[FileId, int] | None:
    """Return the file that a payload is a piece of, and the piece's index; or None."""
    if len(payload) < PREFIX_BYTES or not payload.startswith(_MAGIC):
        return None
    _, crc, size, piece_bytes, index = _PREFIX.unpack_from(payload)
    identity = FileId(crc, size, piece_bytes)
    sane = size <= MAX_FILE_BYTES and piece_bytes >= LEAST_PIECE and index < identity.pieces
    return (
        (identity, index)
        if sane and identity.length(index) == len(payload) - PREFIX_BYTES
        else None
    )


def file_of(payload: bytes) -> FileId | None:
    """Return the file that a payload is a piece of, or None if it is a plain message."""
    piece = piece_of(payload)
    return piece[0] if piece else None


class FileAssembler:
    """Puts received packets into a seekable `file`, leaving zeros where pieces are missing.

    The first piece of a file settles which file it is. Until then, packets are taken as plain
    messages: they are written end to end as they come, and gaps in their sequence numbers
    count as missing. For several files, sort the packets by `transfer.file_of` and give each an
    assembler.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.identity: FileId | None = None
        self._have: set[int] = set()
        self._writer = MessageWriter(file)
        #: Plain messages written, and packets left out as they are not part of the file.
        self.messages = self.strays = 0

    @property
    def repeats(self) -> int:
        """Plain messages left out as repeats. That is none: the link itself never repeats one."""
        return 0

    @property
    def restarts(self) -> int:
        """How often the sequence numbers of plain messages started again."""
        return self._writer.restarts

    def add(self, packet: Packet) -> None:
        """Take one good `packet`."""
        piece = piece_of(packet.payload)
        if self.identity is None and piece is not None:
            self.identity = piece[0]
            self.strays, self.messages = self.messages, 0
            self._file.truncate(0)
            self._file.truncate(self.identity.size)
        if self.identity is None:
            self._writer.add(packet)
            self.messages = self._writer.count
        elif piece is None or piece[0] != self.identity:
            self.strays += 1
        else:
            self._file.seek(piece[1] * self.identity.piece_bytes)
            self._file.write(packet.payload[PREFIX_BYTES:])
            self._have.add(piece[1])

    def missing(self) -> list[range]:
        """Return the runs of packets that did not arrive, counted from 0."""
        if self.identity is None:
            return self._writer.missing()
        edges = [-1, *sorted(self._have), self.identity.pieces]
        return [range(before + 1, after) for before, after in pairwise(edges) if after > before + 1]

    def intact(self) -> bool:
        """Tell whether nothing is missing and, for a file, whether its own CRC holds."""
        if self.identity is None or self.missing():
            return self.messages > 0 and not self.missing()
        return identify(self._file, LEAST_PIECE)[:2] == self.identity[:2]
