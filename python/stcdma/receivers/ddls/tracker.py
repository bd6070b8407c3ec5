"""The default receiver on a stream: when to search, when to learn, and when to hold."""

from collections import deque
from enum import Enum, auto
from typing import Any

import numpy as np

from ..._util import linalg
from ..._util.arrays import Array, energy, joined, present, squared
from ..._util.compiler import kernel
from ..._util.linalg import MATRIX
from ...waveform import qpsk
from ...waveform.model import SignalModel
from ...waveform.qpsk import Soft, soften
from ..algorithm import Algorithm
from .decisions import NO_DRIFT, apply, correlate, guess, refine
from .fit import Filter, Fit, joint_constraint, project
from .memory import SHORT, VERY_SHORT, Memory
from .search import SURE_SINR, Solution, blind_loading, solve

#: Blocks that a search uses: many for a static channel, and few for a fading one.
_LONG_SEARCH, _SHORT_SEARCH = 8, 3
#: After this many searches in a row, only every third block has one.
_EAGER_SEARCHES = 8
#: A search's result replaces the tracked filter if its SINR is this much higher.
_MARGIN = 1.1
#: The least share of a filter that is taken to lie off the matched filter. It bounds the loading.
_LEAST_DEPARTURE = 1 / 30
#: The most blocks in a row that are filtered without learning.
_LONGEST_HOLD = 14
#: A rise in log residual variance that ends a hold, and doubles the rounds of decisions.
_SUDDEN_RISE = 0.3
#: A change in power that ends a hold.
_LEVEL_STEP = 1.25
#: The weight of a batch that the receiver is started from. The stream goes over it again.
_SEED_WEIGHT = 0.5
#: From this SINR first decisions are good enough to learn from two new blocks in one step.
_DEFERRING_SINR = 10.0


class Mode(Enum):
    """What the default receiver did with the latest block."""

    #: Nothing yet: it has no block and no filter.
    EMPTY = auto()
    #: It has one block, and will solve blindly when the second comes.
    STARTING = auto()
    #: It has a filter, from a search or from before a gap, and no block.
    PRIMED = auto()
    #: It fitted the filter to its decisions.
    LEARNING = auto()
    #: It put the block off, to learn from it together with the next at half the cost.
    DEFERRING = auto()
    #: It kept the filter as it was, as more data would gain little.
    HOLDING = auto()
    #: It fitted the filter, doubts the result, and so tries blind starts as well.
    SEARCHING = auto()


