"""List the users that share one user's transmitter, to check your own testbed.

Their codes are learnt from the recording, starting from the codes that you give.
"""

import argparse
from pathlib import Path

import stcdma
from stcdma._util.output import check_distinct
from stcdma.codes import find_in_book
from stcdma.receivers.joint.census import Census, Counted

from . import options
from .console import CommandError, say, table
from .reception import Reception


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_reception(parser)
    parser.add_argument(
        "--write-codes",
        type=Path,
        metavar="DIR",
        help="write the codes of row N to DIR/user-N.txt, where no such file exists",
    )
    parser.set_defaults(algorithm="joint", training=None, modulation="qpsk", parallel=None)


def run(arguments: argparse.Namespace) -> None:
    codes, recording = stcdma.read_codes(arguments.codes), options.recording(arguments)
    reception, census = Reception(codes, recording, arguments), Census()
    with reception.keeping_what_came():
        for soft, _ in reception.run():
            census.add(reception.users, len(soft))
    if not (census.users and reception.found_user):
        raise CommandError(
            "the given user is too weak to scan from"
            if reception.found_user
            else reception.why_no_lock()
        )
    header = "User", "Level", "SINR", "Symbols", "Code book", "Codes"
    table([header, *(_row(number, user) for number, user in enumerate(census.users))])
    say()
    say("Levels are against user 0, whose codes you gave. Symbols counts those received.")
    if arguments.write_codes:
        _write(arguments.write_codes, census.users, [arguments.codes, *recording.files])


def _row(number: int, user: Counted) -> tuple[str, ...]:
    place = find_in_book(user.codes)
    doubts = f"learnt, {user.doubtful} chips in doubt" if user.doubtful else "learnt"
    return (
        str(number),
        f"{round(user.level_db, 1) + 0:+.1f} dB",
        f"{user.sinr_db:.1f} dB",
        str(user.symbols),
        f"{place[0]}, user {place[1]}" if place else "none",
        "given" if user.given else doubts,
    )


def _write(folder: Path, users: list[Counted], inputs: list[Path]) -> None:
    """The user did not name these files, so none may be replaced."""
    paths = [folder / f"user-{number}.txt" for number in range(len(users))]
    check_distinct(paths, inputs)
    if taken := [path for path in paths if path.is_symlink() or path.exists()]:
        raise ValueError(f"{taken[0]} exists; give --write-codes a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, user in zip(paths, users, strict=True):
        place = find_in_book(user.codes)
        tx_antennas, length = user.codes.shape
        stcdma.write_codes(
            path, stcdma.code_book(place[0], length, place[1], tx_antennas) if place else user.codes
        )
    say(f"Wrote {len(paths)} code files to {folder}")
