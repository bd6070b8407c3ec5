"""Holding a lock: the clock, the carrier and the path window, block by block."""

import math

import numpy as np

from .. import qpsk
from ..arrays import Array
from ..frontend import BLOCK_SYMBOLS
from ..receivers.algorithm import NoSettings
from ..receivers.ddls import Ddls
from ..receivers.quality import Quality
from .loop import Loop
from .sampler import Sampler, Timing
from .window import PathWindow, weaker_share

#: Least and most blocks that each loop averages over.
_CLOCK_MEMORY, _CARRIER_MEMORY = (10, 80), (3, 40)
#: Weight of the newest block in what the loops compare with, and in the delay profile.
_REFERENCE_STEP, _PROFILE_STEP = 1 / 16, 1 / 6
#: The window slides when that gains the first share of the energy, and jumps for the second.
_SLIDE_GAIN, _JUMP_GAIN = 0.03, 0.25
#: Chips a block. To the receiver this is slow fading.
_SLIDE_RATE = 1 / 64
#: A transmit antenna with less of the energy than this is dead, or the pairs are split wrongly.
FAINT = 0.03
#: A rise in log scatter that may be a jump in the stream.
_JOLT = 0.8


class _Probe(Ddls):
    """Measuring the channel does not need the last decibel, so it rests sooner."""

    rest_after = 3


class Reference:
    """A slowly updated vector against which phase is measured."""

    def __init__(self) -> None:
        self.vector: Array | None = None
        self._count = 0

    def phase(self, vector: Array) -> float | None:
        """Return the phase of `vector` in cycles, scaled down as it differs in other ways."""
        self._count += 1
        if self.vector is None:
            self.vector = vector
            return None
        match = complex(np.vdot(self.vector, vector))
        sizes = np.vdot(vector, vector).real * np.vdot(self.vector, self.vector).real
        angle = math.atan2(match.imag, match.real)
        step = max(_REFERENCE_STEP, 1 / self._count)
        # The reference takes on the new shape but keeps its phase.
        self.vector = self.vector + step * (vector * complex(np.exp(-1j * angle)) - self.vector)
        return angle / (2 * math.pi) * min(abs(match) ** 2 / (float(sizes) + 1e-60), 1)


class Tracker:
    """One lock. It runs a default receiver of its own, whose decisions measure the channel."""

    def __init__(self, window: PathWindow, sampler: Sampler, timing: Timing) -> None:
        self._window, self._sampler, self._model = window, sampler, window.model
        self.chips = BLOCK_SYMBOLS * self._model.length
        self._count = self.chips + self._model.paths - 1
        #: That of the next block.
        self.timing = timing
        self._clock = Loop(timing.clock * self.chips, _CLOCK_MEMORY, drift=False)
        self._carrier = Loop(timing.carrier * self.chips, _CARRIER_MEMORY, drift=True)
        self._lines, self._taps = Reference(), Reference()
        self._probe, self._quality = _Probe(self._model, NoSettings()), Quality()
        self._profile: Array | None = None
        self._slid = self._to_slide = 0.0
        #: Blocks in a row in which the wanted user was not seen.
        self.misses = 0
        #: Whether the last block gave reason to doubt the alignment.
        self.jolted = self.lopsided = False

    @property
    def sinr(self) -> float:
        """The SINR that the lock gives."""
        return 10 ** (self._quality.sinr_db / 10)

    @property
    def samples_needed(self) -> int:
        """How far into the samples the next block reaches."""
        return self._sampler.end(self.timing, self._count)

    def step(self, samples: Array) -> Array:
        """Return the next block of aligned chips."""
        sampled = self._sampler.read(samples, self.timing, self._count)
        taps = self._measure(sampled.chips)
        lateness = phase = None
        shift = 0.0
        if taps is not None:
            unslid = sampled.lines.sum(axis=0) * complex(np.exp(-2j * np.pi * self._slid))
            lateness, phase = self._lines.phase(unslid), self._taps.phase(taps)
            shift = self._centre(taps)
        self._advance(self._clock.step(lateness), self._carrier.step(phase), shift)
        return sampled.chips[:, self._window.margin :][:, : self.chips]

    def _measure(self, chips: Array) -> Array | None:
        """Return this block's taps, or None if the wanted user is not seen."""
        probe = self._probe
        self.misses += 1
        try:
            probe.step(self._model.observe(chips))
        except (np.linalg.LinAlgError, ArithmeticError, ValueError):
            self._probe = _Probe(self._model, NoSettings())
            return None
        if not len(probe.held.symbols):
            return None
        self._quality.update(probe.held.symbols)
        self.jolted = probe.surprise > _JOLT
        if not (probe.confident and self._quality.locked):
            return None
        self.misses = 0
        taps = self._model.taps(probe.latest_channel())
        self.lopsided = weaker_share(taps) < FAINT
        if self._taps.vector is not None:
            # A quarter turn in the decisions turns the transmit antennas' taps in opposite ways.
            turns = np.array([qpsk.TURNS, qpsk.TURNS.conj()])[: taps.shape[1]]
            matches = (self._taps.vector.conj() * taps).sum(axis=(0, 2)) @ turns
            taps *= turns[:, matches.real.argmax(), None]
        return taps

    def _centre(self, taps: Array) -> float:
        """Return how many chips later to sample, to keep the channel in the window."""
        latest = self._window.profile(taps)
        profile = latest if self._profile is None else self._profile
        self._profile = profile = profile + _PROFILE_STEP * (latest - profile)
        shift, gain = self._window.best_shift(profile)
        if gain > _JUMP_GAIN:
            self._profile, self._taps, self._to_slide = None, Reference(), 0.0
            return shift
        if gain > _SLIDE_GAIN and not self._to_slide:
            self._to_slide = math.copysign(1, shift)
        step = max(min(self._to_slide, _SLIDE_RATE), -_SLIDE_RATE)
        self._to_slide -= step
        self._slid = (self._slid + step) % 1
        return step

    def _advance(self, gained: float, turned: float, shift: float) -> None:
        """Move on a block, in which the clock `gained` chips and the carrier `turned` cycles."""
        old, chips = self.timing, self.chips
        clock, carrier = self._clock.rate / chips, self._carrier.rate / chips
        start = old.start + (chips + shift - gained + self._clock.rate) * self._sampler.spacing(
            clock
        )
        # The loop works at the middle of a block, and a Timing at its start.
        phase = old.phase + turned + (old.carrier - carrier) * chips / 2
        phase += carrier * (shift - gained + self._clock.rate)
        self.timing = Timing(start, clock, carrier, phase % 1)
