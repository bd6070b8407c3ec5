"""All that two ends of a link must agree on, as one value."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util import checks
from .._util.arrays import Array
from ..codes import as_codes
from ..codes.book import check_like
from .constellation import CONSTELLATIONS, QPSK, Constellation
from .pulse import Pulse
from .space_time import SPACE_TIME_CODES, SpaceTimeCode


@dataclass(frozen=True, eq=False)
class Waveform:
    """One user's signal. `codes` has a row of unit norm for each transmit antenna."""

    codes: Array
    space_time: SpaceTimeCode
    constellation: Constellation
    pulse: Pulse

    @classmethod
    def of(cls, codes: Any = None, modulation: str = "qpsk", rolloff: float = 0.35) -> "Waveform":
        """Check the public arguments of these names, and return what they describe."""
        rows = as_codes(codes)
        constellation = CONSTELLATIONS[checks.one_of("modulation", modulation, CONSTELLATIONS)]
        return cls(rows, SPACE_TIME_CODES[len(rows)], constellation, Pulse(rolloff=rolloff))

    def with_codes(self, codes: Any) -> "Waveform":
        """Return that for other `codes` of the same shape, or this if they are the same."""
        check_like(codes, self.codes.shape)
        rows = as_codes(codes)
        return self if np.array_equal(rows, self.codes) else replace(self, codes=rows)

    @property
    def period(self) -> int:
        """The chips in one block of the space-time code."""
        return self.codes.shape[1] * self.space_time.slots

    @property
    def alias(self) -> float:
        """The least carrier offset, in cycles per chip, that turns each symbol onto another."""
        return 1 / (self.constellation.order * self.codes.shape[1])

    @property
    def carries_packets(self) -> bool:
        """Whether the packet format is laid out for its constellation."""
        return self.constellation is QPSK

    def require_qpsk(self, purpose: str, way_out: str = "") -> None:
        """Refuse any other constellation for this `purpose`."""
        if self.constellation is not QPSK:
            raise ValueError(
                f"modulation must be 'qpsk' for {purpose}, got {self.constellation.name!r}"
                + (f"; {way_out}" if way_out else "")
            )
