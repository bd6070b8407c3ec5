"""The joint receiver: it detects all users of one transmitter together, and cancels them."""

from .algorithm import Joint
from .detector import JointDetector, JointState
from .roster import User, given_codes, valid_others

__all__ = ["Joint", "JointDetector", "JointState", "User", "given_codes", "valid_others"]
