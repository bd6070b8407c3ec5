"""Cleaning a radio's samples before anything tries to lock to them.

`tones` excises narrow-band interferers, `bursts` blanks or nulls short strong ones, and
`conditioner` runs both on a stream, and removes DC.
"""

from .bursts import Burst
from .conditioner import Conditioned, Conditioner, Interference

__all__ = ["Burst", "Conditioned", "Conditioner", "Interference"]
