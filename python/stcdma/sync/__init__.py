"""From a radio's samples to aligned chips, knowing only the wanted user's codes.

`sampler` is the matched filter. `lines` finds the clock and the carrier, `boundary` the pairs,
`alignment` refines them, and `acquisition` puts these together. `tracking` holds a lock, with the
loops in `phase` and `clock`. `synchroniser` runs the stream, from `intake` to `outlet`.
"""

from .diagnosis import Diagnosis
from .outlet import Synchronised
from .pace import Pace
from .synchroniser import Synchroniser, SyncState
from .timestamps import Timestamps
from .tracking import TrackerState

__all__ = [
    "Diagnosis",
    "Pace",
    "SyncState",
    "Synchronised",
    "Synchroniser",
    "Timestamps",
    "TrackerState",
]
