"""Alamouti space-time coded DS-CDMA with blind multiuser receivers, on NumPy arrays.

This package never imports GNU Radio. The blocks are in `gnuradio.stcdma`.
"""

from . import io
from ._moved import keep_old_paths
from ._util.version import VERSION
from .channel import PROFILES, Impairments, MultipathChannel, noise_voltage
from .codes import (
    code_book,
    codes_differ,
    parallel_codes,
    read_codes,
    user_count,
    valid_codes,
    write_codes,
)
from .conditioning import Conditioner
from .estimation.channel_estimator import ChannelEstimator
from .link import (
    LinkReceiver,
    LinkTransmitter,
    MultiuserReceiver,
    MultiuserTransmitter,
    Synchroniser,
    receive_locks,
)
from .metrics import score
from .metrics.ber_meter import BerMeter
from .packets import Deframer, Framer
from .receivers import ALGORITHMS, DEFAULT_ALGORITHM, Algorithm, Receiver, setting_names
from .receivers.joint import valid_others
from .transmit.other_users import OtherUsers
from .transmit.spreader import Spreader
from .waveform import qpsk
from .waveform.alamouti import spread
from .waveform.constellation import constellation
from .waveform.model import SignalModel
from .waveform.pilots import PilotInserter, PilotRemover
from .waveform.pulse import PulseShaper
from .waveform.space_time import SpaceTimeCode
from .waveform.waveform import Waveform

__version__ = VERSION
keep_old_paths()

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
    "MultiuserTransmitter",
    "OtherUsers",
    "PilotInserter",
    "PilotRemover",
    "PulseShaper",
    "Receiver",
    "SignalModel",
    "SpaceTimeCode",
    "Spreader",
    "Synchroniser",
    "Waveform",
    "code_book",
    "codes_differ",
    "constellation",
    "io",
    "noise_voltage",
    "parallel_codes",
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
