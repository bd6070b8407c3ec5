"""From a coarse alignment to an exact one, using the decisions that the coarse one gives.

A blind solution tolerates much: a carrier that is off by a multiple of 1 / (4 N), a wandering
phase, an antenna that is late. Its decisions then serve as a training sequence to mend each.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from .._util.arrays import Array
from .._util.limits import MAX_SKEW
from ..metrics.quality import LENIENT, looks_like_qpsk
from ..receivers.ddls.decisions import correlate
from ..receivers.ddls.search import Solution, blind_solution, refit
from ..waveform import qpsk
from ..waveform.alamouti import encode, fold
from ..waveform.model import SignalModel
from ..waveform.qpsk import Soft, soften
from . import boundary, lines, phase
from .batch import Batch
from .sampler import Timing
from .window import PathWindow, weaker_share

#: Chips, either way, over which an antenna's signal is looked for once there are decisions.
REACH = MAX_SKEW + 8
#: A constellation that turns slowly can look right at both ends, but not throughout.
_LEAST_SINR = 2.0
#: Under this SINR the decisions are no use for training. Noise alone gives about 1.
_USABLE_SINR = 1.5
#: The most times that the phase is measured and the filter fitted again, while that gains this.
_PHASE_ROUNDS, _WORTHWHILE = 4, 1.15
#: Multiples of 1 / (4 N) by which the carrier is tried again, and the most such moves.
_ALIASES, _ALIAS_MOVES = (0, -1, 1, -2, 2), 3
#: Standard deviations at which a beat in the output's power counts.
_BEAT_STRENGTH = 25.0
#: A new placement of the paths stands if it keeps this much of the SINR.
_NO_WORSE = 0.8


class Alignment(NamedTuple):
    """A batch of symbols, sampled by `timing` from a pair boundary, and its solution."""

    timing: Timing
    #: Each pair's phase, in radians, beyond what `timing` takes out.
    phases: Array
    #: With those phases taken out too; shape (symbols, rx_antennas, dimension).
    observations: Array
    solution: Solution

    @property
    def sinr(self) -> float:
        return self.solution.soft.sinr

    @property
    def channel(self) -> Array:
        return self.solution.filter.channel

    def halves(self, model: SignalModel) -> phase.Halves:
        """Return the filter's outputs on each half of the observations."""
        return phase.Halves.of(model, self.solution.unit_weights, self.observations)

    @property
    def confirmed(self) -> bool:
        """Whether it gives the wanted user's constellation."""
        return self._shows_user()

    @property
    def likely(self) -> bool:
        """Whether it gives one that is good enough for the joint detector to start from."""
        return self._shows_user(LENIENT[0])

    def _shows_user(self, *lock: float) -> bool:
        # Both ends must show the user: estimates from a signal that has only just begun are poor.
        ends = np.array_split(self.solution.soft.symbols, 5)[::4]
        seen = all(looks_like_qpsk(end, *lock) for end in ends)
        return seen and self.solution.merit > (True, _LEAST_SINR)


