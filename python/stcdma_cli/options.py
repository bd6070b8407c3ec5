"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from stcdma.io import Recording, open_recording
from stcdma.receivers import ALGORITHMS, DEFAULT_ALGORITHM


def add_codes(parser: argparse.ArgumentParser) -> None:
    """Add --codes."""
    parser.add_argument(
        "--codes",
        type=Path,
        required=True,
        metavar="FILE",
        help="the user's codes, one row a transmit antenna",
    )


def add_algorithm(parser: argparse.ArgumentParser, default: str = DEFAULT_ALGORITHM) -> None:
    """Add --algorithm. `default` only describes what happens without it."""
    parser.add_argument(
        "--algorithm", metavar="NAME", help=f"{', '.join(ALGORITHMS)} (default: {default})"
    )


def add_pulse(parser: argparse.ArgumentParser, group: Any = None) -> None:
    """Add --samples-per-chip, to `group` if there is one, and --rolloff."""
    (group or parser).add_argument(
        "--samples-per-chip", type=int, default=2, metavar="N", help="default: 2"
    )
    parser.add_argument("--rolloff", type=float, default=0.35, help="default: 0.35")


def add_reception(parser: argparse.ArgumentParser) -> None:
    """Add the recordings, and what it takes to find a user in them."""
    parser.add_argument(
        "recordings",
        nargs="+",
        type=Path,
        metavar="RECORDING",
        help="SigMF, raw samples or .npy; antennas as interleaved channels or one file each",
    )
    add_codes(parser)
    parser.add_argument(
        "--others",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="other users' code files, for the joint receiver; it learns any that are not given",
    )
    parser.add_argument("--paths", type=int, default=6, help="channel length in chips (default: 6)")
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument(
        "--aligned",
        action="store_true",
        help="one sample a chip, no carrier offset, and a pair starts at sample 0",
    )
    add_pulse(parser, timing)
    parser.add_argument(
        "--max-carrier-offset",
        type=float,
        metavar="CYCLES",
        help="search range, in cycles a chip (default: 0.012, or 12 kHz if that is more)",
    )
    parser.add_argument(
        "--max-clock-ppm", type=float, default=50, metavar="PPM", help="search range (default: 50)"
    )
    parser.add_argument("--format", metavar="TYPE", help="of raw files, such as cf32 or sc16")


def recording(arguments: argparse.Namespace) -> Recording:
    """Open what `add_reception`'s arguments name."""
    return open_recording(arguments.recordings, arguments.format)
