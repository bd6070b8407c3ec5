"""Proposing by the sync word that opens every packet.

The chips are despread at every delay. A symbol times the conjugate of the one before has lost the
channel's phase, and keeps the carrier only as one angle. So these products add up over antennas,
paths and the whole word, with no search over the carrier. The few places where they match the
word's own products are then tested coherently, which also measures the carrier.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammaincc

from ..._util.arrays import Array, energy, phasors, squared
from ..._util.correlation import correlate
from ...packets.format import SYNC_SYMBOLS
from ...waveform.model import SignalModel
from . import lines, word_loops
from .word_loops import FINGERS

#: Coarse carriers lie so many cycles a symbol apart. Half-way between, despreading loses 1.7 dB.
_COARSE_STEP = 2 / 3
#: The most of them. Each costs as much as the first, and a long code would have hundreds.
_MOST_COARSE = 10
#: The best place is tested in each of so many parts of a call, upright and inverted.
_PARTS = 2
#: The chance that a call gives a word that is not there. That only costs the reading of a header.
_FALSE_WORD = 0.01


class Word(NamedTuple):
    """A sync word that may have been heard."""

    #: Where its first chip lies, on the first of the FINGERS delays that hold most of it.
    start: float
    #: In cycles per chip.
    carrier: float
    #: Whether the spectrum is, so that the symbols are their own conjugates.
    inverted: bool
    #: What it gives when despread, which is most at the right delay and carrier.
    energy: float


class WordFinder:
    """Looks for a folded `word`, at carriers up to `highest_carrier` cycles per chip."""

    def __init__(self, model: SignalModel, word: Array, highest_carrier: float) -> None:
        self._length = length = model.length
        #: The chips that `find` needs after the last place.
        self.reach = (SYNC_SYMBOLS + 1) * length + FINGERS
        self._codes = model.codes.astype(np.float32)[:, None]
        sent = model.space_time.encode(model.space_time.fold(word))
        #: What each antenna sends, upright and inverted.
        self._sent = np.array([sent, sent.conj()], np.complex64)
        fourths = np.arange(SYNC_SYMBOLS) % 4 == np.arange(4)[:, None]
        #: For each antenna, the I and Q of every fourth symbol, from each of four on.
        self._word_taps = [
            _real_taps(row / row[0] * fourths).reshape(8, 1, SYNC_SYMBOLS) for row in sent
        ]
        self._product_taps = _real_taps(sent[:, 1:] * sent[:, :-1].conj())
        count = min(max(math.ceil(2 * highest_carrier * length / _COARSE_STEP), 1), _MOST_COARSE)
        #: In cycles per chip.
        self._coarse = ((np.arange(count) - (count - 1) / 2) * _COARSE_STEP / length).tolist()

    def find(self, chips: Array, places: int, expected: float | None = None) -> list[Word]:
        """Return the words that start at so many first `places` of `chips` (rx_antennas, n).

        They are in order, and their starts count chips. At an `expected` carrier and its aliases,
        every place is tried coherently, which finds far weaker words.
        """
        length, alias, words = self._length, 1 / (4 * self._length), []
        allowed = _FALSE_WORD / (places * len(self._sent) * len(self._coarse))
        for coarse in self._coarse:
            despread = self._despread(chips, coarse)
            best = _best(self._scores(despread, places), _PARTS)
            if expected is not None:
                energies = self._coherent(despread, (expected - coarse) % alias, places)
                best = np.union1d(best, _best(energies, 1))
            for word in self._lines(despread, *np.divmod(best, places), allowed):
                carrier = coarse + ((word.carrier * length + 0.5) % 1 - 0.5) / length
                # An expected carrier was measured over far more symbols than a word has.
                error = 0 if expected is None else math.remainder(carrier - expected, alias)
                same = abs(error) * length * SYNC_SYMBOLS < 0.25
                words.append(word._replace(carrier=carrier - error * same))
        return sorted(words)

    def _despread(self, chips: Array, carrier: float) -> Array:
        """Return the symbol that starts at each chip, shape (rx_antennas, tx_antennas, n)."""
        if carrier:
            chips = chips * _ramp(carrier, chips.shape[1])
        count = chips.shape[1] - self._length + 1
        return np.array([correlate(row[None], self._codes, 1, count) for row in chips])

    def _scores(self, despread: Array, places: int) -> Array:
        """Return how well the products match at each place, upright and inverted."""
        products, scores = (
            word_loops.products(despread, self._length),
            np.zeros((2, places), np.float32),
        )
        word_loops.add_matches(
            correlate(products, self._product_taps, self._length, places), scores
        )
        word_loops.divide_by_energy(scores, products, self._length)
        return scores

    def _coherent(self, despread: Array, carrier: float, places: int) -> Array:
        """Return the word's energy at each place, upright and inverted, at the best alias.

        An alias turns each symbol by a quarter more than the last, so all four follow from the sums
        over every fourth symbol.
        """
        count, ramp = places + FINGERS - 1, _ramp(carrier, despread.shape[2])
        energies = np.zeros((2, 4, count), np.float32)
        for rows in despread:
            for row, taps in zip(rows, self._word_taps, strict=True):
                sums = correlate((row * ramp)[None], taps, self._length, count)
                word_loops.add_aliases(sums, energies)
        return word_loops.best_alias(energies)

    def _lines(
        self, despread: Array, inverted: Array, places: Array, allowed: float
    ) -> Iterator[Word]:
        """Yield the places whose carrier stands out, with a chance in noise under `allowed`.

        The carrier is known only to a whole number of cycles a symbol.
        """
        padded, sizes = word_loops.unmodulated(despread, self._sent[inverted], places, self._length)
        fingers, spectra = padded.shape[1], squared(fft.fft(padded))
        peaks = spectra.sum(axis=1).max(axis=1).astype(float)
        # In noise a bin is a Gamma variable.
        for index in np.flatnonzero(SYNC_SYMBOLS * gammaincc(fingers, peaks) < allowed):
            # Fingers that move together, as with few users at a high SNR, count as fewer.
            series = padded[index, :, :SYNC_SYMBOLS]
            together = max(energy(series @ series.conj().T) / fingers - fingers / SYNC_SYMBOLS, 1)
            if SYNC_SYMBOLS * gammaincc(fingers / together, peaks[index] / together) < allowed:
                carrier = lines.strongest_line(series.T).frequency / self._length
                gathered = float((sizes[index] @ spectra[index]).max())
                yield Word(int(places[index]), carrier, bool(inverted[index]), gathered)


@lru_cache(maxsize=2 * _MOST_COARSE)
def _ramp(carrier: float, count: int) -> Array:
    """Return what takes a carrier out of so many chips."""
    return phasors(-carrier * np.arange(count))


def _real_taps(symbols: Array) -> Array:
    """Return the I and the Q of symbols that lie on the axes. Half of them are then 0."""
    return np.array([symbols.real, symbols.imag], np.float32).round(4)


def _best(scores: Array, parts: int) -> Array:
    """Return the flat index of the highest score in each of so many `parts` of each row."""
    split = scores.reshape(len(scores) * math.gcd(parts, scores.shape[1]), -1)
    return split.argmax(axis=1) + np.arange(0, split.size, split.shape[1])
