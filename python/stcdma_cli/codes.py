"""Write one user's spreading codes to a code file."""

import argparse
from pathlib import Path

from stcdma._util import checks
from stcdma.codes import FAMILIES, code_book, write_codes
from stcdma.codes.files import format_codes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--family", choices=[*FAMILIES, "gps"], default="random", help="default: random"
    )
    parser.add_argument(
        "--length",
        type=int,
        help="chips per symbol (default: 32; 31 for gold, 63 for kasami, 1023 for gps)",
    )
    parser.add_argument(
        "--user", type=int, default=0, help="which user, from 0 (the default); gps needs a PRN"
    )
    parser.add_argument("--tx-antennas", type=int, help="1 to 4 (default: 2; 1 for gps)")
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: standard output")


def run(arguments: argparse.Namespace) -> None:
    family, length, antennas = arguments.family, arguments.length, arguments.tx_antennas
    if family == "gps":
        codes = code_book(family, user=arguments.user)
        for name, given, fixed in zip(
            ("--tx-antennas", "--length"), (antennas, length), codes.shape, strict=True
        ):
            checks.one_of(f"{name} for gps", fixed if given is None else given, [fixed])
    else:
        if length is None:
            length = next(n for n in FAMILIES[family].lengths or [32] if n >= 31)
        codes = code_book(family, length, arguments.user, 2 if antennas is None else antennas)
    if arguments.output:
        write_codes(arguments.output, codes)
    else:
        print(format_codes(codes), end="")
