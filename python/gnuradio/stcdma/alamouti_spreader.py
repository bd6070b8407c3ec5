"""The Space-Time Spreader block."""

from typing import Any

from stcdma import Spreader
from stcdma._util.arrays import Array

from .stream_block import StreamBlock, Tag


class alamouti_spreader(StreamBlock):
    """Symbols in; chips out, one port per transmit antenna.

    Args:
        codes, differential, ports: As for `stcdma.Spreader`.
    """

    def __init__(self, codes: Any = None, differential: bool = False, ports: int = 0) -> None:
        spreader = Spreader(codes, differential, ports)
        super().__init__("alamouti_spreader", 1, spreader.ports, rate=(spreader.length, 1))
        self._spreader = spreader

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape but for what `ports` allows."""
        with self.mutex:
            self._spreader.set_codes(codes)

    def reset(self) -> None:
        self._spreader.reset()

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        return self._spreader.process(samples[0])
