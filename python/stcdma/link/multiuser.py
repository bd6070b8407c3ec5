"""From a radio's samples to several users' symbols and packets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array
from ..packets import Coder, Deframer, ViterbiCoder
from ..receivers.joint import User, given_codes
from ..sync import Synchronised, Synchroniser
from .receiver import Received


class MultiuserReceiver:
    """Receives several users of one transmitter, with one lock and one channel estimate.

    Args:
        codes: Those of each user that has an output, shape (users, tx, N). The lock is taken on the
            first, who must be sending. The others may come and go.
        paths, rx_antennas, samples_per_chip, rolloff: As for `Synchroniser`.
        max_carrier_offset, max_clock_ppm, offset: As for `Synchroniser`.
        others: The codes of users that are only to be cancelled. Those not given are learnt.
        coder: Decodes coded packets. It is a `ViterbiCoder` if left out.

    >>> import stcdma
    >>> codes = [stcdma.code_book(user=n) for n in range(2)]
    >>> chips = 0
    >>> for own, text in zip(codes, [b"one", b"two"]):
    ...     framer = stcdma.Framer(own)
    ...     lead_in = framer.generate(1500)
    ...     framer.send(text)
    ...     chips += stcdma.spread([*lead_in, *framer.generate(800)], own)
    >>> samples = stcdma.PulseShaper(users=2).process(chips).sum(axis=0)
    >>> [user.packets[0].payload for user in MultiuserReceiver(codes).process(samples)]
    [b'one', b'two']
    """

    def __init__(
        self,
        codes: Sequence[Any],
        paths: int = 6,
        rx_antennas: int = 1,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        max_carrier_offset: float = 0.01,
        max_clock_ppm: float = 50.0,
        others: Any = None,
        coder: Coder | None = None,
        offset: float = 0.0,
    ) -> None:
        if (
            not isinstance(codes, (Sequence, np.ndarray))
            or not len(codes)
            or np.ndim(codes[0]) != 2
        ):
            raise ValueError(
                f"codes must list at least one user's array (tx, N), got {checks.shown(codes)}"
            )
        #: Has the lock's state and offsets.
        self.synchroniser = sync = Synchroniser(
            codes[0],
            paths,
            rx_antennas,
            samples_per_chip,
            rolloff,
            max_carrier_offset,
            max_clock_ppm,
            offset,
        )
        if len(given_codes(sync.model, codes, "codes")) < len(codes):
            raise ValueError("codes must differ from user to user, got the same twice")
        given = given_codes(sync.model, [*codes, *np.sign(given_codes(sync.model, others))])
        self._joint = sync.detect_jointly(given, len(codes))
        sync.gives_chips = False
        #: Have each user's counts of packets.
        self.deframers = [Deframer(own, coder or ViterbiCoder()) for own in codes]
        #: The index of each lock's first symbol, for the locks made in the latest call.
        self.lock_positions: list[int] = []

    def reset(self) -> None:
        """Forget everything."""
        self.synchroniser.reset()
        for deframer in self.deframers:
            deframer.reset()

    @property
    def users(self) -> list[User]:
        """The users that are being received, those with no output too."""
        return self._joint.detector.users

    @property
    def sinrs_db(self) -> Array:
        """The SINR of each user that has an output, from -10 dB."""
        sinrs = self._joint.detector.roster.sinrs[: len(self.deframers)]
        return 10 * np.log10(np.maximum(sinrs, 0.1))

    def process(self, samples: ArrayLike) -> list[Received]:
        """Take `samples` (rx_antennas, n), for any n, and return a `Received` for each user."""
        return self._unpacked(self.synchroniser.process(samples))

    def skip(self, samples: int) -> list[Received]:
        """Take note that so many `samples` were lost here. See `Synchroniser.skip`."""
        return self._unpacked(self.synchroniser.skip(samples))

    def flush(self) -> list[Received]:
        """Return the rest, at the end of the input or at a break in it. A new search follows."""
        received = self._unpacked(self.synchroniser.flush())
        for deframer in self.deframers:
            deframer.flush()
        return received

    def _unpacked(self, chips: Synchronised) -> list[Received]:
        sync = self.synchroniser
        self.lock_positions = sync.lock_symbols(chips)
        return [
            Received(soft, deframer.process(soft, sinrs) if len(soft) else [])
            for deframer, soft, sinrs in zip(
                self.deframers, sync.all_symbols, sync.all_sinrs, strict=True
            )
        ]
