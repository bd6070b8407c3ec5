"""The default receiver on a stream: when to search, when to learn, and when to rest."""

from collections import deque
from typing import Any

import numpy as np
from scipy.linalg.blas import cdotc, cgemv

from ... import kernels, qpsk
from ...arrays import Array, joined
from ...model import SignalModel
from ..algorithm import Algorithm
from .decisions import Drift, Soft, apply, correlate, refine, scatter, soften
from .fit import Filter, Fit, joint_constraint
from .memory import SHORT, VERY_SHORT, Memory
from .search import best_filter, blind_loading, blind_starts

#: Blocks that a search uses: many for a static channel, and few for a fading one.
_LONG_SEARCH, _SHORT_SEARCH = 8, 3
#: After this many searches in a row, only every third block has one.
_EAGER_SEARCHES = 8
#: Above this SINR a filter is taken to be the right one, and searching stops.
_SURE_SINR = 5.0
#: A search's result replaces the tracked filter if its SINR is this much higher.
_MARGIN = 1.1
#: The least share of a filter that is taken to lie off the matched filter. It bounds the loading.
_LEAST_DEPARTURE = 1 / 30
#: The most blocks in a row that are filtered without learning.
_LONGEST_REST = 14
#: A rise in log scatter that ends a rest, and doubles the rounds of decisions.
_SURPRISED = 0.3
#: A change in power that ends a rest.
_LEVEL_STEP = 1.25


