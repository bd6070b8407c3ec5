"""Acquisition from the codes first, as a navigation receiver does it.

The blind search looks at the statistics of all that is received, and needs a signal that stands
still for a thousand symbols, well above the noise. This one correlates with the user's codes over
delay and frequency and adds the powers, which needs neither. It fails under strong other users.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import convolution_matrix

from .._util import linalg
from .._util.arrays import Array, joined, phasors
from ..conditioning.front_end import BLOCK_SYMBOLS
from ..receivers.taps import TapTracker, signatures, steady_energy
from ..waveform.alamouti import determinants
from ..waveform.qpsk import coherence, unmodulated
from . import boundary, lines
from .batch import Batch
from .sampler import Timing
from .window import PathWindow

#: The best window of delays must hold this much more power than the median. Noise gives 1.03, and
#: the weakest signal that could be decoded 1.2.
_STANDS_OUT = 1.08
#: Combinations of each code's delays and antennas that the carrier is looked for in.
_STREAMS = 2
#: Standard deviations at which a carrier line counts.
_LINE_STRENGTH = 8.0
#: Blocks that the detector is given to settle, before its symbols are judged.
_SETTLING = 2
#: Least coherence of the symbols. Noise gives 0 +- 0.06, and an Eb/N0 of 1 dB about this.
_COHERENCE = 0.26
#: Least share of the signature that the codes must explain, of what they would not by chance.
_SHARE = 0.8
#: Multiples of 1 / (4 N) by which the carrier is tried again, and the most such moves.
_ALIASES, _ALIAS_MOVES = np.array([0, -1, 1, -2, 2]), 2
#: The filter is chosen at these shares of the tap tracker's SINR: with an ample SINR, and without.
_AMPLE_SINR, _FILTER_EASY, _FILTER_HARD = 16.0, 0.6, 1.2


class CodeMatch(NamedTuple):
    """A timing, and a tap tracker that has run over the symbols there."""

    timing: Timing
    tracker: TapTracker
    sinr: float
    #: Whether it gives the wanted user's constellation.
    confirmed: bool
    #: The multiple of 1 / (4 N) that the carrier seems to be off by.
    alias: int = 0

    @property
    def channel(self) -> Array:
        return self.tracker.channel

    @property
    def phases(self) -> Array:
        """The tracker takes the carrier's phase into its taps."""
        return np.zeros(1)


def filter_is_better(filter_sinr: float, taps_sinr: float) -> bool:
    """Choose between the detectors. Only the filter will withstand strong users that join."""
    return filter_sinr > taps_sinr * (_FILTER_EASY if filter_sinr > _AMPLE_SINR else _FILTER_HARD)


def follow(batch: Batch, timing: Timing, blocks: int, backwards: bool) -> CodeMatch:
    """Run a new tap tracker over some blocks. Run `backwards`, it ends up at their start."""
    model, tracker = batch.model, TapTracker(batch.model)
    observations = batch.observe(timing, blocks * BLOCK_SYMBOLS)
    if backwards:
        observations = observations[::-1]
    predicted, groups, errors = [], [], []
    for index, block in enumerate(np.split(observations, blocks)):
        tracker.step(block)
        if index >= _SETTLING:
            predicted.append(tracker.latest.predicted)
            groups.append(signatures(block, tracker.held.decisions))
            errors.append(1 / tracker.held.sinr)
    if backwards:
        tracker.pause()
    signature = np.concatenate(groups)
    bases = np.linalg.qr(boundary.turned_constraints(model, _ALIASES / (4 * model.length)))[0]
    shares = [steady_energy(signature @ basis.conj()) for basis in bases]
    by_chance = model.constraint.shape[1] / model.dimension
    fits_codes = max(shares) > (_SHARE + (1 - _SHARE) * by_chance) * steady_energy(signature) > 0
    # Both ends must show the user: a signal that has only just begun is better left to the next.
    parts = joined(predicted), predicted[0], predicted[-1]
    seen = all(
        coherence(part) > _COHERENCE * s for part, s in zip(parts, (1, 0.3, 0.3), strict=True)
    )
    alias = int(_ALIASES[np.argmax(shares)])
    return CodeMatch(timing, tracker, 1 / float(np.mean(errors)), fits_codes and seen, alias)


