"""The BER Meter block."""

import numpy as np
from gnuradio import gr

from stcdma import BerMeter
from stcdma._util.arrays import Array

from .messages import named
from .stream_block import StreamBlock, Tag


class ber_meter(StreamBlock):
    """Counts bit errors between the sent symbols on input 0 and the received ones on input 1.

    The recent BER goes to the optional float output once every 256 symbols, and to the message port
    `ber`.

    Args:
        max_delay, skip, window, modulation: As for `stcdma.BerMeter`.
    """

    def __init__(
        self, max_delay: int = 512, skip: int = 0, window: int = 10000, modulation: str = "qpsk"
    ) -> None:
        meter = BerMeter(max_delay, skip, window, modulation)
        output = gr.py_io_signature(0, 1, [np.float32])
        super().__init__("ber_meter", 2, output, message_outputs=["ber"], chips_out=False)
        #: The counts, the delay and the slips.
        self.meter = meter

    def set_modulation(self, modulation: str) -> None:
        """Change `modulation`. The counts start again."""
        with self.mutex:
            self.meter.set_modulation(modulation)

    def ber(self) -> float:
        """Return the BER over everything counted."""
        with self.mutex:
            return self.meter.ber

    def overall_ber(self) -> float:
        """Return the BER over all symbols after `skip`, with those not aligned as guesses."""
        with self.mutex:
            return self.meter.overall_ber

    def slips(self) -> int:
        """Return how often the alignment has changed."""
        with self.mutex:
            return self.meter.slips

    def recent_ber(self) -> float:
        """Return the BER over the window."""
        with self.mutex:
            return self.meter.recent_ber

    def clear(self) -> None:
        """Zero the counts."""
        with self.mutex:
            self.meter.clear()

    def output_position(self, position: int) -> None:
        return None

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        rates = self.meter.process(*samples)
        if len(rates):
            self.publish("ber", lambda: named("ber", self.meter.recent_ber))
        return rates[None]
