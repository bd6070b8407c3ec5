"""I/Q recordings in WAV and RF64, as SDR#, SDR++ and SDRuno write them.

The header is only ever read forwards, so it may come through a pipe.
"""

import re
import struct
from typing import IO, NamedTuple

import numpy as np

from .._util.limits import MAX_METADATA_BYTES, MAX_RX_ANTENNAS

_FORMS = (b"RIFF", b"RF64", b"BW64")
_EXTENSIBLE, _UNKNOWN_SIZE = 0xFFFE, 0xFFFFFFFF
#: By format tag and bits: integers are 1, and floats 3.
_TYPES = {
    (1, 8): "u1",
    (1, 16): "<i2",
    (1, 24): "V3",
    (1, 32): "<i4",
    (3, 32): "<f4",
    (3, 64): "<f8",
}
_MOST_CHUNKS = 1000


class WavHeader(NamedTuple):
    """What stands before the samples."""

    component: np.dtype
    antennas: int
    sample_rate: float | None
    #: Whether it has one channel, and so no Q.
    real: bool
    #: Where the samples begin, and their stated length in bytes if there is one.
    start: int
    length: int | None


def is_wav(start: bytes) -> bool:
    """Tell whether a file's first 12 bytes are those of a WAV file."""
    return start[:4] in _FORMS and start[8:12] == b"WAVE"


def read_header(file: IO[bytes], name: str, antennas: int | None) -> WavHeader:
    """Read up to the first sample. `antennas` must be given if there are over two channels."""

    position, layout, long_length = 0, b"", None

    def take(count: int) -> bytes:
        nonlocal position
        position += count
        if position > MAX_METADATA_BYTES or len(data := file.read(count)) < count:
            raise ValueError(f"{name} is not a whole WAV file: no samples follow its header")
        return data

    if not is_wav(take(12)):
        raise ValueError(f"{name} is not a WAV file: it does not begin with RIFF or RF64")
    for _ in range(_MOST_CHUNKS):
        kind, size = struct.unpack("<4sI", take(8))
        if kind == b"data":
            length = long_length if size == _UNKNOWN_SIZE else size
            return WavHeader(*_described(layout, name, antennas), position, length or None)
        body = take(size + size % 2)
        if kind == b"fmt ":
            layout = body
        elif kind == b"ds64" and size >= 16:
            long_length = int.from_bytes(body[8:16], "little")
    raise ValueError(f"{name} must have its samples within {_MOST_CHUNKS} chunks of its start")


def stated_or_real_length(header: WavHeader, file: IO[bytes]) -> tuple[int, str]:
    """Return the bytes of samples in a file, and a warning if its header says otherwise.

    A recorder that was killed leaves no length or an old one, and one that passes 4 GiB lets it
    wrap. So all that is there counts, but for whole chunks at the end. libsndfile, which trusts the
    header, would stop short.
    """
    end, stated = file.seek(0, 2), header.length
    there = end - header.start
    if stated is None:
        return there, ""
    if there <= stated:
        return there, f"is cut short, at {there} of {stated} bytes" * (there < stated)
    for length in range(stated, there + 1, 1 << 32):
        if _only_chunks(file, header.start + length + length % 2, end):
            there = length
            break
    return there, f"states {stated} bytes of samples and holds {there}; reading all" * (
        there > stated
    )


def _only_chunks(file: IO[bytes], position: int, end: int) -> bool:
    for _ in range(_MOST_CHUNKS):
        if position >= end:
            return position <= end + 1
        file.seek(position)
        start = file.read(8)
        if len(start) < 8 or not re.fullmatch(rb"[A-Za-z_][\w ]{3}", start[:4]):
            return False
        size = int.from_bytes(start[4:], "little")
        position += 8 + size + size % 2
    return False


def _described(
    layout: bytes, name: str, antennas: int | None
) -> tuple[np.dtype, int, int | None, bool]:
    if len(layout) < 16:
        raise ValueError(f"{name} is not a whole WAV file: it has no format before its samples")
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if tag == _EXTENSIBLE and len(layout) >= 26:
        tag = int.from_bytes(layout[24:26], "little")
    if (tag, bits) not in _TYPES:
        raise ValueError(
            f"{name} must hold integers of 8, 16, 24 or 32 bits, or floats, got {bits} bits in "
            f"format {tag}"
        )
    if channels == 1:
        return np.dtype(_TYPES[tag, bits]), 1, rate or None, True
    if channels != 2 * (antennas or 1) or channels > 2 * MAX_RX_ANTENNAS:
        raise ValueError(
            f"{name} must have two channels, I and Q, for each antenna, got {channels}"
            + f"; if they are such pairs, give --channels {channels // 2}"
            * (channels % 2 == 0 and 0 < channels <= 2 * MAX_RX_ANTENNAS)
        )
    return np.dtype(_TYPES[tag, bits]), channels // 2, rate or None, False
