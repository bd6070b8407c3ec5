"""The Blind Channel Estimator block."""

from typing import Any

import pmt

from stcdma import ChannelEstimator
from stcdma._util import checks
from stcdma._util.arrays import Array

from .messages import CHANNEL_TAG, Every, taps_pdu, taps_vector
from .stream_block import StreamBlock, Tag


class channel_estimator(StreamBlock):
    """Passes aligned chips on, one port per antenna, and estimates their channel blindly.

    Each estimate is a tag on port 0, at the last chip that went into it.

    Args:
        codes, paths, rx_antennas: As for `stcdma.ChannelEstimator`.
        forgetting, power, two_matrix, method: The same.
        report_every: Symbols between messages on `channel`. 0 sends none.
    """

    def __init__(
        self,
        codes: Any = None,
        paths: int = 6,
        rx_antennas: int = 1,
        forgetting: float = 0.998,
        power: int = 2,
        two_matrix: bool = True,
        method: str = "power",
        report_every: int = 1200,
    ) -> None:
        estimator = ChannelEstimator(
            codes,
            paths,
            rx_antennas,
            forgetting=forgetting,
            power=power,
            two_matrix=two_matrix,
            method=method,
        )
        report = Every(checks.integer("report_every", report_every, 0) * estimator.model.length)
        antennas = estimator.model.rx_antennas
        super().__init__(
            "channel_estimator", antennas, antennas, message_outputs=["channel"], tags_by_port=True
        )
        self._estimator, self._report = estimator, report

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same shape."""
        with self.mutex:
            self._estimator.set_codes(codes)

    def set_forgetting(self, forgetting: float) -> None:
        """Change `forgetting`, which applies once per pair."""
        with self.mutex:
            self._estimator.configure(forgetting=forgetting)

    def channel(self) -> Array:
        """Return the latest taps, shape (rx_antennas, tx, paths)."""
        with self.mutex:
            return self._estimator.channel

    def reset(self) -> None:
        self._estimator.reset()

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        for estimate in self._estimator.process(samples):
            self.add_tag(0, estimate.chip, pmt.intern(CHANNEL_TAG), taps_vector(estimate.taps))
        if self._report.due(samples.shape[1]):
            self.publish("channel", lambda: taps_pdu(self._estimator.channel))
        return samples
