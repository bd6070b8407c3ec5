"""SINR and lock, judged from soft symbols alone."""

from .._util.arrays import Array
from ..waveform import qpsk

#: Weight left to the past after 120 symbols.
_MEMORY = 0.6
#: Coherence at which lock is gained and lost: an SINR of about 5.5 dB and 3 dB.
_LOCK, _UNLOCK = 0.45, 0.29
#: The same for a receiver that the joint detector will improve on: about 3.5 dB and 1.5 dB.
LENIENT = 0.31, 0.2
#: Coherence under which the BER is past 0.2.
_NO_CONSTELLATION = 0.1
#: Fewer symbols than this cannot tell QPSK from noise.
_LEAST_SYMBOLS = 150


class Quality:
    """Running estimates over the last few hundred symbols.

    SINR comes from the residual variance about the nearest points, corrected for the wrong
    decisions that make a poor signal look better.

    Lock comes from the coherence -E z^4 / E |z|^4, which is 1
    for clean QPSK and 0 for noise or for a turning constellation. It is gained at the
    coherence `lock` and lost at `unlock`, and `memory` is the weight left after 120 symbols.
    """

    def __init__(
        self, lock: float = _LOCK, unlock: float = _UNLOCK, memory: float = _MEMORY
    ) -> None:
        self._lock, self._unlock, self._memory = lock, unlock, memory
        self._residual = self._coherence = self._count = 0.0
        self.locked = False

    @property
    def sinr_db(self) -> float:
        """The SINR of the soft symbols, from -10 to 80 dB."""
        residual = self._residual / self._count if self._count else 1.0
        return qpsk.sinr_db_of(residual)

    @property
    def lacks_constellation(self) -> bool:
        """Whether the symbols show no constellation at all."""
        return self._coherence <= _NO_CONSTELLATION * self._count

    def update(self, soft: Array) -> None:
        """Take in soft symbols, as contiguous complex64."""
        count, (residual, coherence) = len(soft), qpsk.moments(soft)
        keep = self._memory ** (count / 120)
        self._residual = keep * self._residual + count * residual
        self._coherence = keep * self._coherence + count * coherence
        self._count = keep * self._count + count
        needed = (self._unlock if self.locked else self._lock) * self._count
        self.locked = self._count >= _LEAST_SYMBOLS and self._coherence > needed


def looks_like_qpsk(soft: Array, lock: float = _LOCK) -> bool:
    """Tell whether these soft symbols alone would give lock, at that coherence."""
    quality = Quality(lock)
    quality.update(soft)
    return quality.locked
