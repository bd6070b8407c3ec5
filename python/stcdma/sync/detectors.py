"""The two detectors that can hold a lock, behind one interface.

`FilterDetector` is the default receiver with a phase detector, and is the better by far among many
or strong users. `TapDetector` follows fading ten times faster, and signals a few dB weaker.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, joined
from ..conditioning.front_end import BLOCK_SYMBOLS
from ..metrics.quality import LENIENT, Quality
from ..receivers.algorithm import NoSettings
from ..receivers.ddls import Ddls
from ..receivers.taps import TapTracker
from ..waveform.model import SignalModel
from . import phase, salvage
from .alignment import Alignment
from .batch import Hit, erase

#: The carrier loop's gains into frequency and into drift. It must be quick and have no lag: the
#: filter learns whatever phase is left, and that hides it from the phase detector.
_FREQUENCY_GAIN, _DRIFT_GAIN = 1 / 3, 1 / 64
#: Errors go into the drift only up to so many radians, so that a step is not taken for one.
_DRIFT_ERROR = 0.15
#: Blocks over which the tap tracker averages the carrier's frequency: at first, and at most.
_CARRIER_MEMORY = 3, 16
#: A rise in log residual variance that may be a jump in the stream.
_DISTURBANCE = 0.8
#: The tap tracker's coherence at which lock is gained and lost, and the weight left to the past.
_TAP_LOCK = 0.22, 0.12, 0.75
#: It loses the user when the codes explain less of the signature than this.
_LEAST_SHARE = 0.6
#: Blocks of decisions that are kept, to train the other detector.
TRIAL_BLOCKS = 4


class Symbols(NamedTuple):
    """Folded soft symbols, and the SINR of each. For several users, each has a column."""

    soft: Array
    sinrs: Array

    @classmethod
    def erased(cls, count: int) -> "Symbols":
        return cls(np.zeros(count, np.complex64), np.zeros(count))

    def then(self, later: "Symbols") -> "Symbols":
        """Return these, followed by others."""
        return Symbols(joined([self.soft, later.soft]), np.concatenate([self.sinrs, later.sinrs]))


class Detected(NamedTuple):
    """What a block gave."""

    #: Those now ready, which are the block before.
    symbols: Symbols
    #: Each pair's phase, in radians. The last is taken out of the carrier from now on.
    phases: Array
    #: Radians for each block by which the carrier should turn faster.
    faster: float = 0.0


class FilterDetector:
    """The default receiver, started from a batch's solution. If `lenient`, less SINR will do."""

    name = "filter"

    def __init__(self, model: SignalModel, found: Alignment, lenient: bool) -> None:
        self._model, self.receiver = model, Ddls(model, NoSettings())
        self.quality = Quality(*LENIENT) if lenient else Quality()
        self.receiver.prime(found.solution, found.observations)
        self.quality.update(found.solution.soft.symbols[: 2 * BLOCK_SYMBOLS])
        self._phase = phase.PhaseDetector(found.halves(model))
        self._drift = 0.0
        #: What could be saved of the held block's erased symbols.
        self._salvaged: list[tuple[slice, Array, Array]] = []
        #: Whether the last block may have held a jump.
        self.disturbed = False

    @property
    def held(self) -> Array:
        return self.receiver.held.symbols

    @property
    def sinr(self) -> float:
        """That of the latest two blocks."""
        return self.receiver.held.sinr

    @property
    def sees_user(self) -> bool:
        return self.receiver.confident and self.quality.locked

    @property
    def channel(self) -> Array:
        return self.receiver.channel

    def latest_channel(self) -> Array:
        return self.receiver.latest_channel()

    def step(self, chips: Array, hits: Sequence[Hit], known: bool) -> Detected:
        """Detect a block. Unless the phase is `known`, it is found anew."""
        model, receiver = self._model, self.receiver
        observations = model.observe(chips)
        erase(observations, hits)
        halves = phase.Halves.of(model, receiver.unit_weights, observations)
        phases = self._phase.follow(halves, known).phases
        self._phase.learn(halves, phases)
        model.observe(chips, phases, observations)
        salvaged = salvage.symbols(model, receiver, observations, hits) if hits else []
        erase(observations, hits)
        symbols = self._mended(receiver.step(observations))
        self._salvaged = salvaged
        self.quality.update(receiver.held.symbols)
        self.disturbed = receiver.variance_rise > _DISTURBANCE
        error = known * float(phases[-1])
        self._drift += _DRIFT_GAIN * min(max(error, -_DRIFT_ERROR), _DRIFT_ERROR)
        return Detected(symbols, phases, _FREQUENCY_GAIN * error + self._drift)

    def bridge(self, chips: Array, present: Array) -> Detected:
        """Filter the pairs of a block that are `present`, without learning from them."""
        halves = phase.Halves.of(
            self._model, self.receiver.unit_weights, self._model.observe(chips)
        )
        phases = np.zeros(len(present))
        for first, end in np.flatnonzero(np.diff(np.r_[False, present, False])).reshape(-1, 2):
            run = halves.part(slice(2 * first, 2 * end))
            phases[first:end] = self._phase.follow(run, known=False).phases
            phases[end:] = phases[end - 1]
        kept = np.repeat(present, 2)
        symbols = Symbols(halves.turned(phases).outputs * kept, self.sinr * kept)
        return Detected(self.pause().then(symbols), phases)

    def pause(self) -> Symbols:
        """Return the symbols held back."""
        symbols, self._salvaged = self._mended(self.receiver.pause()), []
        return symbols

    def _mended(self, soft: Array) -> Symbols:
        sinrs = np.full(len(soft), self.sinr)
        soft = soft.copy() if self._salvaged else soft
        for place, outputs, theirs in self._salvaged if len(soft) else ():
            soft[place], sinrs[place] = outputs, theirs
        return Symbols(soft, sinrs)


