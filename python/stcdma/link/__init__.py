"""A radio link's whole receiver, as one streaming object."""

from .locks import receive_locks
from .receiver import LinkReceiver, Received

__all__ = ["LinkReceiver", "Received", "receive_locks"]