class Aligner:
    """Solves and refines alignments of `symbols` symbols in one stretch of samples.

    There must be samples for REACH chips before and after those of any timing that it is given.
    """

    def __init__(self, window: PathWindow, batch: Batch, symbols: int, robust: bool) -> None:
        self._window, self._model, self._sampler = window, window.model, batch.sampler
        self._batch, self._samples, self._symbols, self._robust = (
            batch,
            batch.samples,
            symbols,
            robust,
        )
        self._chips = symbols * self._model.length + self._model.paths - 1

    def solve(self, timing: Timing) -> Alignment:
        """Find the wanted user blindly near `timing`, and refine the alignment if it is there."""
        found = self._blind(timing)
        if found.sinr > _USABLE_SINR and (error := self._carrier_error(found)):
            others = (timing._replace(carrier=timing.carrier + e) for e in (error, -error))
            found = max(found, *map(self._blind, others), key=lambda each: each.solution.merit)
        if found.sinr < _USABLE_SINR:
            return found
        return self._place_paths(self._resolve_carrier(self._follow_phase(found)))

    def weaker_share(self, found: Alignment) -> float:
        """Return the weaker transmit antenna's share of the channel."""
        return weaker_share(self._model.taps(found.solution.filter.channel))

    def _observe(self, timing: Timing, phases: Array) -> Array:
        return self._batch.observe(timing, self._symbols, phases)

    def _blind(self, timing: Timing) -> Alignment:
        phases = np.zeros(self._symbols // 2)
        observations = self._observe(timing, phases)
        return Alignment(
            timing, phases, observations, blind_solution(self._model, observations, self._robust)
        )

    def _carrier_error(self, found: Alignment) -> float:
        """Return the size of the carrier's error in cycles per chip, if it is over a cycle a batch.

        With two transmit antennas a filter for the wrong carrier gives b cos t, which passes for a
        constellation. Its power beats at twice the error.
        """
        power = abs(found.solution.soft.symbols) ** 2
        line = lines.strongest_line(((power - power.mean()) * (power > 0))[:, None])
        turning = line.strength > _BEAT_STRENGTH and abs(line.frequency) * self._symbols > 2
        return line.frequency / (2 * self._model.length) * turning

    def _moved(self, found: Alignment, timing: Timing, soft: Soft) -> Alignment:
        observations = self._observe(timing, found.phases)
        solution = refit(self._model, found.solution, observations, soft)
        return Alignment(timing, found.phases, observations, solution)

    def _follow_phase(self, found: Alignment) -> Alignment:
        for _ in range(_PHASE_ROUNDS):
            halves = found.halves(self._model)
            track = phase.PhaseDetector(halves).follow(halves, known=False)
            observations, soft = found.observations, found.solution.soft
            phases = track.phases * track.moving
            if track.moving:
                observations = self._observe(found.timing, found.phases + phases)
                soft = soften(halves.turned(phases).outputs, soft.sinr)
            solution, before = refit(self._model, found.solution, observations, soft), found.sinr
            if solution.merit > found.solution.merit:
                found = Alignment(found.timing, found.phases + phases, observations, solution)
            if found.sinr < _WORTHWHILE * before:
                break
        return found

    def _resolve_carrier(self, found: Alignment) -> Alignment:
        """An error of 1 / (4 N) turns each symbol a quarter more, and shows only within one."""
        model, offsets = self._model, np.array(_ALIASES) / (4 * self._model.length)
        constraints = [
            np.asfortranarray(block_diag(*[turned] * model.rx_antennas), np.complex64)
            for turned in boundary.turned_constraints(model, offsets)
        ]
        for _ in range(_ALIAS_MOVES):
            fit, _, soft = found.solution
            signature = correlate(found.observations.reshape(self._symbols, -1), soft.decisions)
            best = int(np.argmax([fit.tolerant_share(signature, c) for c in constraints]))
            if not best:
                break
            turns = qpsk.TURNS[-_ALIASES[best] * np.arange(self._symbols) % 4]
            timing = found.timing._replace(carrier=found.timing.carrier + offsets[best])
            found = self._moved(found, timing, soft._replace(decisions=soft.decisions * turns))
        return found

    def _place_paths(self, found: Alignment) -> Alignment:
        """Centre each antenna's paths in the window: first from afar, and then by the fit."""
        for distant in (True, False):
            if distant:
                shifts = self._window.antenna_shifts(self._delay_profiles(found), REACH)
                if max(map(abs, shifts)) <= self._window.margin:
                    continue
            else:
                taps = self._model.taps(found.solution.filter.channel)
                shifts = self._window.antenna_shifts((abs(taps) ** 2).sum(axis=1), 0)
            timing = self._shifted(found.timing, shifts)
            if any(shifts) and self._sampler.covers(self._samples, timing, self._chips):
                moved = self._moved(found, timing, found.solution.soft)
                if moved.solution.merit > (
                    found.solution.filter.fits_codes,
                    _NO_WORSE * found.sinr,
                ):
                    found = moved
        return found

    def _shifted(self, timing: Timing, shifts: list[int]) -> Timing:
        delays = np.add(timing.delays, shifts)
        start = timing.start + delays.min() * self._sampler.spacing(timing.clock)
        return timing._replace(start=start, delays=tuple((delays - delays.min()).tolist()))

    def _delay_profiles(self, found: Alignment) -> Array:
        """Return each antenna's energy at the model's delays, and at REACH more on each side."""
        model, timing = self._model, found.timing
        start = timing.start - REACH * self._sampler.spacing(timing.clock)
        wide = self._sampler.read(
            self._samples, timing._replace(start=start), self._chips + 2 * REACH
        )
        windows = sliding_window_view(wide, model.window + 2 * REACH, axis=1)
        sent = encode(fold(found.solution.soft.decisions, model.tx_antennas), model.tx_antennas)
        sent *= np.exp(1j * np.repeat(found.phases, 2))
        signatures = sent.conj() @ np.ascontiguousarray(windows[:, :: model.length])
        taps = sliding_window_view(signatures, model.length, axis=2) @ model.codes[..., None]
        return (abs(taps[..., 0]) ** 2).sum(axis=1)
