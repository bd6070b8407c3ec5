"""Arguments that several commands share."""

import argparse
from pathlib import Path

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
