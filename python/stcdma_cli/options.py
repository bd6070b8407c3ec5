"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any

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