class Ddls(Algorithm):
    """Decision-directed least squares over all antennas, with one block of look-ahead.

    It has nothing to set: loading and memory follow the signal.
    """

    recovers = True
    #: The name that `hold_after` was released under. Setting either has the same effect.
    rest_after: float = 16

    @property
    def hold_after(self) -> float:
        """The memory, in symbols per filter weight, past which the update rate is lowered.

        Sampling error then costs under 0.2 dB, and more data gains little. Between updates, two
        blocks are filtered without learning for each further such amount of memory.
        """
        return self.rest_after

    @hold_after.setter
    def hold_after(self, symbols: float) -> None:
        self.rest_after = symbols

    def __init__(self, model: SignalModel, settings: Any) -> None:
        super().__init__(model, settings)
        self._given: Array | None = None
        self._fit = Fit(joint_constraint(model))
        dimension = len(self._fit.factor)
        self._blocks: deque[Array] = deque(maxlen=_LONG_SEARCH)
        self.mode = Mode.EMPTY
        #: Blocks that the filter's statistics could have come from, and blocks in this mode.
        self._steps = self._in_mode = 0
        self._memory = Memory()
        # Sums of y y^H and y conj(b) over the `_kept` symbols whose decisions are final, and the
        # sum of y y^H over the newest block.
        self._covariance, self._newest = (linalg.matrix(dimension, dimension) for _ in range(2))
        self._correlation: Array = np.zeros(dimension, np.complex64)
        self._kept = 0.0
        self._loading = 0.0
        self._filter: Filter | None = None
        self._drift = NO_DRIFT
        #: The filter, scaled for unit gain, once there is one.
        self.unit_weights: Array = np.zeros(dimension, np.complex64)
        #: The newest block's symbols, which the next step will decide again and give out.
        self.held = Soft(joined([]), joined([]), 0.0, 1.0)
        self.confident = False

    def step(self, observations: Array) -> Array:
        new = observations.reshape(len(observations), -1)
        if self.mode is Mode.PRIMED:
            self.hold(observations)
            return joined([])
        self._blocks.append(new)
        self._steps += 1
        changed = self._follow_given_channel()
        if self.mode is Mode.EMPTY:
            self._enter(Mode.STARTING)
            return joined([])
        if self._filter is None:
            self._enter(Mode.LEARNING)
            return self._finish(self._search(None), len(self._blocks[-2]))
        outputs = apply(self._filter.weights, new)
        self._memory.judge(new, outputs, self._kept, self._fit.leverage)
        if not self.confident:
            self._memory.shorten()
        if self._steps > _LONG_SEARCH and self.variance_rise < _SUDDEN_RISE and not changed:
            if self._may_hold(outputs):
                return self._hold(outputs)
            if self.mode is Mode.LEARNING and self.held.sinr > _DEFERRING_SINR:
                return self._defer(outputs)
        soft = self._learn(outputs)
        self._enter(Mode.LEARNING if self.confident and soft.sinr > SURE_SINR else Mode.SEARCHING)
        if self._search_is_due():
            soft = self._search(soft)
        return self._finish(soft, len(self._blocks[-2]))

    def drain(self) -> Array:
        if self.mode is Mode.STARTING:
            self._finish(self._search(None), 0)
        return self.held.symbols

    def prime(self, solution: Solution, observations: Array) -> None:
        """Start from the solution of a batch, in place of a blind start."""
        rows, soft = observations.reshape(len(observations), -1), solution.soft
        self._fit, self._filter = solution.fit, solution.filter
        self.confident = solution.filter.fits_codes
        self._covariance = self._gram(rows, self._covariance) * np.float32(_SEED_WEIGHT)
        self._correlation = correlate(rows, soft.decisions) * np.float32(_SEED_WEIGHT)
        self._kept, self._steps = _SEED_WEIGHT * present(rows[:, 0]), _LONG_SEARCH
        self._memory.restart(soft.symbols)
        self._finish(soft, len(rows))
        self._enter(Mode.PRIMED)

    def hold(self, observations: Array) -> None:
        """Take the first block after `prime` or `pause`. Its symbols come with the next step."""
        assert self._filter is not None
        self._blocks.append(new := observations.reshape(len(observations), -1))
        self._steps += 1
        self._gram(new, self._newest)
        self.held = soften(apply(self._filter.weights, new), self.held.sinr)
        self._enter(Mode.LEARNING)

    def restricted(self, basis: Array) -> tuple[Array, float]:
        """Return the best unit-gain filter within the span of `basis`, and its SINR."""
        factor = np.tril(self._fit.factor)
        whole, within = self.unit_weights.conj() @ factor, basis.conj().T @ factor
        wanted = within @ whole.conj()
        solved = np.linalg.solve(within @ within.conj().T, wanted)
        gain = float(np.vdot(solved, wanted).real) / energy(whole) + 1e-9
        share = min(gain, 1) * self.held.sinr / (1 + self.held.sinr)
        return basis @ solved / gain, share / (1 - share)

    def pause(self) -> Array:
        """Return the symbols held back, at a gap in the stream. The filter is kept."""
        ready, self.held = self.held.symbols, self.held.part(slice(0))
        self._drift = NO_DRIFT
        self._enter(Mode.PRIMED)
        return ready

    @property
    def variance_rise(self) -> float:
        """The log of the newest block's residual variance over what was expected."""
        return self._memory.variance_rise

    #: The name that `variance_rise` was released under.
    surprise = variance_rise

    def latest_channel(self) -> Array:
        """Return g as the newest block alone gives it: noisier than `channel`, but with no lag."""
        assert self._filter is not None
        held, mean, factors = self.held, self._filter, self._fit.factors[:3]
        decisions = (
            qpsk.decide(held.symbols) * (held.symbols != 0)
            if self.mode is Mode.HOLDING
            else held.decisions
        )
        # Mismatch shrinks the part that the covariance has seen, but not the change from it.
        lacking = 1 / max(mean.share, 1e-9) - 1
        return _channel_of(*factors, self._blocks[-1], decisions, mean.channel, lacking)

    def _enter(self, mode: Mode) -> None:
        """Every change of mode is made here."""
        self._in_mode = self._in_mode + 1 if mode is self.mode else 1
        self.mode = mode

    def _gram(self, rows: Array, out: Array) -> Array:
        return linalg.gram(rows, out, self.model.half)

    def _follow_given_channel(self) -> bool:
        changed = self.given_channel is not self._given
        if changed:
            self._given, leverage = self.given_channel, self._fit.leverage
            self._fit = Fit(joint_constraint(self.model, self._given))
            self._fit.leverage = leverage
        return changed

    def _may_hold(self, outputs: Array) -> bool:
        """Tell whether the filter can stay as it is, and the block go out with no learning."""
        spare = (
            min(self._memory.symbols, self._kept) / (self.hold_after * len(self._correlation)) - 1
        )
        held = self._in_mode if self.mode is Mode.HOLDING else 0
        if self.mode not in (Mode.LEARNING, Mode.HOLDING) or held >= min(2 * spare, _LONGEST_HOLD):
            return False
        # Residual variance does not show a step in gain, which would take the output off the grid.
        gain = self.held.gain / (1 - self._fit.leverage)
        expected = present(outputs) * gain**2 * (1 + 1 / self.held.sinr)
        return bool(1 / _LEVEL_STEP < energy(outputs) / expected < _LEVEL_STEP)

    def _hold(self, outputs: Array) -> Array:
        scale = (1 - self._fit.leverage) / self.held.gain
        return self._pass(Mode.HOLDING, outputs * scale, outputs[:0])

    def _defer(self, outputs: Array) -> Array:
        return self._pass(Mode.DEFERRING, *guess(outputs, self._drift)[:2])

    def _pass(self, mode: Mode, symbols: Array, decisions: Array) -> Array:
        """Give out the block that was held, and hold the newest, without solving for a filter."""
        ready = self.held
        if self.mode is Mode.LEARNING:
            linalg.add(self._covariance, 1, self._newest, self._covariance)
            self._retire(ready.decisions)
        self._enter(mode)
        self.held = Soft(symbols, decisions, ready.sinr, ready.gain)
        return ready.symbols

    def _retire(self, decisions: Array) -> None:
        """Make final the decisions on the block before the newest."""
        rows = self._blocks[-2]
        self._correlation += correlate(rows, decisions[: len(rows)])
        self._kept += present(decisions[: len(rows)])

    def _learn(self, outputs: Array) -> Soft:
        """Fit the past and the last two blocks, and return those blocks' symbols."""
        fit, memory, held = self._fit, self._memory, self.held
        current, new = self._blocks[-2], self._blocks[-1]
        if self.mode in (Mode.HOLDING, Mode.DEFERRING):
            self._gram(current, self._newest)
        if self.mode is Mode.HOLDING:
            held = soften(held.symbols, held.sinr, 1)
        keep = 1.0
        if memory.symbols < self._kept:
            keep, self._kept = memory.symbols / self._kept, memory.symbols
            self._correlation *= keep
        linalg.add(self._covariance, keep, self._newest, self._covariance)
        linalg.add(self._covariance, 1, self._gram(new, self._newest), fit.factor)
        rows = np.concatenate([current, new])
        fit.factorise(self._kept + present(rows[:, 0]), self._loading, rows)

        first = guess(outputs, self._drift, len(current) * (self.mode is Mode.DEFERRING))
        start = np.concatenate([held.decisions, first.decisions]), held.sinr
        rounds = 4 if memory.variance_rise > _SUDDEN_RISE else 2
        drift_rounds = rounds if memory.symbols < VERY_SHORT else int(memory.symbols < SHORT)
        found, soft, self._drift = refine(
            fit, rows, self._correlation, *start, rounds, drift_rounds, self.model.tx_antennas == 2
        )
        self._retire(soft.decisions)
        self._filter, self.confident = found, found.fits_codes
        return soft

    def _search_is_due(self) -> bool:
        if self.mode is Mode.SEARCHING:
            return self._in_mode <= _EAGER_SEARCHES or self._in_mode % 3 == 0
        # While the stream is young, all of it is decided again, which mends early errors.
        return self._steps <= _LONG_SEARCH and self._memory.symbols > self._kept

    def _search(self, tracked: Soft | None) -> Soft:
        """Solve the latest blocks afresh, and return the last two blocks' symbols."""
        young = self._steps <= _LONG_SEARCH
        steady = self._memory.symbols >= self._kept
        long = steady if young else self._in_mode % 2 == 0
        blocks = list(self._blocks)[-(_LONG_SEARCH if long else _SHORT_SEARCH) :]
        rows = np.concatenate(blocks)
        older = len(rows) - len(blocks[-1])
        fit, covariance = Fit(self._fit.constraint), linalg.matrix(*self._newest.shape)
        if tracked is None:
            self._gram(blocks[-1], self._newest)
        linalg.add(self._gram(rows[:older], covariance), 1, self._newest, fit.factor)
        loading = self._loading if self.confident else blind_loading(fit.factor, len(rows))
        fit.factorise(present(rows[:, 0]), loading, rows)
        starts = [apply(self._filter.weights, rows)] if self._filter and self.confident else []
        fit, found, soft = solve(fit, rows, starts, tracked is None or self.mode is Mode.SEARCHING)
        recent = soften(soft.symbols[-sum(map(len, blocks[-2:])) :] * soft.gain, soft.sinr)

        turn = 1 + 0j
        if tracked is not None:
            needed = tracked.sinr * (1 / _MARGIN if young and steady else _MARGIN)
            if self.confident and not (found.fits_codes and recent.sinr > needed):
                return tracked
            turn = _quarter_turn(recent.decisions, tracked.decisions)
        back = turn.conjugate()
        self._fit, self._covariance, self._kept = fit, covariance, present(rows[:older, 0])
        self._correlation[:] = (turn * soft.decisions[:older]).conj() @ rows[:older]
        self._filter = found._replace(weights=found.weights * back, channel=found.channel * back)
        self._drift, self.confident = NO_DRIFT, found.fits_codes
        self._memory.restart(recent.symbols)
        return Soft(recent.symbols * turn, recent.decisions * turn, recent.sinr, recent.gain)

    def _finish(self, soft: Soft, ready: int) -> Array:
        """Prepare for the next block, and give out the first `ready` symbols."""
        assert self._filter is not None
        fit, weights, channel = self._fit, self._filter.weights, self._filter.channel
        self.unit_weights = unit = weights * ((1 - fit.leverage) / soft.gain)
        self._memory.fitted(unit, soft.symbols, ready / fit.count)
        # Loading is a prior that the filter lies near the matched filter. Its evidence is greatest
        # at: free parameters x error variance / squared distance from the matched filter.
        departure = _departure(unit, fit.constraint, channel)
        self._loading = fit.leverage * fit.count / (soft.sinr * departure)
        rows = channel.reshape(self.model.rx_antennas, -1)
        self.channel = rows if self._given is None else rows * self._given
        self.held = soft.part(slice(ready, None))
        return soft.symbols[:ready]


