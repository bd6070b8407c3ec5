"""A separate receiver behind a synchroniser."""

import numpy as np

from .._util.arrays import Array, joined
from ..receivers import Receiver
from .outlet import Synchronised


def receive_locks(receiver: Receiver, synchronised: Synchronised) -> Array:
    """Pass a synchroniser's output to a receiver, which starts afresh at each new lock.

    Args:
        receiver: A `Receiver` with the synchroniser's codes, paths and antennas.
        synchronised: What `Synchroniser.process`, `skip` or `flush` returned.

    Returns:
        The soft symbols now ready, shape (n,).
    """
    if not synchronised.locks:
        return receiver.process(synchronised.chips)
    first, *others = np.split(synchronised.chips, synchronised.locks, axis=1)
    soft = [receiver.process(first)]
    for chips in others:
        soft += [receiver.flush(), receiver.process(chips)]
    return joined(soft)
