"""Alamouti space-time coded DS-CDMA with blind multiuser receivers, on NumPy arrays.

This package never imports GNU Radio. The blocks are in `gnuradio.stcdma`.
"""

from . import qpsk, score
from .alamouti import spread
from .ber_meter import BerMeter
from .channel import PROFILES, Impairments, MultipathChannel, noise_voltage
from .codes import code_book, codes_differ, read_codes, user_count, valid_codes, write_codes
from .conditioning import Conditioner
from .estimator import ChannelEstimator
from .link import LinkReceiver, LinkTransmitter, MultiuserReceiver, receive_locks
from .model import SignalModel
from .packets import Deframer, Framer
from .pulse import PulseShaper
from .receivers import ALGORITHMS, DEFAULT_ALGORITHM, Algorithm, Receiver, setting_names
from .receivers.joint import valid_others
from .spreader import Spreader
from .sync import Synchroniser
from .users import OtherUsers

__version__ = "0.1.0"

__all__ = [
    "ALGORITHMS",
    "DEFAULT_ALGORITHM",
    "PROFILES",
    "Algorithm",
    "BerMeter",
    "ChannelEstimator",
    "Conditioner",
    "Deframer",
    "Framer",
    "Impairments",
    "LinkReceiver",
    "LinkTransmitter",
    "MultipathChannel",
    "MultiuserReceiver",
    "OtherUsers",
    "PulseShaper",
    "Receiver",
    "SignalModel",
    "Spreader",
    "Synchroniser",
    "code_book",
    "codes_differ",
    "noise_voltage",
    "qpsk",
    "read_codes",
    "receive_locks",
    "score",
    "setting_names",
    "spread",
    "user_count",
    "valid_codes",
    "valid_others",
    "write_codes",
]
