"""Recover one user's symbols and packets from a recording, knowing only that user's codes."""

import argparse
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

import stcdma
from stcdma._util.output import check_distinct, check_writable, open_descriptor, whole_file

from . import options
from .console import CommandError, complain, table
from .delivery import Delivery
from .reception import Reception


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_reception(parser)
    options.add_algorithm(parser)
    parser.add_argument(
        "--training", type=Path, metavar="SENT.cf32", help="the first symbols sent, for `trained`"
    )
    parser.add_argument("--symbols", type=Path, metavar="OUT.cf32", help="write the soft symbols")
    parser.add_argument("--output", type=Path, metavar="FILE", help="write the received file")


def run(arguments: argparse.Namespace) -> None:
    codes = stcdma.read_codes(arguments.codes)
    recording = options.recording(arguments)
    outputs = [path for path in (arguments.symbols, arguments.output) if path]
    inputs = [arguments.codes, arguments.training, *arguments.others]
    check_distinct(outputs, filter(None, [*inputs, *recording.files]))
    reception = Reception(codes, recording, arguments)
    deframer = reception.deframer
    if arguments.output:
        check_writable(arguments.output)
    damage = [f"{name} does not match its core:sha512" for name in recording.damaged()]
    for text in damage:
        complain("warning", f"{text}; receiving what is there")
    with Delivery() as delivery:
        with whole_file(arguments.symbols) if arguments.symbols else nullcontext() as symbols:
            for soft, packets in reception.run():
                if symbols:
                    symbols.write(soft.astype("<c8").tobytes())
                for packet in packets:
                    delivery.add(packet)
        if not reception.ever_locked and not deframer.good:
            raise CommandError(reception.why_no_lock())
        if arguments.output:
            delivery.write(arguments.output)
        counts = f"{deframer.detected} detected, {deframer.good} good, {deframer.bad} bad"
        rows = [*reception.summary(), ("Packets", counts if deframer.detected else "none")]
        # The report must not land among data that goes to standard output.
        with redirect_stdout(sys.stderr if 1 in map(open_descriptor, outputs) else sys.stdout):
            table([*rows, *delivery.summary()])
        if problems := [*_shortfalls(deframer, delivery, arguments.output), *damage]:
            raise CommandError("; ".join(problems))


def _shortfalls(deframer: stcdma.Deframer, delivery: Delivery, output: Path | None) -> list[str]:
    """Return what was sent and did not arrive."""
    if not deframer.good and (output or deframer.bad):
        cause = "every packet was damaged" if deframer.bad else "the signal carries no packets"
        return [f"{cause}, so there is no file"]
    problems = list(delivery.problems())
    # A file says how long it is. Messages do not, so only a damaged packet shows a loss at an end.
    if deframer.bad and not problems and any(not i.assembler.identity for i in delivery.items):
        return [f"{deframer.bad} packets were damaged, before or after those received"]
    return problems
