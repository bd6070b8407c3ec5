"""The Blind STBC-CCM Receiver block."""

from typing import Any

import numpy as np
import pmt

from stcdma import Receiver, receive_locks
from stcdma._util import checks
from stcdma._util.arrays import Array
from stcdma.link import Synchronised
from stcdma.receivers.joint import User

from .messages import CHANNEL_TAG, LOCK_TAG, Every, named, taps_pdu
from .stream_block import StreamBlock, Tag


class ccm_receiver(StreamBlock):
    """Aligned chips in, one port per antenna; soft symbols out. It runs any of the algorithms.

    At a synchroniser's lock tag it starts afresh. It publishes `lock` when that changes.

    Args:
        codes, paths, rx_antennas, algorithm, differential, modulation: As for `stcdma.Receiver`.
        pilots, pilot_period: The same.
        use_channel_tags: Let a channel estimator's tags replace the receiver's own estimate.
        report_every: Symbols between the messages `sinr`, `channel` and `users`. 0 sends none.
        settings: The algorithm's, such as `nu` and `forgetting` for "ccm", or `others` for "joint".
    """

    def __init__(
        self,
        codes: Any = None,
        paths: int = 6,
        rx_antennas: int = 1,
        algorithm: Any = None,
        differential: bool = False,
        use_channel_tags: bool = False,
        report_every: int = 1200,
        modulation: str = "qpsk",
        pilots: Any = None,
        pilot_period: int = 100,
        **settings: Any,
    ) -> None:
        ambiguity = differential, modulation, pilots, pilot_period
        receiver = Receiver(codes, paths, rx_antennas, algorithm, *ambiguity, **settings)
        use_channel_tags = checks.flag("use_channel_tags", use_channel_tags)
        report = Every(checks.integer("report_every", report_every, 0))
        super().__init__(
            "ccm_receiver",
            receiver.model.rx_antennas,
            1,
            rate=(1, receiver.model.length),
            message_outputs=["sinr", "lock", "channel", "users"],
            drain=True,
            chips_out=False,
        )
        self._receiver, self._use_channel_tags, self._report = receiver, use_channel_tags, report
        self._published_lock = False
        self._warned = False

    def configure(self, **settings: Any) -> None:
        """Change the algorithm's `settings` while running."""
        with self.mutex:
            self._receiver.configure(**settings)

    def set_codes(self, codes: Any) -> None:
        """Switch to another user's `codes`, of the same length."""
        with self.mutex:
            self._receiver.set_codes(codes)

    def set_modulation(self, modulation: str) -> None:
        """Change `modulation`."""
        with self.mutex:
            self._receiver.set_modulation(modulation)

    def set_nu(self, nu: float) -> None:
        """Change `nu`, the gain in CCM's constraint."""
        self.configure(nu=nu)

    def set_forgetting(self, forgetting: float) -> None:
        """Change `forgetting`, which applies once per pair."""
        self.configure(forgetting=forgetting)

    def sinr_db(self) -> float:
        """Return the estimated SINR of the latest few hundred symbols."""
        with self.mutex:
            return self._receiver.sinr_db

    def locked(self) -> bool:
        """Tell whether the latest symbols look like this user's."""
        with self.mutex:
            return self._receiver.locked

    def channel(self) -> Array:
        """Return the estimated taps, shape (rx_antennas, tx, paths)."""
        with self.mutex:
            return self._receiver.channel

    def users(self) -> list[User]:
        """Return the users that "joint" is receiving, the wanted one first."""
        with self.mutex:
            return self._receiver.users

    def reset(self) -> None:
        self._receiver.reset()

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        for tag in tags:
            if self._use_channel_tags and tag.name == CHANNEL_TAG:
                self._use_channel(tag)
        locks = sorted({tag.position for tag in tags if tag.name == LOCK_TAG})
        return self._reported(receive_locks(self._receiver, Synchronised(samples, locks)))

    def finish(self) -> Array:
        return self._reported(self._receiver.flush())

    def _use_channel(self, tag: Tag) -> None:
        model = self._receiver.model
        try:
            taps = np.array(pmt.to_python(tag.source.value), complex)
            shape = (model.rx_antennas, model.tx_antennas, model.paths)
            self._receiver.use_channel(taps.reshape(shape), ahead=tag.position)
        except (TypeError, ValueError) as error:
            if not self._warned:
                self.warn(f"ignoring channel tags that do not fit this receiver: {error}")
            self._warned = True

    def _reported(self, soft: Array) -> Array:
        receiver = self._receiver
        if receiver.locked != self._published_lock:
            self._published_lock = receiver.locked
            self.publish("lock", lambda: named("lock", receiver.locked))
        if self._report.due(len(soft)):
            self.publish("sinr", lambda: named("sinr", receiver.sinr_db))
            self.publish("channel", lambda: taps_pdu(receiver.channel))
            self.publish("users", lambda: named("users", len(receiver.users)))
        return soft[None]
