"""The Receiver block."""

from typing import Any

from stcdma import checks, setting_names

from .ccm_receiver import ccm_receiver
from .hier_block import HierBlock, connect_antennas
from .packet_deframer import packet_deframer
from .synchroniser import synchroniser


class receiver(HierBlock):
    """A radio's samples in, one port an antenna; good packets out on the message port `pdus`.

    It is a `synchroniser`, a `ccm_receiver` and a `packet_deframer`, whose messages it passes on.
    With `soft_output` it has a stream output for the soft symbols.
    """

    def __init__(
        self,
        codes: Any = None,
        paths: int = 6,
        rx_antennas: int = 2,
        samples_per_chip: int = 2,
        rolloff: float = 0.35,
        algorithm: Any = None,
        max_carrier_offset: float = 0.01,
        max_clock_ppm: float = 50.0,
        soft_output: bool = False,
    ) -> None:
        if "training" in setting_names(algorithm):
            raise ValueError(f"algorithm must be a blind one, got {checks.shown(algorithm)}")
        self.synchroniser = synchroniser(
            codes, paths, rx_antennas, samples_per_chip, rolloff, max_carrier_offset, max_clock_ppm
        )
        self.detector = ccm_receiver(codes, paths, rx_antennas, algorithm, report_every=6000)
        self.deframer = packet_deframer(codes)
        # They take turns. Side by side, passing the GIL to and fro costs more than it gains.
        self.detector.mutex = self.deframer.mutex = self.synchroniser.mutex
        outputs = int(checks.flag("soft_output", soft_output))
        super().__init__("receiver", int(rx_antennas), outputs)
        connect_antennas(self, int(rx_antennas), self, self.synchroniser, self.detector)
        self.connect(self.detector, self.deframer)
        if outputs:
            self.connect(self.detector, self)
        self.pass_on(self.deframer, ["pdus", "counts"])
        self.pass_on(self.synchroniser, ["lock", "carrier", "clock"])
        self.pass_on(self.detector, ["sinr", "channel"])

    def locked(self) -> bool:
        """Tell whether the synchroniser and the receiver behind it both have lock."""
        return self.synchroniser.locked() and self.detector.locked()

    def counts(self) -> dict[str, int]:
        """Return the detected, good and bad packets."""
        return self.deframer.counts()
