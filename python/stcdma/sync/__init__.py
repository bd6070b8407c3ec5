"""The parts of the receive chain that find a user in a radio's samples, and follow it.

`history` keeps the samples, and `sampler` and `batch` read chips from them. `search` finds the
user. A `lock` follows it, with one of the `detectors` and the `loops`. `stcdma.link` joins them.
"""

from .detectors import TrackerState
from .pace import Pace
from .timestamps import Timestamps

__all__ = ["Pace", "Timestamps", "TrackerState"]