class CodeSearch:
    """Searches carrier offsets of up to `highest_carrier` cycles per chip."""

    def __init__(self, window: PathWindow, highest_carrier: float) -> None:
        self._window, self._model = window, (model := window.model)
        # Half of this spacing, over one symbol, loses under 1 dB.
        steps = int(np.ceil(highest_carrier * 2 * model.length - 0.5))
        self._carriers = np.arange(-steps, steps + 1) / (2 * model.length)
        #: Each code at each delay, shape (tx, 2 N - 1, N).
        self._delayed = np.array([convolution_matrix(code, model.length) for code in model.codes])

    def attempt(self, batch: Batch, chips: Array, timing: Timing, blocks: int) -> CodeMatch | None:
        """Look for the user in `chips`, which were read at `timing`, and confirm over `blocks`."""
        coarse, delay, contrast = self._correlate(chips)
        if contrast < _STANDS_OUT:
            return None
        model, best = self._model, None
        for carrier, later in self._carriers_and_boundaries(chips, coarse, delay):
            # The first pair that leaves room for the window to slide earlier.
            offset = model.paths + (delay + later - model.paths) % (
                model.length * model.tx_antennas
            )
            start = timing.start + offset * batch.sampler.spacing(timing.clock)
            tried = Timing(start, timing.clock, carrier, 0.0, (0,) * model.rx_antennas)
            found = follow(batch, tried, blocks, backwards=True)
            for _ in range(_ALIAS_MOVES):
                if found.confirmed and found.alias:
                    tried = tried._replace(carrier=tried.carrier + found.alias / (4 * model.length))
                    found = follow(batch, tried, blocks, backwards=True)
            if found.confirmed and not found.alias and (best is None or found.sinr > best.sinr):
                best = found
        return best

    def _correlate(self, chips: Array) -> tuple[float, int, float]:
        """Return the best coarse carrier, the wide window's first delay, and how it stands out."""
        length, size = self._model.length, self._delayed.shape[1]
        rows = np.concatenate([sliding_window_view(row, size)[::length] for row in chips])
        lower = np.tril(linalg.gram(rows, linalg.matrix(size, size)))
        covariance = lower + np.tril(lower, -1).conj().T
        codes = phasors(np.outer(self._carriers, np.arange(size)))[:, None, :, None] * self._delayed
        powers = (codes.conj() * (covariance @ codes)).real.sum(axis=(1, 2))
        weights = self._window.weights
        held = sliding_window_view(np.tile(powers, 2), len(weights), axis=1)[:, :length] @ weights
        which, first = np.unravel_index(held.argmax(), held.shape)
        contrast = held.max() / (np.median(powers[which]) * weights.sum() + 1e-30)
        return float(self._carriers[which]), (int(first) - self._window.margin) % length, contrast

    def _carriers_and_boundaries(
        self, chips: Array, coarse: float, delay: int
    ) -> Iterator[tuple[float, int]]:
        """Yield carrier offsets near `coarse`, each with the chips from `delay` to a pair."""
        model, length = self._model, self._model.length
        still = chips[:, delay:] * phasors(-coarse * np.arange(chips.shape[1] - delay))
        windows = sliding_window_view(still, model.window, axis=1)[:, ::length].swapaxes(0, 1)
        streams = []
        for code in boundary.code_matrices(model):
            fingers = (np.ascontiguousarray(windows) @ code.astype("F")).reshape(len(windows), -1)
            strongest = np.linalg.eigh(fingers.T @ fingers.conj())[1][:, -_STREAMS:]
            streams.append(fingers @ strongest.conj())
        if model.tx_antennas == 2:
            products = determinants(*streams)
            found = [lines.strongest_line(products[first::2]) for first in range(2)]
            first = int(found[1].strength > found[0].strength)
            if found[first].strength > _LINE_STRENGTH:
                yield coarse + found[first].frequency / (4 * length), first * length
                return
        symbols = np.concatenate(streams, axis=1)
        line = lines.strongest_line(unmodulated(symbols))
        if line.strength > _LINE_STRENGTH:
            for first in range(model.tx_antennas):
                yield coarse + line.frequency / (4 * length), first * length
