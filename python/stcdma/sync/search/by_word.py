"""Proposing by the sync word that opens every packet.

The chips are despread at every delay. A symbol times the conjugate of the one before has lost the
channel's phase, and keeps the carrier only as one angle. So these products add up over antennas,
paths and the whole word, with no search over the carrier. The few places where they match the
word's own products are then tested coherently, which also measures the carrier.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammaincc

from ..._util.arrays import Array, phasors, squared
from ..._util.compiler import kernel
from ...packets.format import SYNC_SYMBOLS
from ...waveform.model import SignalModel
from . import lines

#: Coarse carriers lie so many cycles a symbol apart. Half-way between, despreading loses 1.7 dB.
_COARSE_STEP = 2 / 3
#: The most of them. Each costs as much as the first, and a long code would have hundreds.
_MOST_COARSE = 10
#: The delays from each place on, in chips, whose energy is gathered.
FINGERS = 4
#: The best places that are tested, of each call and coarse carrier.
_TESTED = 16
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
    """Looks for a folded `word` that starts within so many `symbols`.

    Its carrier may be up to `highest_carrier` cycles per chip.
    """

    def __init__(
        self, model: SignalModel, word: Array, symbols: int, highest_carrier: float
    ) -> None:
        self._length = length = model.length
        #: The chips that `find` needs after the last place.
        self.reach = (SYNC_SYMBOLS + 1) * length
        size = fft.next_fast_len(symbols + SYNC_SYMBOLS + 1, real=True)  # No factor over 5.
        sent = model.space_time.encode(model.space_time.fold(word))
        #: What each antenna sends, upright and inverted.
        self._sent = np.array([sent, sent.conj()], np.complex64)
        products = self._sent[..., 1:] * self._sent[..., :-1].conj()
        self._word_products = fft.fft(products, size).conj()[..., None]
        self._matched = fft.fft(model.codes.astype(np.float32), size * length).conj()
        count = min(max(math.ceil(2 * highest_carrier * length / _COARSE_STEP), 1), _MOST_COARSE)
        #: The coarse carriers, as bins of the chips' spectrum.
        self._bins = np.rint((np.arange(count) - (count - 1) / 2) * _COARSE_STEP * size).astype(int)

    def find(self, chips: Array, places: int, expected: Sequence[float] = ()) -> list[Word]:
        """Return the words that start at so many first `places` of `chips` (rx_antennas, n).

        They are in order, and their starts count chips. At the `expected` carriers every place is
        tried coherently, which finds far weaker words.
        """
        length, size, words = self._length, self._matched.shape[1], []
        spectrum = fft.fft(chips, size)[:, None]
        allowed = _FALSE_WORD / (places * len(self._sent) * len(self._bins))
        for coarse in self._bins.tolist():
            despread = fft.ifft(spectrum * np.roll(self._matched, coarse, 1), overwrite_x=True)
            best = _best(self._scores(despread, places), _TESTED)
            near = [c for c in expected if abs(c - coarse / size) * length <= _COARSE_STEP / 2]
            if near:
                best = np.union1d(best, _best(self._coherent(despread, near, places), FINGERS))
            for word in self._lines(despread, *np.divmod(best, places), allowed):
                cycles = ((word.carrier - coarse / size) * length + 0.5) % 1 - 0.5
                carrier = coarse / size + cycles / length
                # An expected carrier was measured over far more symbols than a word has.
                same = (c for c in near if abs(c - carrier) * length * SYNC_SYMBOLS < 0.25)
                words.append(word._replace(carrier=next(same, carrier)))
        return sorted(words)

    def _scores(self, despread: Array, places: int) -> Array:
        """Return how well the products match at each place, upright and inverted."""
        length = self._length
        gathered = _products(despread, length).reshape(despread.shape[1], -1, length)
        sums = fft.ifft((fft.fft(gathered, axis=1) * self._word_products).sum(axis=1), axis=1)
        energies = np.cumsum(squared(gathered).sum(axis=0), axis=0, dtype=float)
        within = energies[SYNC_SYMBOLS - 2 :].copy()
        within[1:] -= energies[: len(within) - 1]
        # The transform's rounding would otherwise pass for a match in silence.
        within += 1e-9 * energies[-1].max() + 1e-30
        return (squared(sums[:, : len(within)]) / within).reshape(2, -1)[:, :places]

    def _coherent(self, despread: Array, carriers: Sequence[float], places: int) -> Array:
        """Return the word's energy at each place, upright and inverted, at the best carrier."""
        spectra = fft.fft(despread.reshape(*despread.shape[:2], -1, self._length), axis=2)
        best = np.zeros((len(self._sent), places), np.float32)
        for carrier in carriers:
            turned = self._sent * phasors(carrier * self._length * np.arange(SYNC_SYMBOLS))
            matched = fft.fft(turned, spectra.shape[2]).conj()[:, None, ..., None]
            sums = fft.ifft(spectra * matched, axis=3, overwrite_x=True)
            energies = squared(sums).sum(axis=(1, 2)).reshape(len(best), -1)
            best = np.maximum(best, sum(energies[:, n : n + places] for n in range(FINGERS)))
        return best

    def _lines(
        self, despread: Array, inverted: Array, places: Array, allowed: float
    ) -> Iterator[Word]:
        """Yield the places whose carrier stands out, with a chance in noise under `allowed`.

        The carrier is known only to a whole number of cycles a symbol.
        """
        chips = np.arange(FINGERS)[:, None] + self._length * np.arange(SYNC_SYMBOLS)
        series = np.moveaxis(despread[..., places[:, None, None] + chips], 2, 0)
        series = series * self._sent[inverted, None, :, None].conj()
        series = series.reshape(len(places), -1, SYNC_SYMBOLS)
        sizes = squared(series).sum(axis=2, keepdims=True) + np.float32(1e-30)
        series /= np.sqrt(sizes)
        spectra = squared(fft.fft(series, 2 * SYNC_SYMBOLS))
        peaks = spectra.sum(axis=1).max(axis=1)
        # In noise a bin is a Gamma variable. Fingers that move together, as with few users at a
        # high SNR, count as fewer.
        fingers, gram = series.shape[1], series @ series.conj().swapaxes(1, 2)
        together = np.maximum(squared(gram).sum(axis=(1, 2)) / fingers - fingers / SYNC_SYMBOLS, 1)
        chances = SYNC_SYMBOLS * gammaincc(fingers / together, peaks / together, dtype=float)
        for index in np.flatnonzero(chances < allowed):
            frequency = lines.strongest_line(series[index].T).frequency
            energy = float((spectra[index] * sizes[index]).sum(axis=0).max())
            yield Word(int(places[index]), frequency / self._length, bool(inverted[index]), energy)


