"""From a sync word to a lock. The word trains a detector, and the header's CRC is the test."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...packets.format import PREFIX_SYMBOLS, SYNC_SYMBOLS, Header, PacketFormat
from ...waveform.constellation import sinr_against
from ..batch import Batch
from ..loops import PathWindow
from ..sampler import Timing
from ..trial import Trial, by_taps, trained
from ..verdict import AMPLE_SINR, CLEARLY, allows_filter
from . import lines
from .by_word import Word
from .profile import DelayProfile
from .stretch import REACH
from .word_loops import FINGERS


class Opening(NamedTuple):
    """The start of a packet of the wanted user's."""

    trial: Trial
    #: The symbols in the whole packet.
    symbols: int
    #: The SINR that the trial had on the sync word.
    sinr: float


class HeaderReader:
    """Reads the packets of one `layout`, in a `batch` that holds their first PREFIX_SYMBOLS."""

    def __init__(self, window: PathWindow, layout: PacketFormat, batch: Batch) -> None:
        self._window, self._layout, self._batch = window, layout, batch

    def read(self, word: Word, clock: float) -> Opening | None:
        """Return the packet that a `word` opens, if it has a header. Its start counts samples."""
        batch, model, layout = self._batch, self._batch.model, self._layout
        start = word.start - (model.paths - FINGERS) // 2 * batch.sampler.spacing(clock)
        timing = Timing(start, clock, word.carrier, delays=(0,) * model.rx_antennas)
        sync = layout.sync.conj() if word.inverted else layout.sync
        found = by_taps(batch, self._placed(timing, sync), PREFIX_SYMBOLS, False, sync)
        filtering = allows_filter(model, PREFIX_SYMBOLS)
        header = self._header(found, word.inverted)
        if header is None and filtering:
            header = self._header(self._filtered(found, sync), word.inverted)
        if header is None:
            return None
        known = layout.prefix(header).conj() if word.inverted else layout.prefix(header)
        found = found._replace(timing=self._tuned(found, known))
        # The packet may be all that comes, and taps cost far less to start than a filter.
        if filtering and found.sinr < AMPLE_SINR:
            observations = batch.observe(found.timing, PREFIX_SYMBOLS)
            other = self._filtered(found._replace(observations=observations), known)
            found = other if other.sinr > CLEARLY * found.sinr else found
        sinr = sinr_against(found.soft.symbols[:SYNC_SYMBOLS], sync)
        return Opening(found, PREFIX_SYMBOLS + header.body_symbols, sinr)

    def _placed(self, timing: Timing, sync: Array) -> Timing:
        """Centre each antenna's paths in the window."""
        energies = DelayProfile(self._batch, timing, sync, len(sync)).energies
        shifts = np.clip(self._window.antenna_shifts(energies, REACH), -REACH, REACH)
        return self._batch.sampler.shifted(timing, shifts.tolist())

    def _header(self, found: Trial, inverted: bool) -> Header | None:
        soft = found.soft.symbols.conj() if inverted else found.soft.symbols
        match = complex(np.vdot(soft[:SYNC_SYMBOLS], self._layout.sync))
        turn = self._batch.model.constellation.nearest_turn(match)
        return self._layout.decode_header(soft[SYNC_SYMBOLS:] * np.complex64(turn))

    def _filtered(self, found: Trial, known: Array) -> Trial:
        """Fit a filter to the `known` symbols, and then to its own decisions."""
        decisions = np.pad(known, (0, PREFIX_SYMBOLS - len(known))) * (found.soft.symbols != 0)
        soft = found.soft._replace(decisions=decisions.astype(np.complex64))
        return trained(self._batch.model, found.timing, found.observations, soft)

    def _tuned(self, found: Trial, known: Array) -> Timing:
        """Measure the carrier again, over all the `known` symbols."""
        model = self._batch.model
        fingers = (
            found.observations @ model.constraint.astype(np.complex64) * known.conj()[:, None, None]
        )
        pairs = fingers.reshape(
            -1, model.space_time.slots, model.rx_antennas, model.tx_antennas, model.paths
        ).sum(axis=1)
        pairs.imag *= model.space_time.directions[:, None]
        series = pairs.reshape(len(pairs), -1)
        strongest = np.linalg.eigh(series.T @ series.conj())[1][:, -1:]
        # The word has given it to a cycle over its own length.
        line = lines.strongest_line(
            series @ strongest.conj(), model.space_time.slots / SYNC_SYMBOLS
        )
        error = line.frequency / model.waveform.period
        # The phase stays as it was in the middle of the word, where the taps were measured.
        phase = -error * SYNC_SYMBOLS * model.length / 2
        return found.timing._replace(carrier=found.timing.carrier + error, phase=phase)
