"""One attempt to find the wanted user in a stretch of samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, phasors
from ..model import SignalModel
from ..receivers.ddls.search import blind_solution
from ..receivers.quality import looks_like_qpsk
from . import boundary, lines
from .sampler import Sampler, Timing
from .window import PathWindow, weaker_share

#: Standard deviations at which a line counts. A false one only costs time, as it is verified.
_CLOCK_STRENGTH, _CARRIER_STRENGTH, _QPSK_STRENGTH = 4.5, 6.0, 13.0
_CANDIDATES = 3
#: A constellation that turns slowly can look right at both ends, but not throughout.
_LEAST_SINR = 2.0
#: An Alamouti line this strong is no accident, so both transmit antennas are alive.
_CERTAIN_STRENGTH = 25.0
#: With less than this share on the weaker transmit antenna, the pairs may be split wrongly.
_LOPSIDED = 0.1
#: The other split overrules a confirmed one if it finds this much more on that antenna.
_CLEARLY = 10


class Found(NamedTuple):
    """A tried alignment. `timing` starts at a pair boundary of the window's wider model."""

    timing: Timing
    sinr: float
    #: See `Filter.explained`. Unlike the SINR, it tells a carrier offset from its aliases.
    explained: float
    #: The weaker transmit antenna's share of the channel.
    weaker: float
    #: Whether it gave the wanted user's constellation.
    confirmed: bool


class Acquisition:
    """Finds the clock, then the carrier, then the boundary, and confirms by the constellation.

    `highest_carrier` is in cycles a chip, and `highest_clock` is relative.
    """

    def __init__(
        self, window: PathWindow, sampler: Sampler, highest_carrier: float, highest_clock: float
    ) -> None:
        self._window, self._sampler = window, sampler
        self._highest_carrier, self._highest_clock = highest_carrier, highest_clock
        paths = min(window.narrow.paths + boundary.STEP - 1, window.model.paths)
        self._scan_model = SignalModel(np.sign(window.model.codes), paths)
        #: Whether the last attempt saw a chip clock, anyone's.
        self.heard = False

    def attempt(self, samples: Array, thorough: bool = True) -> Found | None:
        """Return the alignment of the wanted user, if it is there.

        Unless `thorough`, only the likeliest candidate is verified, at half the cost.
        """
        sampler = self._sampler
        timing = Timing(sampler.before + 4 * sampler.samples_per_chip)
        usable = (samples.shape[1] - timing.start - sampler.after) / sampler.samples_per_chip
        count = int(usable * (1 - 2 * self._highest_clock))
        clock, late = lines.chip_clock(sampler.read(samples, timing, count), self._highest_clock)
        self.heard = clock.strength > _CLOCK_STRENGTH
        if not self.heard:
            return None
        timing = Timing(timing.start - late * sampler.samples_per_chip, clock.frequency)
        chips = sampler.read(samples, timing, count).chips
        try:
            for carrier in self._carriers(chips, thorough):
                options = boundary.candidates(
                    self._scan_model,
                    chips,
                    carrier,
                    self._highest_carrier,
                    _CANDIDATES if thorough else 1,
                )
                if found := self._best(chips, timing, options):
                    return found
        except np.linalg.LinAlgError:
            pass
        return None

    def _carriers(self, chips: Array, thorough: bool) -> Iterator[float]:
        """Yield carrier offsets modulo 1 / (4 N), the cheaper route first."""
        model, tried = self._scan_model, np.inf
        if model.tx_antennas == 2:
            line = lines.alamouti_carrier(chips, model.length)
            if line.strength > _CARRIER_STRENGTH:
                yield (tried := line.frequency)
            if line.strength > _CERTAIN_STRENGTH and not thorough:
                return
        symbols = boundary.despread_one_code(model, chips, self._highest_carrier)
        line = lines.qpsk_carrier(symbols, model.length)
        if line.strength > _QPSK_STRENGTH and abs(line.frequency - tried) * chips.shape[1] > 0.1:
            yield line.frequency

    def _best(
        self, chips: Array, timing: Timing, options: list[boundary.Candidate]
    ) -> Found | None:
        tried = [(self._verify(chips, timing, option), option) for option in options]
        best, option = max(tried, key=lambda pair: (pair[0].confirmed, pair[0].explained))
        if best.confirmed and best.weaker < _LOPSIDED:
            # A boundary one symbol off still receives the stronger antenna, but not the weaker.
            moved = option._replace(offset=option.offset + self._scan_model.length)
            other = self._verify(chips, timing, moved)
            if other.weaker > best.weaker * (1 if other.confirmed else _CLEARLY):
                best = other
        return best if best.confirmed else None

    def _verify(self, chips: Array, timing: Timing, option: boundary.Candidate) -> Found:
        model = self._window.model
        period = model.length * model.tx_antennas
        offset = (option.offset - (model.paths - self._scan_model.paths) // 2) % period
        count = (chips.shape[1] - period - model.paths) // period * period + model.paths - 1
        still = chips[:, offset : offset + count] * phasors(-option.carrier * np.arange(count))
        found, soft = blind_solution(model, model.observe(still))
        # Both ends must show the user: estimates from a signal that has only just begun are poor.
        ends = np.array_split(soft.symbols, 5)[::4]
        confirmed = found.ours and soft.sinr > _LEAST_SINR and all(map(looks_like_qpsk, ends))
        offset = (offset + self._window.best_shift(self._window.profile(found.channel))[0]) % period
        start = timing.start + offset * self._sampler.spacing(timing.clock)
        weaker = weaker_share(model.taps(found.channel))
        return Found(
            Timing(start, timing.clock, option.carrier),
            soft.sinr,
            found.explained,
            weaker,
            confirmed,
        )
