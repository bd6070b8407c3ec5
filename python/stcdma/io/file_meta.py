"""Files from GNU Radio's File Meta Sink.

Each segment of samples has a header, which is a dictionary in the serial form of GNU Radio's PMT.
Headers stand before their segments, or one after another in NAME.hdr.
"""

import io
import re
import struct
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median_high
from typing import IO, Any

import numpy as np

from .._util import checks
from .._util.limits import MAX_RX_ANTENNAS
from ..sync import Timestamps
from .folders import Directory
from .recording import Part, frame_bytes

_HEADER_BYTES = 149
#: The largest terms of a relative rate that is recognised without being told.
_MOST_INTERPOLATION, _MOST_DECIMATION = 25, 1000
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


def file_meta_part(data: Path, headers: Path, told: float | None) -> Part:
    """Describe the samples in `data`. `headers` is the same file if they are inline.

    `told` is the sample rate that the user gave, if any.
    """
    size = data.stat().st_size
    try:
        with open(headers, "rb") as file:
            segments = _segments(file, size, inline=data == headers)
            first, start, length = next(segments)
            component, antennas, stated, real = described = _described(first)
            frame, spans, stamps = (
                frame_bytes(component, antennas, real),
                [(start, length)],
                [(0, *_time(first))],
            )
            samples = length // frame
            for header, start, length in segments:
                if _described(header) != described:
                    raise ValueError(f"its sample rate or type changes at sample {samples}")
                stamps += [(samples, *_time(header))] * bool(length)
                spans.append((start, length))
                samples += length // frame
    except ValueError as error:
        raise ValueError(f"{headers}: {error}") from None
    rate = stated and _rate_of_stamps(stamps, stated, told)
    clock = Timestamps(rate)
    gaps = [(stamp[0], lost) for stamp in stamps if rate and (lost := clock.lost(*stamp))]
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


def _rate_of_stamps(
    stamps: list[tuple[int, int, float]], stated: float, told: float | None
) -> float:
    """Return the rate that most time stamps advance at.

    The sink states its sample rate, and stamps at that times its relative rate. Lost samples slow
    the stamps too, but not by a simple fraction.
    """
    intervals = [(b[0] - a[0], b[1] - a[1] + (b[2] - a[2])) for a, b in pairwise(stamps)]
    intervals = [(count, seconds) for count, seconds in intervals if count and 0 < seconds < 1e9]
    if not intervals:
        return stated
    ratio = median_high(count / seconds for count, seconds in intervals) / stated
    simple = Fraction(min(ratio, 1 / ratio)).limit_denominator(_MOST_DECIMATION)
    resampled = (
        [stated * float(simple if ratio < 1 else 1 / simple)]
        if 0 < simple.numerator <= _MOST_INTERPOLATION
        else []
    )

    def votes(rate: float) -> int:
        return sum(abs(rate * seconds - count) < 0.1 for count, seconds in intervals)

    best = max([stated, *[told or stated], *resampled], key=votes)
    return best if 2 * votes(best) > len(intervals) else stated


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
