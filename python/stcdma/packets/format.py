"""The packet format: sync word, header six times over, payload and its CRC.

Version 2 interleaves the body and puts known markers in it: see `body`.

It is laid out on the folded stream (see `alamouti`), where the blind quarter turn is the same for
every symbol. The sync word and the whitening come from the user's first code: users that sent the
same symbols at the same time could not be told apart blindly.
"""

import hashlib
import struct
import zlib
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._util.arrays import Array, present
from .._util.limits import MAX_PAYLOAD_BYTES
from ..waveform import qpsk
from ..waveform.waveform import Waveform
from . import body

VERSION, VERSIONS = 1, (1, 2)
SYNC_SYMBOLS = 64
#: Version, flags, payload length and sequence number.
_HEADER = struct.Struct(">BBHH")
_CODED = 0x01
_CRC_BYTES = 4
#: This makes the header as sturdy as a coded payload, and it needs no decoder.
_REPEATS = 6
HEADER_SYMBOLS = 4 * _REPEATS * (_HEADER.size + _CRC_BYTES)
PREFIX_SYMBOLS = SYNC_SYMBOLS + HEADER_SYMBOLS
#: Zeros that bring the K = 7 code back to its first state.
_TAIL_BITS = 6
SEQUENCES = 1 << 16


class Coder(Protocol):
    """The terminated rate 1/2, K = 7 convolutional code. `gnuradio.stcdma` has one from gr-fec."""

    def encode(self, bits: Array) -> Array:
        """Turn n `bits` into 2 (n + 6)."""

    def decode(self, soft: Array) -> Array:
        """Turn 2 (n + 6) `soft` values, near +1 for a 0 and -1 for a 1, into n bits."""


class Header(NamedTuple):
    """What a packet says of itself."""

    length: int
    sequence: int
    coded: bool
    version: int = VERSION

    @property
    def body_symbols(self) -> int:
        """The symbols that follow the header; always whole pairs."""
        bits = 8 * (self.length + _CRC_BYTES)
        data = bits + _TAIL_BITS if self.coded else bits // 2
        return data if self.version == 1 else body.with_markers(data)

    def packed(self) -> bytes:
        return _HEADER.pack(self.version, _CODED * self.coded, self.length, self.sequence)


class PacketFormat:
    """One user's packets."""

    def __init__(self, codes: Any = None) -> None:
        waveform = Waveform.of(codes)
        rows, self.space_time = waveform.codes, waveform.space_time
        self._key = bytes((rows[0] * rows[0, 0] < 0).tolist())
        self.sync = qpsk.from_signs(self.signs(b"sync", 2 * SYNC_SYMBOLS))
        self._header_signs = self.signs(b"header", 2 * HEADER_SYMBOLS)

    def signs(self, label: bytes, count: int) -> Array:
        """Return `count` pseudo-random signs, the same on every machine."""
        digest = hashlib.shake_128(b"gr-stcdma " + label + b" " + self._key).digest(-(-count // 8))
        return _BYTE_SIGNS.take(np.frombuffer(digest, np.uint8), 0).ravel()[:count]

    def encode(
        self, payload: bytes, sequence: int, coder: Coder | None, version: int = VERSION
    ) -> Array:
        """Return a packet's folded symbols."""
        fields = Header(len(payload), sequence, coder is not None, version)
        header = fields.packed()
        bits = _bits(payload + _crc(header + payload))
        signs = _signs(bits if coder is None else coder.encode(bits))
        signs = signs if version == 1 else body.arranged(signs)
        signs *= self.signs(b"body" + header, len(signs))
        return np.concatenate([self.prefix(fields), qpsk.from_signs(signs)])

    def prefix(self, header: Header) -> Array:
        """Return the PREFIX_SYMBOLS folded symbols of the sync word and a header."""
        packed = header.packed()
        head = np.tile(_signs(_bits(packed + _crc(packed))), _REPEATS) * self._header_signs
        return np.concatenate([self.sync, qpsk.from_signs(head)])

    def decode_header(self, symbols: Array) -> Header | None:
        """Return the header in HEADER_SYMBOLS symbols, or None if it is damaged or unknown."""
        soft = (qpsk.components(symbols) * self._header_signs).reshape(_REPEATS, -1)
        if header := _parsed(soft.sum(axis=0)):
            return header
        # The phase may have slipped on the way. Each copy gets the turn that suits those before.
        turned = qpsk.components(qpsk.TURNS[:, None] * symbols) * self._header_signs
        copies = turned.reshape(len(turned), _REPEATS, -1).swapaxes(0, 1)
        for total in copies[0]:
            for turns in copies[1:]:
                total = total + turns[np.argmax(turns @ total)]
            if header := _parsed(total):
                return header
        return None

    def decode_body(self, header: Header, symbols: Array, coder: Coder | None) -> bytes | None:
        """Return the payload, or None if it is damaged or needs a coder."""
        signs = self.signs(b"body" + header.packed(), 2 * len(symbols))
        soft = (
            qpsk.components(symbols) * signs
            if header.version == 1
            else body.restored(symbols, signs)
        )
        if not header.coded:
            data = _bytes(soft < 0)
        elif coder is None:
            return None
        else:
            data = _bytes(coder.decode(soft * (present(soft) / (abs(soft).sum() + 1e-30))))
        payload = data[:-_CRC_BYTES]
        return payload if _crc(header.packed() + payload) == data[-_CRC_BYTES:] else None


def _parsed(soft: Array) -> Header | None:
    data = _bytes(soft < 0)
    version, flags, length, sequence = _HEADER.unpack(data[:-_CRC_BYTES])
    known = version in VERSIONS and not flags & ~_CODED and length <= MAX_PAYLOAD_BYTES
    if known and _crc(data[:-_CRC_BYTES]) == data[-_CRC_BYTES:]:
        return Header(length, sequence, bool(flags), version)
    return None


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES, "big")


def _bits(data: bytes) -> Array:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def _bytes(bits: Array) -> bytes:
    return np.packbits(bits).tobytes()


def _signs(bits: Array) -> Array:
    return 1 - 2 * bits.astype(np.float32)


_BYTE_SIGNS = _signs(_bits(bytes(range(256)))).reshape(-1, 8)