class TapDetector:
    """A tap tracker that has settled."""

    name, disturbed = "taps", False

    def __init__(self, model: SignalModel, tracker: TapTracker, sinr: float) -> None:
        self._model, self.tracker = model, tracker
        #: That of the latest few blocks.
        self.sinr = sinr
        self.quality, self._lock = Quality(), Quality(*_TAP_LOCK)
        if len(self.held):
            self.quality.update(self.held)
        self._inside = self._total = 0.0
        self._steps = 0
        #: The decisions on the latest blocks, if no gap lies among them.
        self.decisions: deque[Array] = deque(maxlen=TRIAL_BLOCKS)

    @property
    def held(self) -> Array:
        return self.tracker.held.symbols

    @property
    def sees_user(self) -> bool:
        return self._steps < 2 or (self._lock.locked and self._inside > _LEAST_SHARE * self._total)

    @property
    def channel(self) -> Array:
        return self.tracker.channel

    def latest_channel(self) -> Array:
        return self.tracker.channel

    def step(self, chips: Array, hits: Sequence[Hit], known: bool) -> Detected:
        """Detect a block. The taps take up any phase, `known` or not."""
        observations = self._model.observe(chips)
        erase(observations, hits)
        return self._detect(observations)

    def bridge(self, chips: Array, present: Array) -> Detected:
        """Detect the pairs of a block that are `present`."""
        observations = self._model.observe(chips)
        observations[~np.repeat(present, 2)] = 0
        detected = self._detect(observations)
        self.decisions.clear()
        return detected._replace(faster=0.0)

    def pause(self) -> Symbols:
        """Return the symbols held back."""
        self.decisions.clear()
        return Symbols(self.tracker.pause(), self.tracker.sinrs)

    def _detect(self, observations: Array) -> Detected:
        tracker, keep = self.tracker, _TAP_LOCK[2]
        symbols, latest = Symbols(tracker.step(observations), tracker.sinrs), tracker.latest
        self.decisions.append(tracker.held.decisions)
        self.quality.update(tracker.held.symbols)
        self._lock.update(latest.predicted)
        self._inside, self._total = (
            keep * self._inside + latest.inside,
            keep * self._total + latest.total,
        )
        self.disturbed = tracker.held.sinr < self.sinr * np.exp(-2 * _DISTURBANCE)
        self.sinr += (1 - keep) * (tracker.held.sinr - self.sinr)
        self._steps += 1
        memory = min(_CARRIER_MEMORY[0] + self._steps, _CARRIER_MEMORY[1])
        return Detected(symbols, np.zeros(1), latest.rotation * len(observations) / memory)
