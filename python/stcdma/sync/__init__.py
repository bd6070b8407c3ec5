"""From a radio's samples to aligned chips, knowing only the wanted user's codes.

`sampler` is the matched filter. `lines` finds the clock and the carrier, `boundary` the pairs, and
`acquisition` puts them together. `tracking` holds a lock, and `synchroniser` runs the stream.
"""

from .synchroniser import Synchronised, Synchroniser

__all__ = ["Synchronised", "Synchroniser"]
