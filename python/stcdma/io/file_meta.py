"""Files from GNU Radio's File Meta Sink.

Each segment of samples has a header, which is a dictionary in the serial form of GNU Radio's PMT.
Headers stand before their segments, or one after another in NAME.hdr.
"""

import io
import re
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._util import checks
from .._util.limits import MAX_RX_ANTENNAS
from ..sync import Timestamps
from .folders import Directory
from .recording import Part, frame_bytes

_HEADER_BYTES = 149
#: The first entry of a dictionary. GNU Radio 3.8 and earlier began with 7.
_START = re.compile(
    rb"[\x07\x09]\x07\x02\x00.(strt|bytes|rx_rate|rx_time|version|size|type|cplx)", re.DOTALL
)
_TRUE, _FALSE, _SYMBOL, _END, _PAIR, _DICTIONARY, _TUPLE = 0, 1, 2, 6, 7, 9, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
#: By `gr_file_types`: byte, short, int, long, long long, float and double.
_TYPES = ("i1", "<i2", "<i4", None, None, "<f4", "<f8")


def is_file_meta(start: bytes) -> bool:
    """Tell whether a file's first 16 bytes are those of a header."""
    return bool(_START.match(start))


def file_meta_part(data: Path, headers: Path) -> Part:
    """Describe the samples in `data`. `headers` is the same file if they are inline."""
    size, spans, gaps = data.stat().st_size, list[tuple[int, int]](), list[tuple[int, int | None]]()
    try:
        with open(headers, "rb") as file:
            segments = _segments(file, size, inline=data == headers)
            first, start, length = next(segments)
            component, antennas, rate, real = _described(first)
            frame, stamps = frame_bytes(component, antennas, real), Timestamps(rate)
            spans.append((start, length))
            stamps.lost(0, *_time(first))
            samples = length // frame
            for header, start, length in segments:
                if _described(header) != (component, antennas, rate, real):
                    raise ValueError(f"its sample rate or type changes at sample {samples}")
                if rate and length and (lost := stamps.lost(samples, *_time(header))):
                    gaps.append((samples, lost))
                spans.append((start, length))
                samples += length // frame
    except ValueError as error:
        raise ValueError(f"{headers}: {error}") from None
    return Part(
        str(data),
        partial(Directory().open, str(data)),
        component,
        antennas,
        spans,
        [data, headers],
        rate,
        gaps,
        real=real,
    )


def _segments(
    file: IO[bytes], size: int, inline: bool
) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Yield each header, with the offset and length of its samples in a file of `size` bytes."""
    place = offset = 0
    while len(serial := file.read(_HEADER_BYTES)) == _HEADER_BYTES or not place:
        header = _dictionary(io.BytesIO(serial))
        place += checks.integer("a header's length", header.get("strt"), _HEADER_BYTES, 1 << 30)
        offset = min(place if inline else offset, size)
        length = min(checks.integer("a segment's length", header.get("bytes"), 0), size - offset)
        file.seek(place + length * inline)
        following = file.read(16)
        if not header["bytes"] and not is_file_meta(following):
            length = size - offset  # The flowgraph ended before it could fill the length in.
        yield header, offset, length
        offset, place = offset + length, place + length * inline
        file.seek(place)


def _described(header: dict[str, Any]) -> tuple[np.dtype, int, float | None, bool]:
    kind = _TYPES[checks.integer("the sample type", header.get("type"), 0, len(_TYPES) - 1)]
    if kind is None:
        raise ValueError("its samples must be bytes, shorts, ints, floats or doubles, got longs")
    component, real = np.dtype(kind), header.get("cplx") is not True
    item = checks.integer("the item size", header.get("size"), 1)
    antennas = checks.integer(
        "the vector length", max(item / frame_bytes(component, 1, real), 1), 1, MAX_RX_ANTENNAS
    )
    rate = checks.real("rx_rate", header.get("rx_rate"), 0, 1e12)
    # A rate of 1 is what the sink records when it has not been told.
    return component, antennas, rate if rate > 1 else None, real


def _time(header: dict[str, Any]) -> tuple[int, float]:
    stamp = header.get("rx_time")
    if not (isinstance(stamp, tuple) and len(stamp) == 2):
        raise ValueError(f"rx_time must be two numbers, got {checks.shown(stamp)}")
    return checks.integer("rx_time", stamp[0], 0, 1 << 64), checks.real(
        "rx_time", stamp[1], -1e9, 1e9
    )


def _dictionary(serial: IO[bytes]) -> dict[str, Any]:
    entries = {}
    while (tag := _unpack(serial, "B")) != _END:
        if tag not in (_PAIR, _DICTIONARY) or _unpack(serial, "B") != _PAIR:
            raise ValueError("a header of the File Meta Sink is damaged")
        key = str(_value(serial))
        entries[key] = _value(serial)
    return entries


def _value(serial: IO[bytes]) -> Any:
    """Read a boolean, a symbol, a number or a tuple. A header is too short to nest deeply."""
    tag = _unpack(serial, "B")
    if tag in (_TRUE, _FALSE):
        return tag == _TRUE
    if tag == _SYMBOL:
        return serial.read(_unpack(serial, ">H")).decode(errors="replace")
    if tag == _TUPLE:
        return tuple(_value(serial) for _ in range(_unpack(serial, ">I")))
    if tag not in _NUMBERS:
        raise ValueError("a header of the File Meta Sink is damaged")
    return _unpack(serial, _NUMBERS[tag])


def _unpack(serial: IO[bytes], layout: str) -> Any:
    try:
        return struct.unpack(layout, serial.read(struct.calcsize(layout)))[0]
    except struct.error:
        raise ValueError("a header of the File Meta Sink is cut short") from None
