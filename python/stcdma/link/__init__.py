"""A radio link's whole transmitter and receiver, each as one streaming object."""

from .locks import receive_locks
from .multiuser import MultiuserReceiver
from .receiver import LinkReceiver, Received
from .transmitter import LinkTransmitter

__all__ = ["LinkReceiver", "LinkTransmitter", "MultiuserReceiver", "Received", "receive_locks"]
