"""Write one user's spreading codes to a code file."""

import argparse
from pathlib import Path

from stcdma.codes import FAMILIES, code_book, write_codes
from stcdma.codes.files import format_codes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--family", choices=FAMILIES, default="random", help="default: random")
    parser.add_argument(
        "--length", type=int, help="chips per symbol (default: 32; 31 for gold, 63 for kasami)"
    )
    parser.add_argument("--user", type=int, default=0, help="which user, from 0 (default: 0)")
    parser.add_argument("--tx-antennas", type=int, default=2, help="1 or 2 (default: 2)")
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: standard output")


def run(arguments: argparse.Namespace) -> None:
    length = arguments.length
    if length is None:
        length = next(n for n in FAMILIES[arguments.family].lengths or [32] if n >= 31)
    codes = code_book(arguments.family, length, arguments.user, arguments.tx_antennas)
    if arguments.output:
        write_codes(arguments.output, codes)
    else:
        print(format_codes(codes), end="")
