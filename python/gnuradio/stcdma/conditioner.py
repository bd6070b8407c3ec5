"""The Conditioner block."""

import dataclasses

from stcdma import Conditioner
from stcdma._util import checks
from stcdma._util.arrays import Array
from stcdma.conditioning import Interference

from .messages import Every, bytes_pdu
from .stream_block import StreamBlock, Tag


class conditioner(StreamBlock):
    """Samples in and out, one port per antenna, less DC, tones and bursts.

    The message `removed` is a PDU: a line of text, with the fields of
    `stcdma.conditioning.Interference` as metadata.

    Args:
        antennas, samples_per_chip: As for `stcdma.Conditioner`.
        report_every: Samples between messages, which are sent only if anything has changed.
    """

    def __init__(
        self, antennas: int = 2, samples_per_chip: int = 2, report_every: int = 2_000_000
    ) -> None:
        cleaner = Conditioner(antennas, samples_per_chip)
        self._report = Every(checks.integer("report_every", report_every, 0))
        ports = cleaner.antennas
        super().__init__(
            "conditioner", ports, ports, message_outputs=["removed"], drain=True, tags_by_port=True
        )
        self._cleaner, self._reported = cleaner, Interference()

    def removed(self) -> Interference:
        """Return what has been taken out."""
        with self.mutex:
            return self._cleaner.removed

    def reset(self) -> None:
        self._cleaner.reset()

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        cleaned = self._cleaner.process(samples).samples
        if self._report.due(samples.shape[1]):
            now, before = self._cleaner.removed, self._reported
            if (now.bursts, now.tones) != (before.bursts, before.tones):
                self._reported = now
                self.publish(
                    "removed", lambda: bytes_pdu(str(now).encode(), **dataclasses.asdict(now))
                )
        return cleaned

    def finish(self) -> Array:
        return self._cleaner.flush().samples