class Ddls(Algorithm):
    """Decision-directed least squares over all antennas, with one block of look-ahead.

    It has nothing to set: loading and memory follow the signal.
    """

    #: Past this many symbols a dimension, sampling error costs under 0.2 dB and more data gains
    #: little. Blocks are then filtered without learning: two for each further such number.
    rest_after = 16
    recovers = True

    def __init__(self, model: SignalModel, settings: Any) -> None:
        super().__init__(model, settings)
        self._given: Array | None = None
        self._fit = Fit(joint_constraint(model))
        dimension = len(self._fit.factor)
        self._blocks: deque[Array] = deque(maxlen=_LONG_SEARCH)
        self._steps = self._searches = self._rested = 0
        self._memory = Memory()
        # Sums of y y^H and y conj(b) over the `_kept` symbols whose decisions are final, and the
        # sum of y y^H over the newest block.
        self._covariance, self._newest = (kernels.matrix(dimension, dimension) for _ in range(2))
        self._correlation: Array = np.zeros(dimension, np.complex64)
        self._kept = 0.0
        self._loading = 0.0
        self._filter: Filter | None = None
        self._drift: Drift | None = None
        #: The newest block's symbols, which the next step will decide again and give out.
        self.held = Soft(joined([]), joined([]), 0.0, 1.0)
        self.confident = False

    def step(self, observations: Array) -> Array:
        self._blocks.append(observations.reshape(len(observations), -1))
        self._steps += 1
        changed = self._follow_given_channel()
        if self._steps == 1:
            return joined([])
        if self._filter is None:
            soft = self._search(None)
        else:
            new = self._blocks[-1]
            outputs = apply(self._filter.weights, new)
            if self._may_rest(new, outputs) and not changed:
                return self._rest(outputs)
            soft = self._learn(outputs)
            if self._search_is_due(soft):
                soft = self._search(soft)
        return self._finish(soft, len(self._blocks[-2]))

    def drain(self) -> Array:
        if self._steps == 1:
            self._finish(self._search(None), 0)
        return self.held.symbols

    @property
    def surprise(self) -> float:
        """The log of the newest block's scatter over what was expected."""
        return self._memory.surprise

    def latest_channel(self) -> Array:
        """Return g as the newest block alone gives it: noisier than `channel`, but with no lag."""
        rows = self._blocks[-1]
        decisions = qpsk.decide(self.held.symbols) if self._rested else self.held.decisions
        found = self._fit.solve(correlate(rows, decisions), identify=False)
        return found.channel * (self._fit.count / len(rows))

    def _follow_given_channel(self) -> bool:
        changed = self.given_channel is not self._given
        if changed:
            self._given, leverage = self.given_channel, self._fit.leverage
            self._fit = Fit(joint_constraint(self.model, self._given))
            self._fit.leverage = leverage
        return changed

    def _may_rest(self, new: Array, outputs: Array) -> bool:
        """Judge the memory by the new block, and tell whether the filter can stay as it is."""
        memory = self._memory
        memory.judge(new, outputs, self._kept, self._fit.leverage)
        if not self.confident:
            memory.shorten()
        rest = min(memory.symbols, self._kept) / (self.rest_after * new.shape[1]) - 1
        calm = memory.surprise < _SURPRISED and self._steps > _LONG_SEARCH and not self._searches
        if not calm or self._rested >= min(2 * rest, _LONGEST_REST):
            return False
        # Scatter does not show a step in gain, which would take the output off the unit grid.
        expected = len(outputs) * self.held.gain**2 * (1 + 1 / self.held.sinr)
        return bool(1 / _LEVEL_STEP < cdotc(outputs, outputs).real / expected < _LEVEL_STEP)

    def _rest(self, outputs: Array) -> Array:
        ready = self.held
        if not self._rested:
            self._covariance += self._newest
            self._retire(ready.decisions)
        self._rested += 1
        self.held = Soft(outputs * (1 / ready.gain), outputs[:0], ready.sinr, ready.gain)
        return ready.symbols

    def _retire(self, decisions: Array) -> None:
        """Make final the decisions on the block before the newest."""
        rows = self._blocks[-2]
        self._correlation += correlate(rows, decisions[: len(rows)])
        self._kept += len(rows)

    def _learn(self, outputs: Array) -> Soft:
        """Fit the past and the last two blocks, and return those blocks' symbols."""
        fit, memory, held = self._fit, self._memory, self.held
        current, new = self._blocks[-2], self._blocks[-1]
        if self._rested:
            kernels.gram(current, self._newest)
            held, self._rested = soften(held.symbols, held.sinr, 1), 0
        if memory.symbols < self._kept:
            keep, self._kept = memory.symbols / self._kept, memory.symbols
            self._covariance *= keep
            self._correlation *= keep
        self._covariance += self._newest
        np.add(self._covariance, kernels.gram(new, self._newest), out=fit.factor)
        rows = np.concatenate([current, new])
        fit.factorise(self._kept + len(rows), self._loading, rows)

        if self._drift is not None:
            outputs = self._drift.undo(outputs, 2 * len(current))
        guess = soften(outputs, 0.8 / scatter(outputs), 1)
        soft = Soft(rows[:0], np.concatenate([held.decisions, guess.decisions]), held.sinr, 1.0)
        rounds = 4 if memory.surprise > _SURPRISED else 2
        drift_rounds = rounds if memory.symbols < VERY_SHORT else int(memory.symbols < SHORT)
        found, soft, self._drift = refine(
            fit, rows, self._correlation, soft, rounds, drift_rounds, self.model.tx_antennas == 2
        )
        self._retire(soft.decisions)
        self._filter, self.confident = found, found.ours
        return soft

    def _search_is_due(self, soft: Soft) -> bool:
        if self.confident and soft.sinr > _SURE_SINR:
            self._searches = 0
            # While the stream is young, all of it is decided again, which mends early errors.
            return self._steps <= _LONG_SEARCH and self._memory.symbols > self._kept
        self._searches += 1
        return self._searches <= _EAGER_SEARCHES or self._searches % 3 == 0

    def _search(self, tracked: Soft | None) -> Soft:
        """Solve the latest blocks afresh, and return the last two blocks' symbols."""
        young = self._steps <= _LONG_SEARCH
        steady = self._memory.symbols >= self._kept
        long = steady if young else self._searches % 2 == 0
        blocks = list(self._blocks)[-(_LONG_SEARCH if long else _SHORT_SEARCH) :]
        rows = np.concatenate(blocks)
        older = len(rows) - len(blocks[-1])
        fit, covariance = Fit(self._fit.constraint), kernels.matrix(*self._newest.shape)
        if tracked is None:
            kernels.gram(blocks[-1], self._newest)
        np.add(kernels.gram(rows[:older], covariance), self._newest, out=fit.factor)
        loading = self._loading if self.confident else blind_loading(fit.factor, len(rows))
        fit.factorise(len(rows), loading, rows)
        starts = blind_starts(fit, rows) if tracked is None or self._searches else []
        if self._filter is not None and self.confident:
            starts.append(apply(self._filter.weights, rows))
        found, soft = best_filter(fit, rows, starts)
        recent = soften(soft.symbols[-sum(map(len, blocks[-2:])) :] * soft.gain, soft.sinr)

        turn = 1 + 0j
        if tracked is not None:
            needed = tracked.sinr * (1 / _MARGIN if young and steady else _MARGIN)
            if self.confident and not (found.ours and recent.sinr > needed):
                return tracked
            turn = complex(_quarter_turn(recent.decisions, tracked.decisions))
        back = turn.conjugate()
        self._fit, self._covariance, self._kept = fit, covariance, older
        self._correlation[:] = (turn * soft.decisions[:older]).conj() @ rows[:older]
        self._filter = found._replace(weights=found.weights * back, channel=found.channel * back)
        self._drift, self.confident = None, found.ours
        self._memory.restart(recent.symbols)
        return Soft(recent.symbols * turn, recent.decisions * turn, recent.sinr, recent.gain)

    def _finish(self, soft: Soft, ready: int) -> Array:
        """Prepare for the next block, and give out the first `ready` symbols."""
        assert self._filter is not None
        fit, weights, channel = self._fit, self._filter.weights, self._filter.channel
        unit = weights * ((1 - fit.leverage) / soft.gain)
        self._memory.fitted(unit, soft.symbols, ready / fit.count)
        # Loading is a prior that the filter lies near the matched filter. Its evidence is greatest
        # at: free parameters x error variance / squared distance from the matched filter.
        signature, size = cgemv(1, fit.constraint, channel), cdotc(unit, unit).real
        along = abs(cdotc(unit, signature)) ** 2 / (cdotc(signature, signature).real + 1e-30)
        departure = max(size - along, _LEAST_DEPARTURE * size, 1e-30)
        self._loading = fit.leverage * fit.count / (soft.sinr * departure)
        rows = channel.reshape(self.model.rx_antennas, -1)
        self.channel = rows if self._given is None else rows * self._given
        self.held = soft.part(slice(ready, None))
        return soft.symbols[:ready]


def _quarter_turn(decisions: Array, reference: Array) -> Array:
    """Return the j^q that brings decisions closest to others, trusting the earlier half most."""
    half = len(decisions) // 2
    match = 4 * cdotc(decisions[:half], reference[:half]) + cdotc(decisions, reference)
    return qpsk.TURNS[round(np.angle(match) / (np.pi / 2)) % 4]
