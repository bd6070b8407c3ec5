"""The Pulse Shaper block."""

from gnuradio import filter

from stcdma import PulseShaper

from .hier_block import HierBlock


class pulse_shaper(HierBlock):
    """Chips in and samples out, one port a transmit antenna. See `stcdma.PulseShaper`."""

    def __init__(
        self,
        antennas: int = 2,
        samples_per_chip: int = 2,
        rolloff: float = 0.35,
        length: int = 32,
        users: float = 1,
        backoff_db: float = 1,
    ) -> None:
        shaper = PulseShaper(antennas, samples_per_chip, rolloff, length, users, backoff_db)
        super().__init__("pulse_shaper", shaper.antennas, shaper.antennas)
        for port in range(shaper.antennas):
            fir = filter.interp_fir_filter_ccf(shaper.pulse.samples_per_chip, shaper.taps.tolist())
            self.connect((self, port), fir, (self, port))
