"""The transmitter's block when it is keyed: one tagged transmission for each packet."""

import threading
import time
from typing import Any

import numpy as np
import pmt

from stcdma import LinkTransmitter
from stcdma._util import checks
from stcdma._util.arrays import Array

from .messages import read_time, time_value
from .packet_framer import packet_framer

#: gr-uhd takes the first three. gr-soapy takes only a length, under the name that it is given.
_SOB, _EOB, _TIME, _LENGTH = map(pmt.intern, ("tx_sob", "tx_eob", "tx_time", "packet_len"))
#: With nothing to send, the block looks at its byte input and at GNU Radio's stop this often.
_IDLE_SECONDS = 0.01
#: Symbols of silence that are made at a time. A new packet waits behind no more.
_SILENCE = 256


class KeyedLink(packet_framer):
    """See `transmitter` for the arguments."""

    def __init__(
        self,
        link: LinkTransmitter,
        stream_bytes: int,
        fill_silence: bool,
        tx_delay: float,
        sample_rate: float,
    ) -> None:
        self._fill = checks.flag("fill_silence", fill_silence)
        self._delay = checks.real("tx_delay", tx_delay, 0, 3600)
        self._sample_rate = checks.real("sample_rate", sample_rate, 0, 1e12)
        if self._delay and not self._sample_rate:
            raise ValueError("tx_delay needs sample_rate, to keep transmissions apart, got 0")
        self._build(link.framer, stream_bytes, link.antennas)
        self._link, self._news = link, threading.Condition(self.mutex)
        #: The times that PDUs asked for, by their packet's count, and when the air is next free.
        self._times: dict[int, tuple[int, float]] = {}
        self._free = 0.0

    def send(self, payload: bytes) -> None:
        with self.mutex:
            self._framer.send(payload)
            self._news.notify()

    def set_codes(self, codes: Any) -> None:
        with self.mutex:
            self._link.set_codes(codes)

    def _send(self, payload: bytes, message: Any) -> None:
        asked = _asked_time(message)
        with self.mutex:
            self.send(payload)
            if asked:
                self._times[self._framer.sent + self._framer.waiting - 1] = asked

    def reset(self) -> None:
        self._link.reset()

    def generate(self, count: int) -> Array:
        link, first = self._link, self._framer.sent
        if not (samples := link.transmission()).size:
            if self._fill:
                return np.zeros((link.antennas, min(count, _SILENCE * link.symbol_samples)), "F")
            self._news.wait(_IDLE_SECONDS)
            return samples
        asked = [self._times.pop(n) for n in range(first, self._framer.sent) if n in self._times]
        size = samples.shape[1]
        tags = [
            (0, _SOB, pmt.PMT_T),
            (0, _LENGTH, pmt.from_long(size)),
            (size - 1, _EOB, pmt.PMT_T),
        ]
        if when := asked[0] if asked else self._next_time(size):
            tags.append((0, _TIME, time_value(*when)))
        for port in range(link.antennas):
            for place, key, value in tags:
                self.add_tag(port, self.given + place, key, value)
        return samples

    def _next_time(self, samples: int) -> tuple[int, float] | None:
        if not self._delay:
            return None
        start = max(time.time() + self._delay, self._free)
        # A float holds the date only to a quarter of a microsecond.
        self._free = start + (samples + 1) / self._sample_rate + 1e-6
        return int(start), start % 1


def _asked_time(message: Any) -> tuple[int, float] | None:
    metadata = pmt.car(message) if pmt.is_pair(message) else pmt.PMT_NIL
    if not (pmt.is_dict(metadata) and pmt.dict_has_key(metadata, _TIME)):
        return None
    when = read_time(pmt.dict_ref(metadata, _TIME, pmt.PMT_NIL))
    if when is None or not 0 <= sum(when) < 2**63:
        raise ValueError("tx_time must be seconds from 0 up, as one number or as UHD's two")
    return when
