"""Recover one user's symbols and packets from a recording, knowing only that user's codes."""

import argparse
import shutil
import tempfile
from contextlib import nullcontext
from pathlib import Path

import stcdma
from stcdma.output import check_distinct, check_writable, whole_file
from stcdma.packets import FileAssembler

from . import options
from .console import CommandError, complain, table
from .reception import Reception
from .recordings import open_recording

#: Runs of missing packets that a message lists.
_MOST_LISTED = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        type=Path,
        metavar="RECORDING",
        help="SigMF, raw samples or .npy; antennas as interleaved channels or one file each",
    )
    options.add_codes(parser)
    parser.add_argument("--paths", type=int, default=6, help="channel length in chips (default: 6)")
    options.add_algorithm(parser)
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument(
        "--aligned",
        action="store_true",
        help="one sample a chip, no carrier offset, and a pair starts at sample 0",
    )
    options.add_pulse(parser, timing)
    parser.add_argument(
        "--max-carrier-offset",
        type=float,
        default=0.01,
        metavar="CYCLES",
        help="search range, in cycles a chip (default: 0.01)",
    )
    parser.add_argument(
        "--max-clock-ppm", type=float, default=50, metavar="PPM", help="search range (default: 50)"
    )
    parser.add_argument(
        "--training", type=Path, metavar="SENT.cf32", help="the first symbols sent, for `trained`"
    )
    parser.add_argument("--format", metavar="TYPE", help="of raw files, such as cf32 or sc16")
    parser.add_argument("--symbols", type=Path, metavar="OUT.cf32", help="write the soft symbols")
    parser.add_argument("--output", type=Path, metavar="FILE", help="write the received file")


def run(arguments: argparse.Namespace) -> None:
    codes = stcdma.read_codes(arguments.codes)
    recording = open_recording(arguments.recordings, arguments.format)
    outputs = filter(None, [arguments.symbols, arguments.output])
    check_distinct(outputs, filter(None, [arguments.codes, arguments.training, *recording.files]))
    reception = Reception(codes, recording, arguments)
    deframer = reception.deframer
    if arguments.output:
        check_writable(arguments.output)
    # Pieces arrive in any order and the output may be a pipe, so they are gathered apart.
    with tempfile.TemporaryFile() as draft:
        assembler = FileAssembler(draft)
        with whole_file(arguments.symbols) if arguments.symbols else nullcontext() as symbols:
            for soft, packets in reception.run():
                if symbols:
                    symbols.write(soft.astype("<c8").tobytes())
                for packet in packets:
                    assembler.add(packet)
        if not reception.ever_locked and not deframer.good:
            raise CommandError(reception.why_no_lock())
        if arguments.output and deframer.good:
            draft.seek(0)
            with whole_file(arguments.output) as output:
                shutil.copyfileobj(draft, output)
        table([*reception.summary(), *_packet_summary(deframer, assembler)])
        _judge(deframer, assembler, arguments.output)


def _packet_summary(deframer: stcdma.Deframer, assembler: FileAssembler) -> list[tuple[str, str]]:
    counts = f"{deframer.detected} detected, {deframer.good} good, {deframer.bad} bad"
    rows = [("Packets", counts if deframer.detected else "none")]
    if identity := assembler.identity:
        arrived = identity.pieces - sum(map(len, assembler.missing()))
        rows.append(("File", f"{identity.size} bytes, {arrived} of {identity.pieces} packets"))
    return rows


def _judge(deframer: stcdma.Deframer, assembler: FileAssembler, output: Path | None) -> None:
    """Fail if anything that was sent did not arrive."""
    if assembler.strays:
        complain("warning", f"{assembler.strays} packets are not part of this file; left out")
    if missing := assembler.missing():
        listed = ", ".join(
            f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in missing[:_MOST_LISTED]
        )
        more = f" and {len(missing) - _MOST_LISTED} more runs" * (len(missing) > _MOST_LISTED)
        kept = f"; {output} holds the rest" if output else ""
        if output and assembler.identity:
            kept += f", with zeros for each missing {assembler.identity.piece_bytes} bytes"
        raise CommandError(f"missing packets, counted from 0: {listed}{more}{kept}")
    if not deframer.good:
        if output or deframer.bad:
            cause = "every packet was damaged" if deframer.bad else "the signal carries no packets"
            raise CommandError(f"{cause}, so there is no file")
    elif not assembler.intact():
        raise CommandError("every packet arrived, but the file's CRC is wrong")
    elif deframer.bad and assembler.identity is None:
        raise CommandError(f"{deframer.bad} packets were damaged, before or after those received")