def _products_in_numpy(despread: Array, length: int) -> Array:
    each = (despread[..., length:] * despread[..., :-length].conj()).sum(axis=0)
    gathered = np.zeros(despread.shape[1:], np.complex64)
    for finger in range(FINGERS):
        gathered[:, : each.shape[1] - finger] += each[:, finger:]
    return gathered


@kernel("c8[:, :, ::1], i8", plain=_products_in_numpy)
def _products(despread: Array, length: int) -> Array:
    """Return each symbol times the last one's conjugate, added over antennas and FINGERS."""
    antennas, codes, count = despread.shape
    gathered = np.zeros((codes, count), np.complex64)
    for code in range(codes):
        each, total = np.zeros(count + FINGERS, np.complex64), gathered[code]
        for antenna in range(antennas):
            earlier, later = despread[antenna, code], despread[antenna, code, length:]
            for n in range(len(later)):
                each[n] += later[n] * np.conj(earlier[n])
        for finger in range(FINGERS):
            moved = each[finger:]
            for n in range(count):
                total[n] += moved[n]
    return gathered


def _best(scores: Array, count: int) -> Array:
    """Return the flat indices of the highest scores."""
    flat = scores.ravel()
    # So many are at least as high as the lowest of so many parts' highest.
    floor = flat[: len(flat) // count * count].reshape(count, -1).max(axis=1, initial=0).min()
    high = np.flatnonzero(~(flat < floor))
    return high[np.argpartition(flat[high], -min(count, len(high)))[-count:]]
