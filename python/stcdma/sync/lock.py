"""One lock: sampling a block, detecting it, and steering the loops by the decisions."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._util.arrays import Array, energy
from ..conditioning.front_end import BLOCK_SYMBOLS
from .batch import LEAST_LEFT, Batch
from .choice import Choice, looking_back
from .detectors import Chips, Detection, Detector, Symbols, TrackerState
from .detectors.joint import JointStage
from .history import History
from .loops import CarrierLoop, ClockLoop, PathWindow, WindowLoop
from .loops.window import FAINT, weaker_share
from .sampler import Sampler, Timing
from .search.profile import DelayProfile
from .search.stretch import REACH
from .trial import PIECES, Trial, by_taps

#: Timing moves slowly, and is measured once in so many blocks.
_RETIME_EVERY = 2


@dataclass
class Block:
    """A block that has been received."""

    #: Its first sample and its end, counted from the start of the stream.
    start: float
    end: float
    #: From the start of the detector's window of paths, with each pair's phase still on.
    chips: Array
    carrier: float
    detection: Detection
    #: None while the detector holds them back, which is until the next block or the lock's end.
    symbols: Symbols | None = None


class Lock:
    """Follows what a search `found`. A `joint` stage, if there is one, gives the symbols.

    `packet` is how many symbols a header has promised, if the lock begins with one.
    """

    def __init__(
        self,
        window: PathWindow,
        sampler: Sampler,
        found: Trial,
        joint: JointStage | None,
        packet: int = 0,
    ) -> None:
        self._sampler, self._model, self._joint = sampler, (model := window.model), joint
        self._chips = BLOCK_SYMBOLS * model.length
        #: That of the next block.
        self.timing = found.timing._replace(
            phase=found.timing.phase + found.phases[0] / (2 * math.pi)
        )
        self._choice = Choice(model, found, packet and packet // BLOCK_SYMBOLS + PIECES)
        self._detector = self._staged()
        self._carrier, self._window = CarrierLoop(), WindowLoop(window)
        self._clock = ClockLoop(model.paths, found.timing.clock * self._chips * _RETIME_EVERY)
        self._steered, self._last_timing = 0, self.timing
        #: The blocks whose symbols the detector still holds.
        self._waiting: deque[Block] = deque()
        state, sinr_db = TrackerState.TRACKING, 10 * math.log10(found.sinr)
        self.latest = Detection(
            Symbols.erased(0), found.phases, state, sinr_db, found.channel, None
        )

    @property
    def detector_name(self) -> str:
        """Which linear detector is at work."""
        return self._choice.linear.name

    @property
    def incomplete(self) -> bool:
        """Whether an antenna gives nothing."""
        return self._window.incomplete

    @property
    def samples_needed(self) -> int:
        """How far into the samples the next block reaches."""
        return self._sampler.end(self.timing, self._chips + self._model.paths - 1)

    def dropped(self, samples: int) -> None:
        """Take note that so many of the oldest samples are gone."""
        self.timing = self.timing._replace(start=self.timing.start - samples)

    def step(self, history: History) -> Block:
        """Receive the next block.

        It raises LinAlgError or an ArithmeticError if the numbers go wrong, and is then of no use.
        """
        batch, timing = (
            Batch(self._model, self._sampler, history.samples, history.bursts),
            self.timing,
        )
        block = self._read(batch, history.gaps)
        detection = self._detector.step(block)
        evidence, faster, shift = detection.evidence, 0.0, 0.0
        if not self._choice.retested(evidence) and evidence:
            detection = detection._replace(state=TrackerState.COASTING)
        elif evidence and evidence.sees_user:
            faster, shift = self._carrier.step(evidence.phase, evidence.frequency), self._retime()
        turn = float(detection.phases[-1])
        if not math.isfinite(turn + faster + shift + energy(detection.ready.soft)):
            raise FloatingPointError("the detector has diverged")
        self._advance(turn, faster, shift)
        if not history.gaps and self._choice.hands_over(batch, self.timing):
            self._restage()
        start, end = (history.origin + each.start for each in (timing, self.timing))
        self.latest, received = detection, Block(start, end, block.chips, timing.carrier, detection)
        self._last_timing = timing._replace(start=start)
        self._waiting.append(received)
        self._complete(detection.ready)
        return received

    def finish(self, failed: bool = False) -> None:
        """Give the last blocks their symbols: erased ones, if the numbers have gone wrong."""
        if owed := BLOCK_SYMBOLS * len(self._waiting):
            self._complete(Symbols.erased(owed) if failed else self._detector.finish())

    def change_user(self, user: int, window: PathWindow, history: History) -> bool:
        """Let another of the joint detector's users steer the loops. Tell whether it could."""
        batch = Batch(window.model, self._sampler, history.samples, history.bursts)
        timing = looking_back(batch, self.timing)
        if self._joint is None or timing.start < self._sampler.before or len(self._waiting) != 1:
            return False
        found = by_taps(batch, timing, PIECES * BLOCK_SYMBOLS, backwards=False)
        self._joint.detector.set_lead(user, found.soft.symbols[-BLOCK_SYMBOLS:])
        self._model, self._choice = window.model, Choice(window.model, found, 0)
        self._restage()
        self.latest = self.latest._replace(state=TrackerState.TRACKING, evidence=None)
        return True

    def path_span(self, history: History) -> int:
        """Return the delays that the latest block's strong paths span; 0 if that is unknown."""
        evidence, timing = self.latest.evidence, self._last_timing
        timing = timing._replace(start=timing.start - history.origin)
        sampler, margin = self._sampler, REACH * self._sampler.samples_per_chip
        wide = timing._replace(start=timing.start - margin)
        count = self._chips + self._model.paths + 2 * REACH
        if not (evidence and evidence.sees_user and sampler.covers(history.samples, wide, count)):
            return 0
        symbols, phases = evidence.soft.symbols, self.latest.phases
        decisions = self._model.constellation.decide(symbols) * (symbols != 0)
        batch, phases = (
            Batch(self._model, sampler, history.samples),
            np.resize(phases, len(symbols) // 2),
        )
        return DelayProfile(batch, timing, decisions, BLOCK_SYMBOLS, phases).span

    def agrees_with(self, found: Trial) -> bool:
        """Tell whether a search has found the very signal that is being followed."""
        old, new, model = self.timing, found.timing, self._model
        # With one transmit antenna dead, a boundary one symbol away is no better than ours.
        dead = weaker_share(model.taps(found.channel)) < FAINT
        period = model.length if dead else model.waveform.period
        ahead = (old.start - new.start) / self._sampler.spacing(new.clock)
        apart = (ahead + np.subtract(old.delays, new.delays) + period / 2) % period - period / 2
        turns = abs(new.carrier - old.carrier) * self._chips
        return bool(abs(apart).max() <= model.paths / 2 and turns <= 0.5)

    def _staged(self) -> Detector:
        return self._joint.behind(self._choice.linear) if self._joint else self._choice.linear

    def _restage(self) -> None:
        self._detector, self._carrier = self._staged(), CarrierLoop()
        self._clock.forget()

    def _complete(self, ready: Symbols) -> None:
        for first in range(0, ready.soft.shape[1], BLOCK_SYMBOLS):
            self._waiting.popleft().symbols = ready.part(slice(first, first + BLOCK_SYMBOLS))

    def _read(self, batch: Batch, gaps: Sequence[tuple[float, float]]) -> Chips:
        present = self._present(gaps) if gaps else None
        hits = batch.hits(self.timing, BLOCK_SYMBOLS) if batch.bursts else []
        if 2 * sum(len(hit.shares) for hit in hits) > (1 - LEAST_LEFT) * BLOCK_SYMBOLS:
            present = np.zeros(BLOCK_SYMBOLS // 2, bool)
        if present is None or present.any():
            chips = batch.chips(self.timing, BLOCK_SYMBOLS)
        else:
            # A slow machine loses whole blocks, and needs those to cost nothing.
            chips = np.zeros((len(batch.samples), self._chips + self._model.paths - 1), "F")
        return Chips(chips, hits, present, self.latest.state is not TrackerState.BRIDGING)

    def _present(self, gaps: Sequence[tuple[float, float]]) -> Array | None:
        """Tell for each pair whether all of its samples arrived, unless every one's did."""
        present = np.ones(BLOCK_SYMBOLS // (group := self._model.space_time.group), bool)
        start, spacing = self.timing.start, self._sampler.spacing(self.timing.clock)
        span, tail = group * self._model.length, self._model.paths + max(self.timing.delays)
        for first, last in gaps:
            begin = math.floor(((first - start) / spacing - tail) / span)
            present[max(begin, 0) : max(math.ceil((last - start) / spacing / span), 0)] = False
        return None if present.all() else present.repeat(group // 2)

    def _retime(self) -> float:
        """Return how many chips later to sample: for the clock, and to keep the paths centred."""
        self._steered += 1
        if self._steered % _RETIME_EVERY:
            return 0.0
        taps = self._model.taps(self._choice.linear.latest_channel())
        correction, shift = self._clock.step(taps), self._window.step(taps)
        self._clock.moved(shift)
        return shift - correction

    def _advance(self, turn: float, faster: float, shift: float) -> None:
        """Move on a block, and by `shift` chips more.

        The carrier is turned by `turn` radians, and from now on by `faster` more in each block.
        """
        old, chips = self.timing, self._chips
        clock = self._clock.rate / (chips * _RETIME_EVERY)
        self.timing = Timing(
            start=old.start + (chips + shift) * self._sampler.spacing(clock),
            clock=clock,
            carrier=old.carrier + faster / (2 * math.pi * chips),
            phase=(old.phase + old.carrier * (chips + shift) + turn / (2 * math.pi)) % 1,
            delays=old.delays,
        )
