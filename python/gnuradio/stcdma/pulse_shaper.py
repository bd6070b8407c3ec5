"""The Pulse Shaper block."""

from stcdma import PulseShaper
from stcdma._util.arrays import Array

from .hier_block import HierBlock, connect_antennas
from .stream_block import StreamBlock, Tag, as_ratio


class _Shaper(StreamBlock):
    def __init__(self, shaper: PulseShaper) -> None:
        ports, rate = shaper.antennas, as_ratio(shaper.samples_per_chip)
        holds_back = shaper.resampler is not None
        super().__init__("shaper", ports, ports, rate, drain=holds_back, tags_by_port=True)
        self._shaper = shaper

    def reset(self) -> None:
        self._shaper.reset()

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        return self._shaper.process(samples)

    def finish(self) -> Array:
        return self._shaper.flush()


class pulse_shaper(HierBlock):
    """Chips in and samples out, one port per transmit antenna.

    All ports are written together. gr-soapy's sink needs that: it counts the items on its first
    port only, and would send stale ones from a port that lagged.

    Args:
        antennas, samples_per_chip, rolloff: As for `stcdma.PulseShaper`.
        length, users, backoff_db, offset: The same.
    """

    def __init__(
        self,
        antennas: int = 2,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        length: int = 32,
        users: float = 1,
        backoff_db: float = 1,
        offset: float = 0,
    ) -> None:
        shaper = PulseShaper(antennas, samples_per_chip, rolloff, length, users, backoff_db, offset)
        super().__init__("pulse_shaper", shaper.antennas, shaper.antennas)
        self._shaper, self._block = shaper, _Shaper(shaper)
        connect_antennas(self, shaper.antennas, self, self._block, self)

    def set_users(self, users: float) -> None:
        """Change `users`, the sum of all users' amplitudes."""
        with self._block.mutex:
            self._shaper.configure(users=users)

    def set_offset(self, offset: float) -> None:
        """Change `offset`, in cycles per sample."""
        with self._block.mutex:
            self._shaper.configure(offset=offset)
