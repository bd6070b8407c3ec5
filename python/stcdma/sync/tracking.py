"""Holding a lock: detecting a block of symbols, and steering the loops by the decisions."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, energy, joined
from ..conditioning import Burst
from ..conditioning.front_end import BLOCK_SYMBOLS
from ..metrics.quality import looks_like_qpsk
from ..receivers.ddls.search import trained_solution
from ..waveform import qpsk
from . import correlation, phase
from .alignment import Alignment
from .batch import Batch
from .clock import ClockLoop, DelayDetector
from .correlation import CodeMatch
from .detectors import TRIAL_BLOCKS, Detected, FilterDetector, Symbols, TapDetector
from .sampler import Sampler, Timing
from .window import PathWindow, energy_shares

#: Timing moves slowly, and is measured once in so many blocks.
_RETIME_EVERY = 2
#: Weight of the newest measurement in the delay profile.
_PROFILE_STEP = 1 / 4
#: The window slides when that gains the first share of the energy, and jumps for the second.
_SLIDE_GAIN, _JUMP_GAIN = 0.03, 0.25
#: Chips at each measurement. To the receiver this is slow fading.
_SLIDE_RATE = 1 / 32
#: An antenna with less of the energy than this is dead, or is not aligned with the rest.
FAINT = 0.03
#: The lock is lost when the wanted user has not been seen for this many blocks, or for the second
#: number in a fade: a quarter of a second at 1 Mchip/s.
_PATIENCE, _PATIENCE_IN_A_FADE = 8, 64
#: An input under this share of its power in lock is in a fade.
_FADED = 0.8
#: A block with less than this share of its pairs free of bursts is not learnt from.
_LEAST_CLEAN = 0.25
#: Under this SINR the tap tracker is tried in place of the filter.
_TRY_TAPS = 10.0
#: Blocks from one trial to the next. The wait doubles while they fail.
_FIRST_WAIT, _LONGEST_WAIT = 2, 32


class TrackerState(Enum):
    """How a lock stands."""

    #: The wanted user is seen, and steers the loops.
    TRACKING = auto()
    #: It is not seen. The loops run on at their last rates.
    COASTING = auto()
    #: Samples are known to be missing. The filter is kept, and the phase will be found again.
    BRIDGING = auto()
    #: The user has not been seen for too long.
    LOST = auto()


class Tracked(NamedTuple):
    """A block's chips (rx_antennas, n), each pair's phase, and the symbols now ready."""

    #: From the start of the detector's window of paths, and with that window's tail.
    chips: Array
    length: int
    phases: Array
    symbols: Symbols

    def aligned(self, first: int) -> Array:
        """Return the block's `length` chips from the `first`, with the phases taken out."""
        rows = self.chips[:, first : first + self.length]
        return np.array([phase.turn_back(row, self.phases) for row in rows])


