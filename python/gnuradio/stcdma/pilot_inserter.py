"""The Pilot Inserter block."""

from typing import Any

from stcdma import PilotInserter
from stcdma._util.arrays import Array

from .stream_block import StreamBlock, Tag


class pilot_inserter(StreamBlock):
    """Data symbols in; the same out, with pilots opening every period.

    Args:
        pilots, pilot_period: As for `stcdma.PilotInserter`.
    """

    def __init__(self, pilots: Any = None, pilot_period: int = 100) -> None:
        stage = PilotInserter(pilots, pilot_period)
        period, room = stage.pilot_period, stage.pilot_period - len(stage.pilots)
        super().__init__("pilot_inserter", 1, 1, rate=(period, room), chips_out=False)
        self._stage, self._room = stage, room

    def output_position(self, position: int) -> int:
        period = self._stage.pilot_period
        return position // self._room * period + period - self._room + position % self._room

    def reset(self) -> None:
        self._stage.reset()

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        return self._stage.process(samples[0])[None]
