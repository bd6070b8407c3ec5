"""The synchroniser on a stream: searching, locking, and losing lock."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array, as_streams, joined, keep_freed_memory
from .._util.compiler import load_kernels
from .._util.limits import MAX_GAP, MAX_SAMPLES_PER_CHIP, MAX_SYNC_CODE_LENGTH
from .._util.threads import single_threaded_blas
from ..conditioning import Conditioner, Interference
from ..conditioning.tuner import WORKING_RATE, Tuner
from ..waveform.pulse import Pulse
from . import diagnosis
from .acquisition import Acquisition, Attempt
from .alignment import Alignment
from .correlation import CodeMatch
from .diagnosis import Diagnosis
from .intake import Intake
from .joint_stage import JointStage
from .outlet import Outlet, Synchronised
from .sampler import Sampler, Timing
from .tracking import FAINT, Tracker, TrackerState
from .window import PathWindow, weaker_share

# All of these count blocks of BLOCK_SYMBOLS symbols.
#: What an attempt looks at.
_SEARCHED = 8
#: It takes one part in so many of a block more, as a pair may begin anywhere.
_MARGIN_SHARE = 10
#: Waits after attempts in a row that hear a chip clock and fail. The last repeats: it is long
#: enough to keep up with the stream, and short enough to lock within 4000 symbols.
_WAITS = (4, 4, 8, 12, 24)
#: So many attempts in a row are thorough, and after them one in twice as many.
_THOROUGH = 3
#: The wait when no chip clock was heard, which is cheap to find out.
_QUIET_WAIT = 6
#: A lock is checked by a fresh attempt at most this often: after a disturbance, and while an
#: antenna gives nothing.
_CHECK_GAP, _INCOMPLETE_GAP = 24, 160
#: The attempt's alignment wins if it is another one, and its SINR is this much higher.
_CHECK_MARGIN = 1.2


class SyncState(Enum):
    """What the synchroniser is doing."""

    #: There is no lock, and no chip clock has been heard lately.
    LISTENING = auto()
    #: There is a chip clock, and the wanted user is being looked for.
    SEARCHING = auto()
    #: The wanted user is being followed.
    LOCKED = auto()
    #: It is still followed, but the stream may have jumped, and a search will check the alignment.
    CHECKING = auto()


class Synchroniser:
    """Turns a radio's samples into aligned chips, with no pilot or preamble.

    The output is whole pairs at the chip rate. It is zeros while there is no lock, so that time is
    kept to within a few symbols. A new lock goes back over the samples that it was found in.

    It holds the lock by detecting the wanted user with the default receiver. `LinkReceiver` gives
    that detector's symbols, and so needs no second one.

    Args:
        codes: The user's spreading codes, shape (tx_antennas, N), with N from 8 to 256. None means
            `code_book()`.
        paths: The longest channel to allow for, in chips, from 1 to N.
        rx_antennas: From 1 to 4, all on one clock.
        samples_per_chip: The sample rate over the chip rate, from 1.4 to 100, whole or not.
        rolloff: That of the root-raised-cosine pulse, from 0.1 to 1.
        max_carrier_offset: How far to search either way, in cycles per chip, up to 0.1.
        max_clock_ppm: The same for the chip clock, up to 200.
        offset: Where the signal lies from the radio's centre, in cycles per sample.
    """

    def __init__(
        self,
        codes: Any = None,
        paths: int = 6,
        rx_antennas: int = 1,
        samples_per_chip: float = 2,
        rolloff: float = 0.35,
        max_carrier_offset: float = 0.01,
        max_clock_ppm: float = 50.0,
        offset: float = 0.0,
    ) -> None:
        self._window = PathWindow(codes, paths, rx_antennas)
        self.model = model = self._window.narrow
        checks.integer("a synchroniser's code length", model.length, 8, MAX_SYNC_CODE_LENGTH)
        self._tuner = Tuner(model.rx_antennas, samples_per_chip, rolloff, offset)
        self.samples_per_chip = rate = self._tuner.samples_per_chip
        #: The pulse on the air, at the nearest rate that a `Pulse` can have.
        self.pulse = Pulse(min(max(round(rate), WORKING_RATE), MAX_SAMPLES_PER_CHIP), rolloff)
        self._sampler = Sampler(Pulse(WORKING_RATE, rolloff))
        self._acquisition = Acquisition(
            self._window,
            self._sampler,
            checks.real("max_carrier_offset", max_carrier_offset, 0, 0.1),
            checks.real("max_clock_ppm", max_clock_ppm, 0, 200) * 1e-6,
        )
        #: Takes DC, tones and bursts out first.
        self.conditioner = Conditioner(rx_antennas, WORKING_RATE, model.length)
        self._chunk = self.conditioner.chunk
        margins = self._sampler.before + self._sampler.after + self._chunk // _MARGIN_SHARE
        self._searched = _SEARCHED * self._chunk + margins
        #: Clear this if only `symbols` are wanted. The chips then have a length, and no rows.
        self.gives_chips = True
        self._joint: JointStage | None = None
        keep_freed_memory()
        load_kernels(Synchroniser)
        self.reset()

    def reset(self) -> None:
        """Forget everything."""
        #: How many searches and locks have been made, and how many chips given out.
        self.searches = self.locks = self.chips_given = 0
        #: How often samples were lost, or a lock was disturbed as if they had been.
        self.breaks = 0
        #: Whether a chip clock has been heard, from any user.
        self.heard = False
        #: The soft symbols that the latest call made ready. They come up to 120 after their chips.
        self.symbols = joined([])
        #: The SINR of each of those, as a ratio. It is 0 for one that is erased.
        self.sinrs = np.zeros(0)
        #: The same two with a row for each wanted user. See `detect_jointly`.
        self.all_symbols, self.all_sinrs = self.symbols[None], self.sinrs[None]
        if self._joint:
            self._joint.reset()
        self._tuner.reset()
        self.conditioner.reset()
        self._outlet = Outlet(self.model, WORKING_RATE)
        self._intake = Intake(self.conditioner)
        self._timing = Timing(0)
        self._tracker: Tracker | None = None
        self._searched_last: Diagnosis | None = None
        self._enter(SyncState.LISTENING)

    def detect_jointly(self, given: Array, wanted: int = 1) -> JointStage:
        """Let the joint detector give the symbols of the first `wanted` of the `given` users.

        `given` is as `stcdma.receivers.joint.given_codes` returns it. This starts a new stream.
        """
        self._joint = JointStage(self._window.model, given, wanted)
        self._acquisition.lenient = True
        self.reset()
        return self._joint

    @property
    def locked(self) -> bool:
        """Whether the wanted user is being followed."""
        return self._tracker is not None

    @property
    def tracker_state(self) -> TrackerState:
        """How the lock stands; LOST if there is none."""
        return self._tracker.state if self._tracker else TrackerState.LOST

    @property
    def detector(self) -> str | None:
        """Which detector holds the lock: "filter", the default receiver; "taps"; or None."""
        return self._tracker.detector.name if self._tracker else None

    @property
    def carrier_offset(self) -> float:
        """The latest lock's carrier offset, in cycles per chip."""
        return float(self._timing.carrier)

    @property
    def clock_ppm(self) -> float:
        """How much faster than nominal the latest lock's chips come."""
        return float(self._timing.clock * 1e6)

    @property
    def sinr_db(self) -> float:
        """The SINR of the latest few hundred symbols; -10 dB without lock."""
        return (self._joint or self._tracker.detector).quality.sinr_db if self._tracker else -10.0

    @property
    def channel(self) -> Array:
        """The taps (rx_antennas, tx, paths) of the aligned chips; zeros without lock."""
        model = self._window.model
        stacked = np.zeros((model.rx_antennas, model.constraint.shape[1]))
        if self._tracker:
            stacked = self._tracker.detector.channel
            stacked = self._joint.detector.channel(stacked) if self._joint else stacked
        return model.taps(stacked)[..., self._window.margin :][..., : self.model.paths]

    @property
    def diagnosis(self) -> Diagnosis:
        """What has been measured on the input, and so why there is no lock."""
        if self._tracker is None:
            return self._searched_last or self._diagnose(Attempt(None, False, 0))
        energy = (abs(self.channel) ** 2).sum(axis=1) + 1e-30
        lags = energy @ np.arange(self.model.paths) / energy.sum(axis=1) + self._timing.delays
        return self._measured(True, True, self.sinr_db, lags - lags[0])

    @property
    def removed(self) -> Interference:
        """The bursts and tones that have been taken out."""
        return self._tuner.as_received(self.conditioner.removed)

    def chips_until(self, samples: int) -> int:
        """Return about how many chips are still to come, until so many `samples` from now."""
        held = (
            self._intake.samples.shape[1] + self._intake.pending + self._tuner.output_for(samples)
        )
        if self._tracker is None:
            return round(self._outlet.owed + held / WORKING_RATE)
        return round((held - self._tracker.timing.start) / WORKING_RATE)

    def lock_symbols(self, latest: Synchronised) -> list[int]:
        """Return the stream's index of the first symbol of each lock in the `latest` output."""
        first = self.chips_given - latest.chips.shape[1]
        return [(first + chip) // self.model.length for chip in latest.locks]

    def process(self, samples: ArrayLike) -> Synchronised:
        """Take `samples` (rx_antennas, n), for any n, and return the chips now ready."""
        self._take(self._tuner.process(as_streams("samples", samples, self.model.rx_antennas)))
        return self._deliver()

    def skip(self, samples: int) -> Synchronised:
        """Take note that so many `samples` were lost here, and return the chips now ready.

        The output keeps time, with zeros for what was lost, and a lock goes on afterwards with no
        search. A gap of more than 2^21 chips ends the stream, as `flush` does.
        """
        count = checks.integer("samples", samples, 0)
        self.breaks += count > 0
        if count / self.samples_per_chip + self._intake.missing / WORKING_RATE > MAX_GAP:
            return self.flush()
        before, lost = self._tuner.skip(count)
        self._take(before)
        self._intake.lose(lost)
        return self._deliver()

    def flush(self) -> Synchronised:
        """Return the rest, at the end of the input or at a break in it. A new search follows."""
        self._take(self._tuner.flush())
        with single_threaded_blas, np.errstate(all="ignore"):
            self._due = 0
            while self.conditioner.waiting:
                self._step()
            self._finish()
        if self._searched_last is None:
            self._searched_last = self.diagnosis
        self.conditioner.flush()
        self._intake = Intake(self.conditioner)
        return self._deliver()

    def _enter(self, state: SyncState, tracker: Tracker | None = None) -> None:
        """Every change of state is made here. `tracker` is the lock that goes with it."""
        if self._tracker is not None and self._tracker is not tracker:
            held, joint = self._tracker.detector.pause(), self._joint
            self._outlet.add_symbols(joint.last(held) if joint else held)
        if tracker is None:
            #: Blocks until the next attempt or check may be made.
            self._due = 0
        elif state is SyncState.LOCKED:
            self._due = _CHECK_GAP
        else:
            self._due = max(self._due, _SEARCHED + 1)
        self.state, self._tracker = state, tracker
        #: Attempts made in this state.
        self._attempts = 0

    def _deliver(self) -> Synchronised:
        synchronised, self.all_symbols, self.all_sinrs = self._outlet.deliver(
            self.model.rx_antennas * self.gives_chips,
            self._joint.detector.wanted if self._joint else 1,
        )
        self.symbols, self.sinrs = self.all_symbols[0], self.all_sinrs[0]
        self.chips_given += synchronised.chips.shape[1]
        return synchronised

    def _take(self, samples: Array) -> None:
        with single_threaded_blas, np.errstate(all="ignore"):
            while samples.shape[1]:
                samples = samples[:, self.conditioner.take(samples) :]
                if self.conditioner.full:
                    self._step()

    def _step(self) -> None:
        chunk, fresh = self._intake.clean()
        if fresh:
            self._finish()
        for _ in self._intake.keep(chunk):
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
            left -= left % (self.model.length * self.model.tx_antennas)
            self._intake.append(np.zeros((self.model.rx_antennas, self._searched), np.complex64))
            # The last pair's tail may be cut off, but it is better received than erased.
            gaps = [*self._intake.gaps, (kept + self._sampler.after, kept + self._searched)]
            for done in range(0, left, tracker.chips):
                self._receive(tracker, gaps, min(left - done, tracker.chips))
            self._intake.drop(self._intake.samples.shape[1])
        self._enter(SyncState.LISTENING)
        self._give_up(self._intake.samples.shape[1])

    def _receive(self, tracker: Tracker, gaps: Sequence[tuple[float, float]], chips: int) -> None:
        """Receive a block, and give out its symbols and so many of its chips."""
        block = tracker.step(self._intake.samples, gaps, self._intake.bursts)
        aligned = block.aligned(self._window.margin) if self.gives_chips else block.chips
        self._outlet.add_chips(aligned[:, :chips])
        self._outlet.add_symbols(self._joint.step(block, tracker) if self._joint else block.symbols)

    def _give_up(self, count: int) -> None:
        """Drop the oldest samples, and give out zeros in their place."""
        self._intake.drop(count)
        self._outlet.add_silence(count)

    def _search(self) -> None:
        spare = self._intake.samples.shape[1] - self._searched
        self._due -= 1
        if spare < 0:
            return
        self._give_up(max(spare - self._chunk, 0))
        missing = sum(last - max(first, 0) for first, last in self._intake.gaps)
        if self._due > 0 or missing > self._chunk:
            return
        eager = _THOROUGH if self.state is SyncState.SEARCHING else 1
        thorough = self._attempts < eager or self._attempts % (2 * _THOROUGH) == 0
        attempt = self._acquisition.attempt(self._intake.samples, self._intake.bursts, thorough)
        self.heard |= attempt.heard
        self.searches += 1
        self._searched_last = self._diagnose(attempt)
        if attempt.found is not None:
            self._outlet.add_silence(attempt.found.timing.start)
            self._lock(attempt.found)
            return
        state = SyncState.SEARCHING if attempt.heard else SyncState.LISTENING
        if state is not self.state:
            self._enter(state)
        self._due = _WAITS[min(self._attempts, len(_WAITS) - 1)] if attempt.heard else _QUIET_WAIT
        self._attempts += 1

    def _diagnose(self, attempt: Attempt) -> Diagnosis:
        sinr_db = 10 * math.log10(attempt.sinr) if attempt.sinr else None
        skew = diagnosis.skew(self._intake.samples)
        return self._measured(False, attempt.heard, sinr_db, skew and np.divide(skew, WORKING_RATE))

    def _measured(self, locked: bool, heard: bool, sinr_db: float | None, skew: Any) -> Diagnosis:
        """`skew` is each antenna's in chips, or None."""
        raw, rate = self._tuner.raw, self.samples_per_chip
        measured = diagnosis.level_and_clipping(self.conditioner.raw if raw is None else raw)
        lags = None if skew is None else tuple((skew * rate).tolist())
        return Diagnosis(locked, rate, *measured, heard, sinr_db, lags, self.removed)

    def _lock(self, found: Alignment | CodeMatch) -> Tracker:
        tracker = Tracker(self._window, self._sampler, found, self._acquisition.lenient)
        self._enter(SyncState.LOCKED, tracker)
        self._outlet.mark_lock()
        self._timing = tracker.timing
        self.locks += 1
        return tracker

    def _track(self, tracker: Tracker) -> None:
        intake = self._intake
        self._receive(tracker, intake.gaps, tracker.chips)
        self._timing = timing = tracker.timing
        self.breaks += tracker.detector.disturbed or tracker.state is TrackerState.LOST
        if tracker.state is TrackerState.LOST:
            self._intake.drop(min(int(timing.start), self._intake.samples.shape[1]))
            self._enter(SyncState.LISTENING)
            return
        # The samples behind are kept for a check.
        old = max(int(timing.start) - self._searched + self._chunk, 0)
        self._intake.drop(old)
        tracker.timing = timing._replace(start=timing.start - old)
        self._due -= 1
        if self.state is SyncState.LOCKED:
            # After a jump of whole symbols half the signal may still be received, in wrong pairs.
            if tracker.detector.disturbed or (tracker.incomplete and self._due < -_INCOMPLETE_GAP):
                self._enter(SyncState.CHECKING, tracker)
        elif self._due <= 0 and not self._intake.gaps:
            self._enter(SyncState.LOCKED, tracker)
            found = self._acquisition.attempt(intake.samples, intake.bursts).found
            if found is not None and found.sinr > _CHECK_MARGIN * tracker.sinr:
                self._move(tracker, found)

    def _move(self, tracker: Tracker, found: Alignment | CodeMatch) -> None:
        """Lock to a check's alignment, from where the old lock has got to, if it is another."""
        old, new, model = tracker.timing, found.timing, self._window.model
        # With one transmit antenna dead, a boundary one symbol away is no better than ours.
        dead = weaker_share(model.taps(found.channel)) < FAINT
        period = model.length * (1 if dead else model.tx_antennas)
        spacing = self._sampler.spacing(new.clock)
        ahead = (old.start - new.start) / spacing
        apart = (ahead + np.subtract(old.delays, new.delays) + period / 2) % period - period / 2
        if (
            abs(apart).max() > model.paths / 2
            or abs(new.carrier - old.carrier) * tracker.chips > 0.5
        ):
            pairs = round(ahead / (2 * model.length))
            chips, phases = pairs * 2 * model.length, found.phases
            turn = new.carrier * chips + phases[min(pairs, len(phases) - 1)] / (2 * math.pi)
            tracker = self._lock(found)
            tracker.timing = new._replace(start=new.start + chips * spacing, phase=turn % 1)
