"""Recordings on disk and in pipes, read and written in bounded memory.

`opening` tells the kinds apart. Each kind has a module that describes its file as `Part`s, and
`recording` reads those.
"""

from .opening import open_recording
from .recording import Recording, SignalInfo
from .writing import antenna_paths, sigmf_paths, write_raw, write_sigmf

__all__ = [
    "Recording",
    "SignalInfo",
    "antenna_paths",
    "open_recording",
    "sigmf_paths",
    "write_raw",
    "write_sigmf",
]
