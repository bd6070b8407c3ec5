"""From a radio's samples to soft symbols and packets."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array, joined
from ..packets import Coder, Deframer, Packet, ViterbiCoder
from ..receivers import ALGORITHMS, DEFAULT_ALGORITHM, Receiver
from ..receivers.joint import Joint, User, given_codes
from ..receivers.receiver import find_algorithm
from ..sync import Diagnosis, Synchronised, Synchroniser, TrackerState
from .locks import receive_locks


class Received(NamedTuple):
    """The `soft` symbols (n,) on the unit grid, and the good `packets` that they complete."""

    soft: Array
    packets: list[Packet]


class LinkReceiver:
    """A whole receiver: from a radio's samples to one user's symbols and packets.

    It knows only that user's codes. The soft symbols keep time with the samples, and are zeros
    while there is no lock. One detector gives them, and steers the carrier and clock loops.

    Args:
        codes, paths, rx_antennas, samples_per_chip, rolloff: As for `Synchroniser`.
        algorithm: A blind one, as for `Receiver`. Any but the default and "joint" runs behind the
            default receiver's lock, so that all are compared on the same chips.
        max_carrier_offset, max_clock_ppm, offset: As for `Synchroniser`.
        coder: Decodes coded packets. It is a `ViterbiCoder` if left out.
        others: For "joint", other users' codes, shape (users, tx, N). Those not given are learnt.

    >>> import stcdma
    >>> framer, link = stcdma.Framer(), LinkReceiver()
    >>> lead_in = framer.generate(1200)
    >>> framer.send(b"hello")
    >>> chips = stcdma.spread([*lead_in, *framer.generate(800)])
    >>> link.process(stcdma.PulseShaper().process(chips).sum(axis=0)).packets
    [Packet(payload=b'hello', sequence=0)]
    """

    def __init__(
        self,
        codes: Any = None,
        paths: int = 6,
        rx_antennas: int = 1,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        algorithm: Any = None,
        max_carrier_offset: float = 0.01,
        max_clock_ppm: float = 50.0,
        coder: Coder | None = None,
        others: Any = None,
        offset: float = 0.0,
    ) -> None:
        kind = find_algorithm(algorithm)
        if kind.needs_training:
            raise ValueError(f"algorithm must be a blind one, got {checks.shown(algorithm)}")
        #: Has the lock's state and offsets.
        self.synchroniser = Synchroniser(
            codes,
            paths,
            rx_antennas,
            samples_per_chip,
            rolloff,
            max_carrier_offset,
            max_clock_ppm,
            offset,
        )
        #: Has the counts of packets.
        self.deframer = Deframer(codes, coder or ViterbiCoder())
        self._receiver = Receiver(codes, paths, rx_antennas, kind)
        #: The index of each lock's first symbol, for the locks made in the latest call.
        self.lock_positions: list[int] = []
        sync = self.synchroniser
        self._joint = sync.detect_jointly(given_codes(sync.model, None)) if kind is Joint else None
        #: Whether the synchroniser gives the symbols, with no receiver behind it.
        self._default = kind in (ALGORITHMS[DEFAULT_ALGORITHM], Joint)
        sync.gives_chips = not self._default
        if others is not None:
            self.configure(others=others)

    def reset(self) -> None:
        """Forget everything."""
        for stage in (self.synchroniser, self._receiver, self.deframer):
            stage.reset()

    def configure(self, **settings: Any) -> None:
        """Change the algorithm's `settings` while streaming."""
        self._receiver.configure(**settings)
        if self._joint and settings:
            self._joint.use_codes(given_codes(self.synchroniser.model, settings["others"]))

    @property
    def locked(self) -> bool:
        """Whether the latest symbols look like this user's."""
        seen = self.synchroniser.tracker_state in (TrackerState.TRACKING, TrackerState.BRIDGING)
        if self._joint and self._joint.detector.explained:
            return seen or self._joint.quality.locked
        return seen and (self._default or self._receiver.locked)

    @property
    def sinr_db(self) -> float:
        """The estimated SINR of the latest few hundred soft symbols."""
        return self.synchroniser.sinr_db if self._default else self._receiver.sinr_db

    @property
    def channel(self) -> Array:
        """The estimated taps, shape (rx_antennas, tx, paths)."""
        return self.synchroniser.channel if self._default else self._receiver.channel

    @property
    def users(self) -> list[User]:
        """The users that "joint" is receiving, the wanted one first. Other algorithms list none."""
        return self._joint.detector.users if self._joint else []

    @property
    def diagnosis(self) -> Diagnosis:
        """What has been measured on the input, and so why there is no lock."""
        return self.synchroniser.diagnosis

    def process(self, samples: ArrayLike) -> Received:
        """Take `samples` (rx_antennas, n), for any n, and return what is now `Received`."""
        return self._unpacked(self._detected(self.synchroniser.process(samples)))

    def skip(self, samples: int) -> Received:
        """Take note that so many `samples` were lost here. See `Synchroniser.skip`."""
        return self._unpacked(self._detected(self.synchroniser.skip(samples)))

    def flush(self) -> Received:
        """Return the rest, at the end of the input or at a break in it. A new search follows."""
        soft = self._detected(self.synchroniser.flush())
        received = self._unpacked(joined([soft, self._receiver.flush()]))
        self.deframer.flush()
        return received

    def _detected(self, chips: Synchronised) -> Array:
        self.lock_positions = self.synchroniser.lock_symbols(chips)
        return self.synchroniser.symbols if self._default else receive_locks(self._receiver, chips)

    def _unpacked(self, soft: Array) -> Received:
        sinrs = self.synchroniser.sinrs if self._default else None
        return Received(soft, self.deframer.process(soft, sinrs) if len(soft) else [])
