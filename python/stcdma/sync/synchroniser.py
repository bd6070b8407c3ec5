"""The synchroniser on a stream: searching, locking, and losing lock."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array, as_streams, keep_freed_memory
from ..frontend import BLOCK_SYMBOLS
from ..limits import MAX_SYNC_CODE_LENGTH
from ..pulse import Pulse
from ..threads import single_threaded_blas
from .acquisition import Acquisition, Found
from .intake import Intake
from .sampler import Sampler, Timing
from .tracking import FAINT, Tracker
from .window import PathWindow

# All of these count blocks of BLOCK_SYMBOLS symbols.
#: What an attempt looks at.
_SEARCHED = 8
#: Waits after attempts in a row that hear a chip clock and fail. The last repeats: it is long
#: enough to keep up with the stream, and short enough to lock within 4000 symbols.
_WAITS = (4, 4, 8, 12, 24)
#: So many attempts in a row are thorough, and after them one in twice as many.
_THOROUGH = 3
#: The wait when no chip clock was heard, which is cheap to find out.
_QUIET_WAIT = 6
#: The lock is lost when the wanted user has not been seen for this long.
_PATIENCE = 8
#: A lock that is in doubt is checked by a fresh attempt, at most this often.
_AUDIT_GAP, _LOPSIDED_GAP = 24, 160
#: The attempt's alignment wins if it is another one, and its SINR is this much higher.
_AUDIT_MARGIN = 1.2


class Synchronised(NamedTuple):
    """Aligned chips (rx_antennas, n), and the index among them of each new lock's first chip."""

    chips: Array
    locks: list[int]


