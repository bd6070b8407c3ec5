"""Blind multiuser receivers: one algorithm per file, all behind `Receiver`."""

from .algorithm import Algorithm
from .receiver import Receiver, setting_names
from .table import ALGORITHMS, DEFAULT_ALGORITHM

__all__ = ["ALGORITHMS", "DEFAULT_ALGORITHM", "Algorithm", "Receiver", "setting_names"]