class Tracker:
    """One lock: a detector, which starts from what the search found, and the loops."""

    def __init__(
        self, window: PathWindow, sampler: Sampler, found: Alignment | CodeMatch, lenient: bool
    ) -> None:
        self._lenient = lenient
        self._window, self._sampler, self._model = window, sampler, (model := window.model)
        self.chips = BLOCK_SYMBOLS * model.length
        #: That of the next block.
        self.timing = found.timing._replace(phase=found.phases[0] / (2 * math.pi))
        self.detector: FilterDetector | TapDetector = (
            FilterDetector(model, found, lenient)
            if isinstance(found, Alignment)
            else TapDetector(model, found.tracker, found.sinr)
        )
        self._clock = ClockLoop(found.timing.clock * self.chips * _RETIME_EVERY)
        self._delay = DelayDetector(model.paths)
        self._profile: Array | None = None
        self._to_slide = self._power = self._patience_used = 0.0
        self._wait = self._until_trial = _FIRST_WAIT
        self.state, self._in_state = TrackerState.TRACKING, 0
        #: Whether an antenna gives nothing.
        self.incomplete = False
        #: Set this while a later stage has the user, whom the detector may not see.
        self.confirmed_later = False

    @property
    def sinr(self) -> float:
        """The SINR that the lock gives."""
        return 10 ** (self.detector.quality.sinr_db / 10)

    @property
    def samples_needed(self) -> int:
        """How far into the samples the next block reaches."""
        return self._sampler.end(self.timing, self.chips + self._model.paths - 1)

    def step(
        self, samples: Array, gaps: Sequence[tuple[float, float]] = (), bursts: Sequence[Burst] = ()
    ) -> Tracked:
        """Receive the next block. `gaps` are the first and last samples of missing stretches."""
        batch, detector = Batch(self._model, self._sampler, samples, bursts), self.detector
        present = self._present(gaps) if gaps else None
        hits = batch.hits(self.timing, BLOCK_SYMBOLS) if bursts else []
        hit = sum(len(hit.shares) for hit in hits) / (BLOCK_SYMBOLS // 2)
        if (present is not None and not present.any()) or hit > 1 - _LEAST_CLEAN:
            return self._skip(len(samples))
        chips, owed = batch.chips(self.timing, BLOCK_SYMBOLS), len(detector.held) + BLOCK_SYMBOLS
        try:
            if present is None or present.all():
                detected = detector.step(chips, hits, self.state is not TrackerState.BRIDGING)
                self._steer(detected, chips, hit)
                if not gaps:
                    self._try_other_detector(batch)
            else:
                detected = detector.bridge(chips, present)
                self._advance(float(detected.phases[-1]))
                self._enter(TrackerState.BRIDGING)
        except (np.linalg.LinAlgError, ArithmeticError, ValueError):
            self.detector.pause()
            self._advance(0.0)
            self._enter(TrackerState.LOST)
            detected = Detected(Symbols.erased(owed), np.zeros(1))
        return Tracked(chips, self.chips, detected.phases, detected.symbols)

    def _enter(self, state: TrackerState, patience_used: float = 0.0) -> None:
        """Every change of state is made here."""
        self._in_state = self._in_state + 1 if state is self.state else 1
        self._patience_used = self._patience_used + patience_used if patience_used else 0.0
        self.state = TrackerState.LOST if self._patience_used >= 1 else state

    def _present(self, gaps: Sequence[tuple[float, float]]) -> Array:
        """Tell for each pair whether all of its samples arrived."""
        present = np.ones(BLOCK_SYMBOLS // 2, bool)
        start, spacing = self.timing.start, self._sampler.spacing(self.timing.clock)
        span, tail = 2 * self._model.length, self._model.paths + max(self.timing.delays)
        for first, last in gaps:
            begin = math.floor(((first - start) / spacing - tail) / span)
            present[max(begin, 0) : max(math.ceil((last - start) / spacing / span), 0)] = False
        return present

    def _skip(self, antennas: int) -> Tracked:
        """Pass a block that is missing altogether. A slow machine needs this to cost nothing."""
        self._advance(0.0)
        self._enter(TrackerState.BRIDGING)
        symbols = self.detector.pause().then(Symbols.erased(BLOCK_SYMBOLS))
        chips = np.zeros((antennas, self.chips + self._model.paths - 1), np.complex64)
        return Tracked(chips, self.chips, np.zeros(1), symbols)

    def _steer(self, detected: Detected, chips: Array, hit: float) -> None:
        """Move on a block. `hit` is the share of it that bursts took."""
        turn, power = float(detected.phases[-1]), energy(chips) / (1 - hit)
        if self.detector.sees_user:
            self._power += (power - self._power) / _PATIENCE
            shift = self._retime() if self._in_state % _RETIME_EVERY else 0.0
            self._advance(turn, detected.faster, shift)
            self._enter(TrackerState.TRACKING)
        else:
            # After a jump in the stream the power is what it was, and only a search will help.
            faded = power < _FADED * self._power
            self._advance(turn)
            patience = _PATIENCE_IN_A_FADE if faded else _PATIENCE
            self._enter(TrackerState.COASTING, 0 if self.confirmed_later else 1 / patience)

    def _try_other_detector(self, batch: Batch) -> None:
        """Run the other detector over the latest blocks, if that is due, and keep the better."""
        detector, now = self.detector, self.timing
        self._until_trial -= 1
        if (
            isinstance(detector, FilterDetector)
            and detector.sees_user
            and detector.sinr > _TRY_TAPS
        ):
            self._wait = _FIRST_WAIT
            return
        chips = TRIAL_BLOCKS * self.chips
        start = now.start - chips * self._sampler.spacing(now.clock)
        if self._until_trial > 0 or start < self._sampler.before or self.state is TrackerState.LOST:
            return
        timing = now._replace(start=start, phase=now.phase - now.carrier * chips)
        if isinstance(detector, FilterDetector):
            self._try_taps(detector, batch, timing)
        elif len(detector.decisions) == TRIAL_BLOCKS:
            self._try_filter(detector, batch, timing)
        self._until_trial, self._wait = self._wait, min(2 * self._wait, _LONGEST_WAIT)

    def _try_taps(self, detector: FilterDetector, batch: Batch, timing: Timing) -> None:
        found = correlation.follow(batch, timing, TRIAL_BLOCKS, backwards=False)
        better = found.sinr > detector.sinr or not detector.sees_user
        if found.confirmed and not found.alias and better:
            match = complex(np.vdot(found.tracker.held.symbols, detector.held))
            found.tracker.turn(qpsk.nearest_turn(match))
            self._hand_over(TapDetector(self._model, found.tracker, found.sinr))

    def _try_filter(self, detector: TapDetector, batch: Batch, timing: Timing) -> None:
        observations = batch.observe(timing, TRIAL_BLOCKS * BLOCK_SYMBOLS)
        decisions = joined(list(detector.decisions))
        solution = trained_solution(self._model, observations, decisions, detector.sinr)
        found = Alignment(timing, np.zeros(len(decisions) // 2), observations, solution)
        seen = solution.filter.fits_codes and looks_like_qpsk(solution.soft.symbols)
        if seen and correlation.filter_is_better(found.sinr, detector.sinr):
            successor = FilterDetector(self._model, found, self._lenient)
            successor.receiver.hold(observations[-BLOCK_SYMBOLS:])
            self._hand_over(successor)

    def _hand_over(self, detector: FilterDetector | TapDetector) -> None:
        detector.disturbed = self.detector.disturbed
        self.detector, self._delay = detector, DelayDetector(self._model.paths)

    def _retime(self) -> float:
        """Return how many chips later to sample: for the clock, and to keep the paths centred."""
        taps = self._model.taps(self.detector.latest_channel())
        latest, *weakest = energy_shares(taps)
        self.incomplete = min(weakest) < FAINT
        correction = -self._clock.step(self._delay.lateness(taps))
        if self._profile is None:
            self._profile = latest
        shift, gain = self._window.best_shift(self._profile, latest, _PROFILE_STEP)
        if gain > _JUMP_GAIN:
            self._profile, self._delay, self._to_slide = None, DelayDetector(len(latest)), 0.0
            return shift
        if gain > _SLIDE_GAIN and not self._to_slide:
            self._to_slide = math.copysign(1, shift)
        step = max(min(self._to_slide, _SLIDE_RATE), -_SLIDE_RATE)
        self._to_slide -= step
        self._delay.moved(step)
        return correction + step

    def _advance(self, turn: float, faster: float = 0.0, shift: float = 0.0) -> None:
        """Move on a block, and by `shift` chips more.

        The carrier is turned by `turn` radians, and from now on by `faster` more in each block.
        """
        old, chips = self.timing, self.chips
        clock = self._clock.rate / (chips * _RETIME_EVERY)
        self.timing = Timing(
            start=old.start + (chips + shift) * self._sampler.spacing(clock),
            clock=clock,
            carrier=old.carrier + faster / (2 * math.pi * chips),
            phase=(old.phase + old.carrier * (chips + shift) + turn / (2 * math.pi)) % 1,
            delays=old.delays,
        )
