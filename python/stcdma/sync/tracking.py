"""Holding a lock: detecting a block of symbols, and steering the loops by the decisions."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array, joined
from ..frontend import BLOCK_SYMBOLS
from ..receivers.algorithm import NoSettings
from ..receivers.ddls import Ddls
from ..receivers.quality import Quality
from . import phase
from .alignment import Alignment
from .clock import ClockLoop, DelayDetector
from .sampler import Sampler, Timing
from .window import PathWindow, energy_shares

#: Blocks over which the carrier's frequency is averaged: while its phase moves, and at most.
_CARRIER_MEMORY = 3, 16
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
#: A rise in log scatter that may be a jump in the stream.
_DISTURBANCE = 0.8
#: The lock is lost when the wanted user has not been seen for this many blocks.
_PATIENCE = 8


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
    """A block's chips (rx_antennas, n), each pair's phase, and the folded symbols now ready."""

    chips: Array
    phases: Array
    symbols: Array

    def aligned(self) -> Array:
        """Return the chips with the phases taken out."""
        return np.array([phase.turn_back(row, self.phases) for row in self.chips])


class Tracker:
    """One lock: the default receiver, which starts from the search's filter, and the loops."""

    def __init__(self, window: PathWindow, sampler: Sampler, found: Alignment) -> None:
        self._window, self._sampler, self._model = window, sampler, window.model
        self.chips = BLOCK_SYMBOLS * self._model.length
        self._count = self.chips + self._model.paths - 1
        #: That of the next block.
        self.timing = found.timing._replace(phase=found.phases[0] / (2 * math.pi))
        self.detector, self.quality = Ddls(self._model, NoSettings()), Quality()
        self.detector.prime(found.solution, found.observations)
        self.quality.update(found.solution.soft.symbols[: 2 * BLOCK_SYMBOLS])
        self._phase = phase.PhaseDetector(found.halves(self._model))
        self._clock = ClockLoop(found.timing.clock * self.chips * _RETIME_EVERY)
        self._delay = DelayDetector(self._model.paths)
        self._carrier_memory = _CARRIER_MEMORY[0]
        self._profile: Array | None = None
        self._to_slide = 0.0
        self.state, self._in_state = TrackerState.TRACKING, 0
        #: Whether the last block may have held a jump, and whether an antenna gives nothing.
        self.disturbed = self.incomplete = False

    @property
    def sinr(self) -> float:
        """The SINR that the lock gives."""
        return 10 ** (self.quality.sinr_db / 10)

    @property
    def samples_needed(self) -> int:
        """How far into the samples the next block reaches."""
        return self._sampler.end(self.timing, self._count)

    def step(self, samples: Array, gaps: Sequence[tuple[float, float]] = ()) -> Tracked:
        """Receive the next block. `gaps` are the first and last samples of missing stretches."""
        present = self._present(gaps) if gaps else None
        if present is not None and not present.any():
            return self._skip(len(samples))
        chips = self._sampler.read(samples, self.timing, self._count)
        observations = self._model.observe(chips)
        halves = phase.Halves.of(self._model, self.detector.unit_weights, observations)
        if present is None or present.all():
            phases, symbols = self._detect(chips, observations, halves)
        else:
            phases, symbols = self._bridge(halves, present)
        aligned = chips[:, self._window.margin :][:, : self.chips]
        return Tracked(aligned, phases, symbols)

    def _enter(self, state: TrackerState) -> None:
        """Every change of state is made here."""
        self._in_state = self._in_state + 1 if state is self.state else 1
        lost = state is TrackerState.COASTING and self._in_state >= _PATIENCE
        self.state = TrackerState.LOST if lost else state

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
        self._advance(0.0, 0.0, 0.0)
        self._enter(TrackerState.BRIDGING)
        symbols = joined([self.detector.pause(), np.zeros(BLOCK_SYMBOLS, np.complex64)])
        return Tracked(np.zeros((antennas, self.chips), np.complex64), np.zeros(1), symbols)

    def _bridge(self, halves: phase.Halves, present: Array) -> tuple[Array, Array]:
        """Filter what there is of a block without learning from it."""
        phases, last = np.zeros(len(present)), 0.0
        for first, end in np.flatnonzero(np.diff(np.r_[False, present, False])).reshape(-1, 2):
            run = halves.part(slice(2 * first, 2 * end))
            phases[first:end] = self._phase.follow(run, known=False).phases
            last = phases[end - 1]
        symbols = halves.turned(phases).outputs * np.repeat(present, 2)
        self._advance(last, 0.0, 0.0)
        self._enter(TrackerState.BRIDGING)
        return phases, joined([self.detector.pause(), symbols])

    def _detect(
        self, chips: Array, observations: Array, halves: phase.Halves
    ) -> tuple[Array, Array]:
        detector, known = self.detector, self.state is not TrackerState.BRIDGING
        phases, moving = self._phase.follow(halves, known)
        self._phase.learn(halves, phases)
        self._model.observe(chips, phases, observations)
        owed = len(detector.held.symbols) + len(observations)
        try:
            symbols = detector.step(observations)
        except (np.linalg.LinAlgError, ArithmeticError, ValueError):
            detector.pause()
            self._advance(0.0, 0.0, 0.0)
            self._enter(TrackerState.LOST)
            return phases, np.zeros(owed, np.complex64)
        self.quality.update(detector.held.symbols)
        self.disturbed = detector.surprise > _DISTURBANCE
        if detector.confident and self.quality.locked:
            least, most = _CARRIER_MEMORY
            self._carrier_memory = least if moving else min(self._carrier_memory + 1, most)
            turn, shift = float(phases[-1]), self._retime() if self._in_state % _RETIME_EVERY else 0
            self._advance(turn, known * turn / self._carrier_memory, shift)
            self._enter(TrackerState.TRACKING)
        else:
            self._advance(phases[-1], 0.0, 0.0)
            self._enter(TrackerState.COASTING)
        return phases, symbols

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

    def _advance(self, turn: float, faster: float, shift: float) -> None:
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
