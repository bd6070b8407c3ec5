"""Turn a file into a SigMF recording of its packets, as the antennas would send them."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import stcdma
from stcdma._util import checks
from stcdma._util.arrays import Array
from stcdma._util.output import check_distinct
from stcdma.io import sigmf_paths, write_sigmf
from stcdma.packets import file_payloads, identify
from stcdma.packets.format import VERSIONS
from stcdma.packets.framer import LEAD_IN
from stcdma.packets.transfer import PREFIX_BYTES, FileId
from stcdma.waveform.model import SignalModel

from . import options
from .console import progress, table
from .reception import best_coder

#: Symbols of fill after the last packet, which push it through filters and buffers.
_TAIL = 1024
_CHUNK_SYMBOLS = 512


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    options.add_codes(parser)
    parser.add_argument("--output", type=Path, required=True, metavar="NAME.sigmf-meta")
    options.add_pulse(parser)
    parser.add_argument(
        "--fec",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="rate 1/2 convolutional coding",
    )
    parser.add_argument(
        "--packet-version",
        type=int,
        choices=VERSIONS,
        default=1,
        help="2 survives bursts and fades; only 1 reaches gr-stcdma 0.1 (default: 1)",
    )
    parser.add_argument(
        "--packet-bytes", type=int, default=512, metavar="N", help="of the file (default: 512)"
    )
    parser.add_argument(
        "--chip-rate", type=float, default=1e6, metavar="HZ", help="for the metadata (default: 1e6)"
    )


def run(arguments: argparse.Namespace) -> None:
    codes = stcdma.read_codes(arguments.codes)
    antennas, length = codes.shape
    chip_rate = checks.positive("--chip-rate", arguments.chip_rate, 1e10)
    SignalModel(codes, 1)  # Refuses codes that could not be received.
    shaper = stcdma.PulseShaper(antennas, arguments.samples_per_chip, arguments.rolloff, length)
    framer = stcdma.Framer(codes, best_coder() if arguments.fec else None, arguments.packet_version)
    spreader = stcdma.Spreader(codes)
    paths = sigmf_paths(arguments.output)
    check_distinct(paths, [arguments.file, arguments.codes])
    if arguments.file.exists() and not arguments.file.is_file():
        raise ValueError(f"the file to send must be a regular file, got {arguments.file}")
    with open(arguments.file, "rb") as file:
        identity = identify(file, arguments.packet_bytes)
        full, last = (
            framer.packet_symbols(PREFIX_BYTES + identity.length(index))
            for index in (0, identity.pieces - 1)
        )
        total = LEAD_IN + full * (identity.pieces - 1) + last + _TAIL
        step = shaper.pulse.samples_per_chip
        description = (
            f"Alamouti DS-CDMA packets: {length} chips a symbol, {step} samples a chip, "
            f"root-raised-cosine roll-off {arguments.rolloff:g}"
        )
        chunks = (
            shaper.process(spreader.process(s)) for s in _symbols(framer, file, identity, total)
        )
        write_sigmf(arguments.output, chunks, antennas, chip_rate * step, description)
    coding = "coded" if arguments.fec else "uncoded"
    table(
        [
            ("File", f"{identity.size} bytes in {identity.pieces} {coding} packets"),
            ("Recording", f"{paths[0]}: {antennas} x {total * length * step} samples"),
            ("Air time", f"{total * length / chip_rate:.2f} s at {chip_rate / 1e6:g} Mchip/s"),
        ]
    )


def _symbols(
    framer: stcdma.Framer, file: IO[bytes], identity: FileId, total: int
) -> Iterator[Array]:
    payloads = file_payloads(file, identity)
    with progress(total, "symbol") as advance:
        for start in range(0, total, _CHUNK_SYMBOLS):
            while start >= LEAD_IN and framer.waiting < 2 and (payload := next(payloads, None)):
                framer.send(payload)
            yield framer.generate(min(_CHUNK_SYMBOLS, total - start))
            advance(_CHUNK_SYMBOLS)
