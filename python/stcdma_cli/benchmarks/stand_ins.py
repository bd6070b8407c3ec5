"""Stand-ins for a radio's source and sink that keep time, and do not wait."""

import time
from collections.abc import Callable

import numpy as np
import pmt
from gnuradio import gr

from stcdma._util.arrays import Array

from .driver import BUFFER_SECONDS

#: A stand-in with nothing to do sleeps this long.
_NAP_SECONDS = 0.001


class _Clocked(gr.basic_block):
    def __init__(self, name: str, antennas: int, rate: float, clock: Callable[[], float]) -> None:
        super().__init__(name, [np.complex64] * antennas, [np.complex64] * antennas)
        self._rate, self._clock = rate, clock
        self._start: float | None = None
        self._capacity = round(BUFFER_SECONDS * rate)
        #: Samples of air time that have been dealt with, and those of them that were missed.
        self.position = self.missed = 0
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def _now(self) -> int:
        """Return the time in samples since the first call."""
        now = self._clock()
        self._start = now if self._start is None else self._start
        return round((now - self._start) * self._rate)

    def _copy(self, inputs: list[Array], outputs: list[Array], most: int) -> int:
        count = max(min(*map(len, inputs), len(outputs[0]), most), 0)
        for source, target in zip(inputs, outputs, strict=True):
            target[:count] = source[:count]
        self.consume_each(count)
        self.position += count
        if not count:
            time.sleep(_NAP_SECONDS)
        return count


class ClockedSource(_Clocked):
    """Passes on the air at its inputs at `rate` samples for each second of `clock`.

    What is not collected within 8 ms is lost. With `stamps` it then tags the time, as a USRP does.
    Without, it says nothing, like most Soapy drivers.
    """

    def __init__(
        self, antennas: int, rate: float, stamps: bool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__("clocked_source", antennas, rate, clock)
        self._stamps, self._to_stamp, self._to_drop = stamps, stamps, 0

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        waiting = self._now() - self.position
        if waiting > self._capacity:  # The buffer has overflowed, and starts again empty.
            self._to_drop, self._to_stamp = waiting, self._stamps
        if self._to_drop:
            count = min(*map(len, input_items), self._to_drop)
            self.consume_each(count)
            self._to_drop -= count
            self.position, self.missed = self.position + count, self.missed + count
            return 0
        seconds = self.position / self._rate
        # A driver hands over whole transfers, of about a millisecond.
        count = self._copy(input_items, output_items, waiting * (waiting >= self._capacity // 8))
        if count and self._to_stamp:
            self._to_stamp = False
            stamp = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
            for port in range(len(output_items)):
                for key, value in ("rx_rate", pmt.from_double(self._rate)), ("rx_time", stamp):
                    self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
        return count


class ClockedSink(_Clocked):
    """Sends its inputs to the air at its outputs, at `rate` samples for each second of `clock`.

    It takes samples up to 8 ms before they are due. If it has none then, zeros go out instead.
    """

    def __init__(
        self, antennas: int, rate: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__("clocked_sink", antennas, rate, clock)

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        # It starts to send once its buffer has had time to fill.
        late = self._now() - self._capacity - self.position
        if late <= 0:
            room = self._capacity + late
            return self._copy(input_items, output_items, room * (room >= self._capacity // 8))
        count = min(late + self._capacity // 2, len(output_items[0]))
        for target in output_items:
            target[:count] = 0
        self.position, self.missed = self.position + count, self.missed + count
        return count
