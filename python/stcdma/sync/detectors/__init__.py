"""The detectors that can hold a lock, behind one interface.

`filter` is the default receiver with a `phase` detector, and is the better by far among many or
strong users. `taps` follows fading ten times faster, and signals a few dB weaker. `joint` runs
behind either, and cancels the other users.
"""

from .interface import Chips, Detection, Detector, Symbols, TrackerState

__all__ = ["Chips", "Detection", "Detector", "Symbols", "TrackerState"]
