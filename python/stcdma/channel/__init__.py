"""Simulated channels."""

from .multipath import MultipathChannel, noise_voltage
from .profiles import PROFILES

__all__ = ["PROFILES", "MultipathChannel", "noise_voltage"]
