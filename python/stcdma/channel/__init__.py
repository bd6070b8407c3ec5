"""Simulated channels and radios."""

from .impairments import Impairments, ImpairmentSettings
from .multipath import MultipathChannel, noise_voltage
from .profiles import PROFILES

__all__ = ["PROFILES", "ImpairmentSettings", "Impairments", "MultipathChannel", "noise_voltage"]
