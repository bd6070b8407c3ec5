"""One attempt to find the wanted user in a stretch of samples."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.limits import MAX_SKEW
from ..conditioning import Burst
from ..conditioning.front_end import BLOCK_SYMBOLS
from ..waveform.model import SignalModel
from . import boundary, lines
from .alignment import REACH, Aligner, Alignment
from .batch import Batch
from .correlation import CodeMatch, CodeSearch, filter_is_better
from .sampler import Sampler, Timing
from .window import PathWindow

#: Standard deviations at which a line counts. A false one only costs time, as it is verified.
_CLOCK_STRENGTH, _CARRIER_STRENGTH, _QPSK_STRENGTH = 4.5, 6.0, 13.0
_CANDIDATES = 3
#: An Alamouti line this strong is no accident, so both transmit antennas are alive.
_CERTAIN_STRENGTH = 25.0
#: With less than this share on the weaker transmit antenna, the pairs may be split wrongly.
_IMBALANCED = 0.1
#: The other split overrules a confirmed one if it finds this much more on that antenna.
_CLEARLY = 10
#: Taps that change within this many symbols, or an SINR under this, leave a blind search no hope.
_FAST_MEMORY, _WEAK_SINR = 40, 4.0


class Attempt(NamedTuple):
    """What a search came to."""

    #: The wanted user's alignment, if it was confirmed.
    found: Alignment | CodeMatch | None
    #: Whether there was a chip clock, anyone's.
    heard: bool
    #: The highest SINR of any candidate that fitted the codes, or 0.
    sinr: float


class Acquisition:
    """Finds the clock, the carrier and the boundary, and confirms by the constellation.

    `highest_carrier` is in cycles per chip, and `highest_clock` is relative.
    """

    def __init__(
        self, window: PathWindow, sampler: Sampler, highest_carrier: float, highest_clock: float
    ) -> None:
        self._window, self._sampler = window, sampler
        self._highest_carrier, self._highest_clock = highest_carrier, highest_clock
        paths = min(window.narrow.paths + boundary.STEP - 1, window.model.paths)
        self._scan_model = SignalModel(np.sign(window.model.codes), paths)
        self._code_search = CodeSearch(window, highest_carrier)
        #: Set this to settle for an alignment that is only `likely`.
        self.lenient = False

    def attempt(
        self, samples: Array, bursts: Sequence[Burst] = (), thorough: bool = True
    ) -> Attempt:
        """Look for the wanted user: by its codes, and then blindly.

        Unless `thorough`, the blind search needs a chip clock, verifies only the likeliest
        candidate, and does not allow for mismatch.
        """
        sampler, model = self._sampler, self._window.model
        timing = Timing(sampler.before + 4 * sampler.samples_per_chip)
        usable = (samples.shape[1] - timing.start - sampler.after) / sampler.samples_per_chip
        count = int(usable * (1 - 2 * self._highest_clock))
        clock, late = lines.chip_clock(
            samples[:, int(timing.start) :], sampler.pulse, self._highest_clock
        )
        heard, sinr = clock.strength > _CLOCK_STRENGTH, 0.0
        if heard:
            timing = Timing(timing.start - late * sampler.samples_per_chip, clock.frequency)
        chips, batch = sampler.read(samples, timing, count), Batch(model, sampler, samples, bursts)
        by_codes = likely = None
        try:
            blocks = (count - 3 * model.length - 2 * model.paths) // (BLOCK_SYMBOLS * model.length)
            by_codes = self._code_search.attempt(batch, chips, timing, blocks)
            if by_codes:
                sinr = by_codes.sinr
                thorough &= sinr > _WEAK_SINR and by_codes.tracker.memory > _FAST_MEMORY
            for tried in (
                self._alignments(batch, chips, timing, thorough) if heard or thorough else ()
            ):
                if tried.confirmed and (
                    not by_codes or filter_is_better(tried.sinr, by_codes.sinr)
                ):
                    return Attempt(tried, heard, tried.sinr)
                sinr = max(sinr, tried.sinr * tried.solution.filter.fits_codes)
                if tried.confirmed:
                    break
                if self.lenient and likely is None and tried.likely:
                    likely = tried
        except np.linalg.LinAlgError:
            pass
        return Attempt(by_codes or likely, heard, sinr)

    def _carriers(self, chips: Array, thorough: bool) -> Iterator[float]:
        """Yield carrier offsets modulo 1 / (4 N), the cheaper route first."""
        model, tried = self._scan_model, np.inf
        if model.tx_antennas == 2:
            line = lines.alamouti_carrier(chips, model.length)
            if line.strength > _CARRIER_STRENGTH:
                yield (tried := line.frequency)
            if line.strength > _CERTAIN_STRENGTH and not thorough:
                return
        despread = boundary.despread_one_code(model, chips, self._highest_carrier)
        found = (lines.qpsk_carrier(symbols, model.length) for symbols in despread)
        line = max(found, key=lambda line: line.strength)
        if line.strength > _QPSK_STRENGTH and abs(line.frequency - tried) * chips.shape[1] > 0.1:
            yield line.frequency

    def _alignments(
        self, batch: Batch, chips: Array, timing: Timing, thorough: bool
    ) -> Iterator[Alignment]:
        """Yield each candidate's solution, the likeliest first."""
        model, count = self._window.model, _CANDIDATES if thorough else 1
        spare = 2 * (REACH + MAX_SKEW + model.length) + model.paths
        symbols = (chips.shape[1] - spare) // (2 * model.length) * 2
        aligner = Aligner(self._window, batch, symbols, robust=thorough)
        for carrier in self._carriers(chips, thorough):
            for option in boundary.candidates(
                self._scan_model, chips, carrier, self._highest_carrier, count
            ):
                best = aligner.solve(self._timing(timing, option, 0))
                weaker = aligner.weaker_share(best)
                if best.confirmed and weaker < _IMBALANCED:
                    # A boundary one symbol off still receives one antenna, and not the other.
                    other = aligner.solve(self._timing(timing, option, model.length))
                    fuller = aligner.weaker_share(other) / (weaker + 1e-30)
                    cleaner = other.sinr / best.sinr
                    if fuller * cleaner**2 > 1 if other.confirmed else fuller > _CLEARLY:
                        best = other
                yield best

    def _timing(self, timing: Timing, option: boundary.Candidate, later: int) -> Timing:
        """Return the first timing, `later` chips after a candidate's, with room before it."""
        model, earliest = self._window.model, min(option.offsets)
        offset = earliest + later - (model.paths - self._scan_model.paths) // 2
        offset = REACH + (offset - REACH) % (model.length * model.tx_antennas)
        start = timing.start + offset * self._sampler.spacing(timing.clock)
        delays = tuple(int(each - earliest) for each in option.offsets)
        return Timing(start, timing.clock, option.carrier, 0.0, delays)
