"""Packets on a stream of QPSK symbols, and files in packets. docs/formats.md has the layouts."""

from .deframer import Deframer, Packet
from .format import Coder
from .framer import Framer
from .transfer import FileAssembler, file_payloads, identify
from .viterbi import ViterbiCoder

__all__ = [
    "Coder",
    "Deframer",
    "FileAssembler",
    "Framer",
    "Packet",
    "ViterbiCoder",
    "file_payloads",
    "identify",
]
