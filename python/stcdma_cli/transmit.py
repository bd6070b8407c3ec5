"""Turn a file into a recording of its packets, as the antennas would send them."""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import IO

import stcdma
from stcdma._util import checks
from stcdma._util.arrays import Array
from stcdma._util.limits import MAX_FILE_BYTES
from stcdma._util.output import check_distinct, is_stream, open_descriptor
from stcdma.io import SignalInfo, antenna_paths, sigmf_paths, write_raw, write_sigmf
from stcdma.io.opening import STANDARD_INPUT
from stcdma.io.raw import RAW_TYPES
from stcdma.io.sigmf_files import DATA, META
from stcdma.io.writing import datatype
from stcdma.packets import file_payloads, identify
from stcdma.packets.format import VERSIONS
from stcdma.packets.framer import LEAD_IN
from stcdma.packets.transfer import PREFIX_BYTES, FileId
from stcdma.waveform.model import SignalModel

from . import options
from .console import complain, progress, table
from .link_setup import best_coder
from .tuning import settle

#: Symbols of fill after the last packet, which push it through filters and buffers.
_TAIL = 1024
_CHUNK_SYMBOLS, _CHIP_RATE = 512, 1e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="or - for standard input")
    options.add_codes(parser)
    parser.add_argument(
        "--output",
        type=options.output,
        action="append",
        required=True,
        metavar="NAME.sigmf-meta",
        help="SigMF; raw samples such as NAME.cs8, which become a file for each antenna; or - for "
        "standard output. Give it twice to name each antenna's raw file",
    )
    parser.add_argument(
        "--format", metavar="TYPE", help="cf32, cs16 or cs8 (default: by the name, or cf32)"
    )
    options.add_tuning(
        parser, "The defaults are 1 Mchip/s, 2 samples per chip, no offset and a roll-off of 0.35."
    )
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
        default=2,
        help="2 survives bursts and fades; only 1 reaches gr-stcdma 0.1 (default: 2)",
    )
    parser.add_argument(
        "--packet-bytes", type=int, default=512, metavar="N", help="of the file (default: 512)"
    )


def run(arguments: argparse.Namespace) -> None:
    codes = stcdma.read_codes(arguments.codes)
    antennas, length = codes.shape
    if arguments.samples_per_chip is None and arguments.sample_rate is None:
        arguments.samples_per_chip = 2
    if arguments.chip_rate is None and None in (arguments.samples_per_chip, arguments.sample_rate):
        arguments.chip_rate = _CHIP_RATE
    if arguments.sample_rate is not None:
        checks.positive("--sample-rate", arguments.sample_rate, 1e12)
    tuning = settle(arguments, arguments.sample_rate, SignalInfo())
    step, rate, rolloff, offset = tuning.samples_per_chip, tuning.sample_rate or 0, *tuning[2:]
    SignalModel(codes, 1)  # Refuses codes that could not be received.
    shaper = stcdma.PulseShaper(antennas, step, rolloff, length, offset=offset)
    framer = stcdma.Framer(codes, best_coder() if arguments.fec else None, arguments.packet_version)
    paths, sample_type, is_raw = _outputs(arguments.output, arguments.format, antennas)
    check_distinct(paths, [arguments.file, arguments.codes])
    with _opened(arguments.file) as file:
        identity = identify(file, arguments.packet_bytes)
        full, last = (
            framer.packet_symbols(PREFIX_BYTES + identity.length(index))
            for index in (0, identity.pieces - 1)
        )
        total = LEAD_IN + full * (identity.pieces - 1) + last + _TAIL
        chunks = _samples(stcdma.Spreader(codes), shaper, _symbols(framer, file, identity, total))
        if is_raw:
            write_raw(paths, chunks, sample_type)
        else:
            description = (
                f"Alamouti DS-CDMA packets: {length} chips per symbol, {step:g} samples per chip, "
                f"root-raised-cosine roll-off {rolloff:g}"
            )
            signal = SignalInfo(tuning.chip_rate, rolloff, round(offset * rate, 6))
            write_sigmf(paths[0], chunks, antennas, rate, description, sample_type, signal)
    coding, names = "coded" if arguments.fec else "uncoded", paths if is_raw else paths[:1]
    layout = ", interleaved" * (len(names) < antennas)
    rows = [
        ("File", f"{identity.size} bytes in {identity.pieces} {coding} packets"),
        (
            "Recording",
            f"{_listed(names)}: {antennas} x {math.ceil(total * length * step)} samples",
        ),
        ("Samples", f"{sample_type}{layout}, at {rate / 1e6:g} Msps"),
        ("Air time", f"{total * length * step / rate:.2f} s at {rate / step / 1e6:g} Mchip/s"),
    ]
    with redirect_stdout(sys.stderr if 1 in map(open_descriptor, paths) else sys.stdout):
        table(rows)


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """Open the file to send. Each packet states its size and CRC, so a pipe is read to its end."""
    if str(path) == STANDARD_INPUT:
        with tempfile.TemporaryFile() as copy:
            while copy.tell() <= MAX_FILE_BYTES and (data := sys.stdin.buffer.read(1 << 20)):
                copy.write(data)
            yield copy
        return
    if path.exists() and not path.is_file():
        raise ValueError(f"the file to send must be a regular file or -, got {path}")
    with open(path, "rb") as file:
        yield file


def _outputs(
    names: list[Path], sample_type: str | None, antennas: int
) -> tuple[list[Path], str, bool]:
    """Return the files to write, their sample type, and whether they are raw and not SigMF."""
    first, extensions = names[0], {name.suffix[1:].lower() for name in names}
    by_name = {RAW_TYPES[extension] for extension in extensions & set(RAW_TYPES)}
    sample_type = sample_type or (first.suffix[1:].lower() if by_name else None)
    is_raw = not first.name.endswith((META, DATA)) and bool(
        sample_type or is_stream(first) or len(names) > 1
    )
    if len(names) > 1 and not (is_raw and len(names) == antennas):
        raise ValueError(
            f"--output must be given once, or as a raw file for each of the {antennas} antennas, "
            f"got {_listed(names)}"
        )
    sample_type = sample_type or "cf32"
    if by_name - {datatype(sample_type).removesuffix("_le")}:
        raise ValueError(
            f"--output's extension must match the sample type, {sample_type}, got {_listed(names)}"
        )
    if not is_raw:
        if extensions & {"wav", "mat", "npy"}:
            complain("warning", f"{first.suffix} files are only read; writing SigMF instead")
        return list(sigmf_paths(first)), sample_type, False
    return (
        names if len(names) > 1 or is_stream(first) else antenna_paths(first, antennas),
        sample_type,
        True,
    )


def _listed(paths: list[Path]) -> str:
    return ", ".join(map(str, paths))


def _samples(
    spreader: stcdma.Spreader, shaper: stcdma.PulseShaper, symbols: Iterator[Array]
) -> Iterator[Array]:
    for some in symbols:
        yield shaper.process(spreader.process(some))
    yield shaper.flush()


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