@kernel(f"{MATRIX}, {MATRIX}, {MATRIX}, c8[:, ::1], c8[::1], c8[::1], f4")
def _channel_of(
    factor: Array,
    white: Array,
    gamma: Array,
    rows: Array,
    decisions: Array,
    mean: Array,
    part: float,
) -> Array:
    """Return g for the decisions on `rows`, plus a `part` of `mean`."""
    channel = project(factor, white, gamma, correlate(rows, decisions))[2]
    return channel * np.float32(1 / present(decisions)) + mean * np.float32(part)


@kernel(f"c8[::1], {MATRIX}, c8[::1]")
def _departure(weights: Array, constraint: Array, channel: Array) -> float:
    """Return a filter's squared distance from the line of the matched filter."""
    signature, size = np.dot(constraint, channel), energy(weights)
    along = float(squared(np.vdot(weights, signature))) / (energy(signature) + 1e-30)
    return max(size - along, _LEAST_DEPARTURE * size, 1e-30)


def _quarter_turn(decisions: Array, reference: Array) -> complex:
    """Return the j^q that brings decisions closest to others, trusting the earlier half most."""
    half = len(decisions) // 2
    match = 4 * np.vdot(decisions[:half], reference[:half]) + np.vdot(decisions, reference)
    return qpsk.nearest_turn(match)
