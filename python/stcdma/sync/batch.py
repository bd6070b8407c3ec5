"""Observations from a stretch of samples, at any timing, with what bursts hit left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from ..conditioning import Burst
from ..waveform.model import SignalModel
from .sampler import Sampler, Timing

#: Chips beyond a pair's window to which its pulses still matter.
_TAILS = 1
#: A pair or a block that bursts leave less than this share of is erased.
LEAST_LEFT = 0.3


class Hit(NamedTuple):
    """The pairs that a burst touches, and the share of each one's samples that it took."""

    pairs: slice
    shares: Array
    burst: Burst


class Batch(NamedTuple):
    """Samples with their bursts, and how to read them."""

    model: SignalModel
    sampler: Sampler
    samples: Array
    bursts: Sequence[Burst] = ()

    def after(self, first: int) -> "Batch":
        """Return the same without the samples before `first`."""
        bursts = [burst.moved(-first) for burst in self.bursts if burst.end > first]
        return self._replace(samples=self.samples[:, first:], bursts=bursts)

    def chips(self, timing: Timing, symbols: int) -> Array:
        """Return the chips that so many symbols touch."""
        count = symbols * self.model.length + self.model.paths - 1
        return self.sampler.read(self.samples, timing, count)

    def hits(self, timing: Timing, symbols: int) -> list[Hit]:
        """Return where the bursts fall among so many symbols."""
        group, hits = self.model.space_time.group, []
        spacing, span = self.sampler.spacing(timing.clock), group * self.model.length
        width = span + self.model.paths - 1 + max(timing.delays, default=0) + 2 * _TAILS
        for burst in self.bursts:
            first, end = ((edge - timing.start) / spacing + _TAILS for edge in burst[:2])
            low, high = (
                max(int((first - width) // span) + 1, 0),
                min(int(-(-end // span)), symbols // group),
            )
            if low < high:
                starts = span * np.arange(low, high)
                overlap = np.minimum(end, starts + width) - np.maximum(first, starts)
                # Each observation takes chips from a whole block of the space-time code.
                pairs = slice(low * group // 2, high * group // 2)
                hits.append(Hit(pairs, (overlap / width).repeat(group // 2), burst))
        return hits

    def observe(self, timing: Timing, symbols: int, phases: Array | None = None) -> Array:
        """Return observations, with zeros for each pair that a burst touches."""
        observations = self.model.observe(self.chips(timing, symbols), phases)
        erase(observations, self.hits(timing, symbols))
        return observations


def erase(observations: Array, hits: Sequence[Hit], over: float = 0) -> None:
    """Set the pairs that lost `over` a share to zeros, which detectors and loops pass over."""
    for hit in hits:
        observations[2 * hit.pairs.start : 2 * hit.pairs.stop][hit.shares.repeat(2) > over] = 0
