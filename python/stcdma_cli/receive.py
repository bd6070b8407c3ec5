"""Recover one user's symbols from a recording, knowing only that user's codes."""

import argparse
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import stcdma
from stcdma.output import check_distinct, whole_file

from . import options
from .console import CommandError, progress, table
from .recordings import open_recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    options.add_codes(parser)
    parser.add_argument("--paths", type=int, default=6, help="channel length in chips (default: 6)")
    options.add_algorithm(parser)
    parser.add_argument("--aligned", action="store_true", required=True)
    parser.add_argument("--format", metavar="TYPE", help="sample type of raw files")
    parser.add_argument("--symbols", type=Path, metavar="OUT.cf32", help="write the soft symbols")


def run(arguments: argparse.Namespace) -> None:
    codes = stcdma.read_codes(arguments.codes)
    recording = open_recording(arguments.recordings, arguments.format)
    receiver = stcdma.Receiver(codes, arguments.paths, recording.antennas, arguments.algorithm)
    check_distinct(filter(None, [arguments.symbols]), [arguments.codes, *recording.files])
    count = locked = 0
    with ExitStack() as stack:
        file = stack.enter_context(whole_file(arguments.symbols)) if arguments.symbols else None
        advance = stack.enter_context(progress(recording.samples, "sample"))
        for chips in chain(recording.chunks(1 << 14), [None]):
            soft = receiver.flush() if chips is None else receiver.process(chips)
            advance(0 if chips is None else chips.shape[1])
            count += len(soft)
            locked += len(soft) * receiver.locked
            if file:
                file.write(soft.astype("<c8").tobytes())
    table([("Symbols", f"{count}, {locked} in lock"), ("SINR", f"{receiver.sinr_db:.1f} dB")])
    if not locked:
        raise CommandError("no lock")
