"""The Synchroniser block."""

from typing import Any

import numpy as np
import pmt

from stcdma import Synchroniser, checks
from stcdma.arrays import Array
from stcdma.sync import Synchronised

from .messages import GAP_TAG, LOCK_TAG, Every, named
from .stream_block import StreamBlock, Tag


class synchroniser(StreamBlock):
    """Samples in and aligned chips out, one port an antenna. See `stcdma.Synchroniser`.

    Each new lock is tagged, and an `rx_time` tag is a break in the stream. `lock` is published
    when it changes; `carrier` and `clock` then too, and about every `report_every` symbols.
    """

    def __init__(
        self,
        codes: Any = None,
        paths: int = 6,
        rx_antennas: int = 1,
        samples_per_chip: int = 2,
        rolloff: float = 0.35,
        max_carrier_offset: float = 0.01,
        max_clock_ppm: float = 50.0,
        report_every: int = 6000,
    ) -> None:
        sync = Synchroniser(
            codes, paths, rx_antennas, samples_per_chip, rolloff, max_carrier_offset, max_clock_ppm
        )
        report = Every(checks.whole("report_every", report_every, 0) * sync.model.length)
        antennas = sync.model.rx_antennas
        super().__init__(
            "synchroniser",
            antennas,
            antennas,
            rate=(1, sync.pulse.samples_per_chip),
            message_outputs=["lock", "carrier", "clock"],
            drain=True,
        )
        self._sync, self._report = sync, report
        self._published: bool | None = None
        self._chips = self._samples = 0

    def locked(self) -> bool:
        with self.mutex:
            return self._sync.locked

    def carrier_offset(self) -> float:
        """Return the carrier offset in cycles a chip."""
        with self.mutex:
            return self._sync.carrier_offset

    def clock_ppm(self) -> float:
        with self.mutex:
            return self._sync.clock_ppm

    def output_position(self, position: int) -> int:
        return self._chips + self._sync.chips_until(position - self._samples)

    def reset(self) -> None:
        self._sync.reset()
        self._chips = self._samples = 0

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        first, *others = np.split(
            samples, sorted({t.position for t in tags if t.name == GAP_TAG}), axis=1
        )
        parts = [self._sync.process(first)]
        for part in others:
            parts += [self._sync.flush(), self._sync.process(part)]
        self._samples += samples.shape[1]
        return np.concatenate([self._tagged(part) for part in parts], axis=1)

    def finish(self) -> Array:
        return self._tagged(self._sync.flush())

    def _tagged(self, part: Synchronised) -> Array:
        sync = self._sync
        for position in part.locks:
            for port in range(len(part.chips)):
                self.add_tag(port, self._chips + position, pmt.intern(LOCK_TAG), pmt.PMT_T)
        self._chips += part.chips.shape[1]
        changed = sync.locked != self._published
        if changed:
            self._published = sync.locked
            self.publish("lock", lambda: named("lock", sync.locked))
        if (self._report.due(part.chips.shape[1]) or changed) and sync.locked:
            self.publish("carrier", lambda: named("carrier", sync.carrier_offset))
            self.publish("clock", lambda: named("clock", sync.clock_ppm))
        return part.chips
