"""The receive chain: the one state machine that decides when to search, and which lock to keep."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._util import checks
from .._util.arrays import Array, as_streams, keep_freed_memory
from .._util.compiler import load_kernels
from .._util.limits import (
    MAX_CARRIER_OFFSET,
    MAX_CLOCK_PPM,
    MAX_CODE_LENGTH,
    MAX_GAP,
    MIN_CHAIN_CODE_LENGTH,
    MIN_SEARCHED_SYMBOLS,
)
from .._util.threads import single_threaded_blas
from ..conditioning import Conditioner, Interference
from ..conditioning.tuner import WORKING_RATE, Tuner
from ..sync.batch import Batch
from ..sync.detectors import TrackerState
from ..sync.detectors.interface import DISTURBED
from ..sync.detectors.joint import JointStage
from ..sync.history import History
from ..sync.lock import Lock
from ..sync.loops import PathWindow
from ..sync.sampler import Sampler, Timing
from ..sync.search import Attempt, Budget, Search
from ..sync.trial import SEARCHED_BLOCKS, Trial
from ..sync.verdict import CLEARLY
from ..waveform.waveform import Waveform
from . import diagnosis
from .diagnosis import Diagnosis
from .outlet import Outlet, Output

#: Blocks for which a lock coasts without seeing its user: a quarter of a second at 1 Mchip/s.
_PATIENCE = 64


class SyncState(Enum):
    """What the receive chain is doing."""

    #: There is no lock, and no chip clock has been heard lately.
    LISTENING = auto()
    #: There is a chip clock, and the wanted user is being looked for.
    SEARCHING = auto()
    #: The wanted user is being followed.
    LOCKED = auto()
    #: The lock runs on, but it was disturbed or does not see its user, and a search will check it.
    CHECKING = auto()


class Radio(NamedTuple):
    """What the chain is told of its samples. `Synchroniser` explains each."""

    rx_antennas: int
    samples_per_chip: float
    max_carrier_offset: float
    max_clock_ppm: float
    offset: float


class Chain:
    """From a radio's samples to the symbols of one user, or of the first `users` that are `given`.

    With `given` codes, shape (users, tx, N), the joint detector gives the symbols.
    """

    def __init__(
        self,
        waveform: Waveform,
        paths: int,
        radio: Radio,
        given: Array | None = None,
        users: int = 1,
    ) -> None:
        self._paths, self._users, self._sampler = paths, users, Sampler(waveform.pulse)
        self.radio, (self.window, self.tuner, self._search, self.joint) = (
            radio,
            self._parts(waveform, radio, given),
        )
        self._searched = self._search.samples_for()
        self.conditioner = Conditioner(radio.rx_antennas, WORKING_RATE, self.window.model.length)
        keep_freed_memory()
        load_kernels(Chain)
        self.reset()

    def retune(self, waveform: Waveform, offset: float, given: Array | None = None) -> None:
        """Go on with another user, or at another offset. What is held comes with the next output.

        A joint detector keeps its codes unless others are `given`.
        """
        if given is None and (waveform, offset) == (self.window.model.waveform, self.radio.offset):
            return
        radio = self.radio._replace(offset=offset)
        window, tuner, search, joint = self._parts(waveform, radio, given)
        self._drain()
        self.window, self.tuner, self._search, self.radio = window, tuner, search, radio
        self.joint = joint or self.joint

    def _parts(
        self, waveform: Waveform, radio: Radio, given: Array | None
    ) -> tuple[PathWindow, Tuner, Search, JointStage | None]:
        """Check the arguments, and return the parts that depend on the user or the tuning."""
        window = PathWindow(waveform, self._paths, radio.rx_antennas)
        model, name = window.model, "a synchroniser's code length"
        checks.integer(name, model.length, MIN_CHAIN_CODE_LENGTH, MAX_CODE_LENGTH)
        tuner = Tuner(
            model.rx_antennas, radio.samples_per_chip, waveform.pulse.rolloff, radio.offset
        )
        carrier = checks.real("max_carrier_offset", radio.max_carrier_offset, 0, MAX_CARRIER_OFFSET)
        clock = checks.real("max_clock_ppm", radio.max_clock_ppm, 0, MAX_CLOCK_PPM) * 1e-6
        joint = None if given is None else JointStage(model, given, self._users)
        return window, tuner, Search(window, self._sampler, carrier, clock), joint

    def reset(self) -> None:
        """Forget everything."""
        #: The searches that were made with no lock, the locks, and the signs of lost samples.
        self.searches = self.locks = self.breaks = 0
        self.heard = False
        self.tuner.reset()
        self.conditioner.reset()
        if self.joint:
            self.joint.reset()
        self._history = History(self.conditioner, self._search.lead)
        self._outlet = Outlet(self.window, self._users, WORKING_RATE)
        #: What the latest call gave, and the latest lock's timing.
        self.output, self.timing = self._outlet.deliver(), Timing(0)
        self._budget = Budget()
        self._searched_last: Diagnosis | None = None
        self.lock: Lock | None = None
        self._enter(SyncState.LISTENING, None)

    @property
    def symbols_given(self) -> int:
        """How many symbols' chips have been given."""
        return self._outlet.symbols

    @property
    def removed(self) -> Interference:
        """The bursts and tones that have been taken out."""
        return self.tuner.as_received(self.conditioner.removed)

    @property
    def diagnosis(self) -> Diagnosis:
        """What has been measured on the input: in lock now, and otherwise at the latest search."""
        if self.lock is None:
            return self._searched_last or self._diagnose(Attempt(None, False, 0))
        latest = self.lock.latest
        taps = self.window.taps(latest.channel)
        lags = diagnosis.skew_in_lock(taps, self.timing.delays, self._history.samples)
        return self._measured(True, True, latest.sinr_db, lags)

    def chips_until(self, samples: int) -> int:
        """Return about how many chips are still to come, until so many `samples` from now."""
        end = self._history.end + self._history.pending + self.tuner.output_for(samples)
        return round((end - self._outlet.position) / WORKING_RATE)

    def process(self, samples: ArrayLike) -> Output:
        """Take `samples` (rx_antennas, n), for any n, and return what is now ready."""
        self._take(self.tuner.process(as_streams("samples", samples, self.radio.rx_antennas)))
        return self._deliver()

    def skip(self, samples: int) -> Output:
        """Take note that so many `samples` were lost here."""
        count = checks.integer("samples", samples, 0)
        self.breaks += count > 0
        if count / self.tuner.samples_per_chip + self._history.missing / WORKING_RATE > MAX_GAP:
            return self.flush()
        before, lost = self.tuner.skip(count)
        self._take(before)
        self._history.lose(lost)
        return self._deliver()

    def flush(self) -> Output:
        """Return the rest. What has not been searched yet is searched now, whatever the cost."""
        self._drain()
        return self._deliver()

    def _drain(self) -> None:
        self._take(self.tuner.flush())
        with single_threaded_blas, np.errstate(all="ignore"):
            while self.conditioner.waiting:
                self._step()
            self._finish(last_search=True)
        self._searched_last = self.diagnosis
        self.conditioner.flush()
        self._history = History(self.conditioner, self._search.lead, self._history.end)
        self._budget = Budget()

    def _enter(self, state: SyncState, lock: Lock | None, since: float = -math.inf) -> None:
        """Every change of state is made here. A search will look at nothing before `since`."""
        if self.lock and self.lock is not lock:
            self.lock.finish()
        self.state, self.lock, self._since = state, lock, since
        if state is not SyncState.CHECKING:
            #: Blocks since the user was last seen, and the SINR before the lock was disturbed.
            self._unseen, self._usual = 0, 0.0

    def _deliver(self) -> Output:
        self.output = self._outlet.deliver()
        return self.output

    def _take(self, samples: Array) -> None:
        with single_threaded_blas, np.errstate(all="ignore"):
            while samples.shape[1]:
                samples = samples[:, self.conditioner.take(samples) :]
                if self.conditioner.full:
                    self._step()

    def _step(self) -> None:
        history = self._history
        chunk, level_jumped = history.clean()
        if level_jumped:
            self._finish(last_search=False)
        for _ in history.keep(chunk):
            self._follow()
            self._forget(history.end - self._searched - self.conditioner.chunk)
            self._budget.earn()
            if self._needs_search() and self._budget.allows_search and self._holds(self._searched):
                self._look()
                self._follow()

    def _finish(self, last_search: bool) -> None:
        """Give out all that is kept: received if there is a lock, and as zeros if not."""
        history, end = self._history, self._history.end
        least = MIN_SEARCHED_SYMBOLS * self.window.model.length * WORKING_RATE
        # Resampling and a clock that is off may take a little from a recording of just that length.
        search = last_search and self.state is not SyncState.LOCKED and self._holds(0.99 * least)
        history.pad(self._search.tail)
        if search:
            self._look()
        if self.lock:
            history.add_gap(self.conditioner.chunk + self._search.tail)
            self._follow(until=end)
        self._enter(SyncState.LISTENING, None)
        self._outlet.fill(end)
        history.restart(end)

    def _needs_search(self) -> bool:
        # Half of the signal may be received though an antenna is late, or the pairs are split.
        return self.state is not SyncState.LOCKED or bool(
            self.lock and self.lock.incomplete and self._budget.idle
        )

    def _holds(self, samples: float) -> bool:
        """Tell whether there are so many samples to search, with few missing."""
        history = self._history
        missing = sum(last - max(first, 0) for first, last in history.gaps)
        enough = history.end - max(history.origin, self._since) >= samples
        return enough and missing <= self.conditioner.chunk

    def _forget(self, position: float) -> None:
        """Drop the samples before a position. With no lock, zeros go out in their place."""
        if (count := position - self._history.origin) >= 1:
            self._history.drop(int(count))
            if self.lock:
                self.lock.dropped(int(count))
            else:
                self._outlet.fill(self._history.origin)

    def _look(self) -> None:
        """Search, and act on what is found."""
        self._forget(self._since)
        history, lock = self._history, self.lock
        batch = Batch(self.window.model, self._sampler, history.samples, history.bursts)
        attempt = self._search.attempt(batch, self._budget)
        self.heard |= attempt.heard
        if lock is None:
            self.searches, self._searched_last = self.searches + 1, self._diagnose(attempt)
        if attempt.found and (lock is None or self._replaces(attempt.found, lock)):
            self._begin_lock(attempt.found)
        elif lock is None:
            self._enter(SyncState.SEARCHING if attempt.heard else SyncState.LISTENING, None)
        elif not self._unseen:
            self._enter(SyncState.LOCKED, lock)

    def _replaces(self, found: Trial, lock: Lock) -> bool:
        """Any one reason may be chance, and a new lock costs its phase. Two are enough."""
        better = found.sinr > CLEARLY * 10 ** (lock.latest.sinr_db / 10)
        return better + bool(self._unseen) + (not lock.agrees_with(found)) >= 2

    def _begin_lock(self, found: Trial) -> None:
        self._enter(SyncState.SEARCHING, None)
        if self.joint:
            self.joint.restart()
        lock = Lock(self.window, self._sampler, found, self.joint)
        self._outlet.begin_lock(self._history.origin + lock.timing.start)
        self._enter(SyncState.LOCKED, lock)
        self.timing, self.locks = lock.timing, self.locks + 1

    def _follow(self, until: float = math.inf) -> None:
        """Receive every block that has come, and that starts before a position."""
        history = self._history
        while (lock := self.lock) and lock.samples_needed <= history.samples.shape[1]:
            if (start := history.origin + lock.timing.start) >= until:
                return
            try:
                self._outlet.add(lock.step(history))
            except (np.linalg.LinAlgError, ArithmeticError):
                lock.finish(failed=True)
                self._lose()
                return
            self.timing = lock.timing
            calm = self._judge(lock, start + self.conditioner.chunk / 2)
            if until == math.inf:
                self._outlet.release(0 if calm else SEARCHED_BLOCKS + 2)

    def _judge(self, lock: Lock, position: float) -> bool:
        """Change state by the lock's latest block. Tell whether its symbols are beyond doubt."""
        state, evidence = lock.latest.state, lock.latest.evidence
        if evidence is None:
            return self.state is SyncState.LOCKED
        self._unseen = self._unseen + 1 if state is TrackerState.COASTING else 0
        self.breaks += evidence.disturbed
        troubled = evidence.disturbed or self._unseen > 0
        if self._unseen >= _PATIENCE:
            self._lose()
        elif self.state is SyncState.LOCKED and troubled:
            self._enter(SyncState.CHECKING, lock, position)
        elif self.state is SyncState.LOCKED:
            self._usual = evidence.soft.sinr
        return not troubled and evidence.soft.sinr > DISTURBED * self._usual

    def _lose(self) -> None:
        self._outlet.release()
        self._enter(SyncState.LISTENING, None)
        self.breaks += 1

    def _diagnose(self, attempt: Attempt) -> Diagnosis:
        sinr_db = 10 * math.log10(attempt.sinr) if attempt.sinr else None
        return self._measured(False, attempt.heard, sinr_db, diagnosis.skew(self._history.samples))

    def _measured(
        self, locked: bool, heard: bool, sinr_db: float | None, skew: Array | None
    ) -> Diagnosis:
        """`skew` is each antenna's in chips, or None."""
        raw, rate = self.tuner.raw, self.tuner.samples_per_chip
        measured = diagnosis.level_and_clipping(self.conditioner.raw if raw is None else raw)
        lags = None if skew is None else tuple((skew * rate).tolist())
        return Diagnosis(locked, rate, *measured, heard, sinr_db, lags, self.removed)