class Synchroniser:
    """Turn a radio's samples into aligned chips, with no pilot or preamble.

    The output is whole pairs at the chip rate, zeros while there is no lock, so that time is kept
    to within a few symbols. A new lock goes back over the samples that it was found in. The
    search covers `max_carrier_offset` cycles a chip and `max_clock_ppm` either way.
    """

    def __init__(
        self,
        codes: Any = None,
        paths: int = 6,
        rx_antennas: int = 1,
        samples_per_chip: int = 2,
        rolloff: float = 0.35,
        max_carrier_offset: float = 0.01,
        max_clock_ppm: float = 50.0,
    ) -> None:
        self._window = PathWindow(codes, paths, rx_antennas)
        self.model = model = self._window.narrow
        checks.whole("a synchroniser's code length", model.length, 8, MAX_SYNC_CODE_LENGTH)
        self.pulse = Pulse(samples_per_chip, rolloff)
        self._sampler = Sampler(self.pulse)
        self._acquisition = Acquisition(
            self._window,
            self._sampler,
            checks.real("max_carrier_offset", max_carrier_offset, 0, 0.1),
            checks.real("max_clock_ppm", max_clock_ppm, 0, 200) * 1e-6,
        )
        self._chunk = BLOCK_SYMBOLS * model.length * self.pulse.samples_per_chip
        self._searched = _SEARCHED * self._chunk + self._sampler.before + self._sampler.after
        self._period = model.length * model.tx_antennas
        keep_freed_memory()
        self.reset()

    def reset(self) -> None:
        """Forget everything."""
        #: How many locks have been made.
        self.locks = 0
        #: Whether a chip clock has been heard, from any user.
        self.heard = False
        self._timing = Timing(0)
        #: Chips of silence not yet given out, and the output that is ready.
        self._owed = 0.0
        self._pieces: list[Array] = []
        self._starts: list[int] = []
        self._begin()

    @property
    def locked(self) -> bool:
        """Whether the wanted user is being followed."""
        return self._tracker is not None

    @property
    def carrier_offset(self) -> float:
        """The latest lock's carrier offset, in cycles a chip."""
        return float(self._timing.carrier)

    @property
    def clock_ppm(self) -> float:
        """How much faster than nominal the latest lock's chips come."""
        return float(self._timing.clock * 1e6)

    def chips_until(self, samples: int) -> int:
        """Return about how many chips are still to come before the sample so far from now."""
        held = self._intake.samples.shape[1] + self._intake.waiting + samples
        if self._tracker is None:
            return round(self._owed + held / self.pulse.samples_per_chip)
        return round((held - self._tracker.timing.start) / self.pulse.samples_per_chip)

    def process(self, samples: ArrayLike) -> Synchronised:
        """Take samples (rx_antennas, n), for any n, and return the chips now ready."""
        samples = as_streams("samples", samples, self.model.rx_antennas)
        with single_threaded_blas, np.errstate(all="ignore"):
            while samples.shape[1]:
                samples = samples[:, self._intake.take(samples) :]
                if self._intake.full:
                    self._step()
        return self._deliver()

    def flush(self) -> Synchronised:
        """Return the rest, at the end of the input or at a gap in it. A new search follows."""
        with single_threaded_blas, np.errstate(all="ignore"):
            if self._intake.waiting:
                self._wait = 0
                self._step()
            self._finish()
        self._begin()
        return self._deliver()

    def _begin(self) -> None:
        self._intake = Intake(self.model.rx_antennas, self._chunk)
        self._search_anew()

    def _search_anew(self) -> None:
        self._tracker: Tracker | None = None
        self._wait = self._failures = 0

    def _deliver(self) -> Synchronised:
        empty = np.zeros((self.model.rx_antennas, 0), np.complex64)
        result = Synchronised(np.concatenate([empty, *self._pieces], axis=1), self._starts)
        self._pieces, self._starts = [], []
        return result

    def _step(self) -> None:
        chunk, fresh = self._intake.clean()
        if fresh:
            self._finish()
        self._intake.keep(chunk)
        if self._tracker is None:
            self._search()
        while self._tracker and self._tracker.samples_needed <= self._intake.samples.shape[1]:
            self._track(self._tracker)

    def _finish(self) -> None:
        """Give out all that is kept, as chips if locked and as zeros if not."""
        tracker, kept = self._tracker, self._intake.samples.shape[1]
        if tracker is not None:
            spacing = self._sampler.spacing(tracker.timing.clock)
            left = max(int((kept - tracker.timing.start) / spacing), 0)
            left -= left % self._period
            self._intake.keep(np.zeros((self.model.rx_antennas, self._searched), np.complex64))
            for done in range(0, left, tracker.chips):
                self._pieces.append(tracker.step(self._intake.samples)[:, : left - done])
            self._intake.drop(self._intake.samples.shape[1])
        self._skip(self._intake.samples.shape[1])
        self._search_anew()

    def _skip(self, count: int) -> None:
        """Give up the oldest samples, and give out zeros in their place."""
        self._intake.drop(count)
        self._pad(count)

    def _pad(self, samples: float) -> None:
        self._owed += samples / self.pulse.samples_per_chip
        count = max(round(self._owed / self._period), 0) * self._period
        self._owed -= count
        self._pieces.append(np.zeros((self.model.rx_antennas, count), np.complex64))

    def _search(self) -> None:
        spare = self._intake.samples.shape[1] - self._searched
        self._wait -= 1
        if spare < 0:
            return
        self._skip(max(spare - self._chunk, 0))
        if self._wait > 0:
            return
        thorough = self._failures < _THOROUGH or self._failures % (2 * _THOROUGH) == 0
        found = self._acquisition.attempt(self._intake.samples, thorough)
        self.heard |= self._acquisition.heard
        if found is not None:
            self._pad(found.timing.start)
            self._lock(found.timing)
        elif self._acquisition.heard:
            self._wait = _WAITS[min(self._failures, len(_WAITS) - 1)]
            self._failures += 1
        else:
            self._wait, self._failures = _QUIET_WAIT, 0

    def _lock(self, timing: Timing) -> None:
        self._tracker, self._timing = Tracker(self._window, self._sampler, timing), timing
        self._starts.append(sum(piece.shape[1] for piece in self._pieces))
        self.locks += 1
        self._since_audit, self._since_jolt = 0, -1

    def _track(self, tracker: Tracker) -> None:
        self._pieces.append(tracker.step(self._intake.samples))
        self._timing = timing = tracker.timing
        if tracker.misses >= _PATIENCE:
            self._intake.drop(min(int(timing.start), self._intake.samples.shape[1]))
            self._search_anew()
            return
        # The samples behind are kept for an audit.
        old = max(int(timing.start) - self._searched + self._chunk, 0)
        self._intake.drop(old)
        tracker.timing = timing._replace(start=timing.start - old)
        if self._audit_is_due(tracker):
            found = self._acquisition.attempt(self._intake.samples)
            if found is not None and found.sinr > _AUDIT_MARGIN * tracker.sinr:
                self._move(tracker, found)

    def _audit_is_due(self, tracker: Tracker) -> bool:
        """After a jump of whole symbols half the signal may still be received, with wrong pairs."""
        self._since_audit += 1
        self._since_jolt += self._since_jolt >= 0 or tracker.jolted
        settled = self._since_jolt > _SEARCHED and self._since_audit >= _AUDIT_GAP
        if settled or (tracker.lopsided and self._since_audit >= _LOPSIDED_GAP):
            self._since_audit, self._since_jolt = 0, -1
            return True
        return False

    def _move(self, tracker: Tracker, found: Found) -> None:
        """Lock to an audit's alignment, from where the old lock has got to, if it is another."""
        old, new = tracker.timing, found.timing
        # With one transmit antenna dead, a boundary one symbol away is no better than ours.
        period = self.model.length if found.weaker < FAINT else self._period
        step = period * self._sampler.spacing(new.clock)
        start = new.start + round((old.start - new.start) / step) * step
        moved = abs(start - old.start) > self._window.model.paths / 2 * self.pulse.samples_per_chip
        if moved or abs(new.carrier - old.carrier) * tracker.chips > 0.5:
            self._pad(start - old.start)
            self._lock(new._replace(start=start))
