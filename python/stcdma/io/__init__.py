"""Recordings on disk, read and written in bounded memory."""

from .opening import open_recording
from .recording import Recording
from .writing import sigmf_paths, write_sigmf

__all__ = ["Recording", "open_recording", "sigmf_paths", "write_sigmf"]
