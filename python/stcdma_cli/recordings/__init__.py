"""Recordings on disk, read and written in bounded memory."""

from .opening import open_recording
from .recording import Recording

__all__ = ["Recording", "open_recording"]
