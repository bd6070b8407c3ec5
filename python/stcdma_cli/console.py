"""What commands print. Everything is escaped, as it may quote a file or the air."""

import importlib
import io
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any

try:
    with redirect_stderr(io.StringIO()):  # NumPy 2 prints a traceback for each older extension.
        from stcdma._util.text import printable
    #: Why `stcdma` does not import, if it does not. `stcdma doctor` must run even then.
    BROKEN = ""
except Exception as error:  # A NumPy of the wrong version can raise anything.
    BROKEN = f"{type(error).__name__}: {error}"

    def printable(text: str) -> str:
        return text.encode("unicode_escape").decode()


class CommandError(Exception):
    """The input was in order, but the command could not do all that was asked."""


def say(text: str = "") -> None:
    """Print one line of results."""
    print(printable(text))


def complain(kind: str, text: str) -> None:
    """Print one line to standard error."""
    print(f"stcdma: {kind}: {printable(text)}", file=sys.stderr)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(n) for cell, n in zip(row, widths, strict=True)).rstrip())


def how_to_install(package: str) -> str:
    """Return a command that installs a package for this Python."""
    managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
    if not managed or sys.prefix != sys.base_prefix:
        return f"{sys.executable} -m pip install {package}"
    if package == "sigmf":  # Distributions lack it, and their pip refuses to install without this.
        return f"{sys.executable} -m pip install --user --break-system-packages {package}"
    return f"sudo apt install python3-{package}"


def need(package: str) -> Any:
    """Import a library that a CMake install does not bring, or say how to get it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise CommandError(missing(package, error)) from None


def missing(package: str, error: ImportError) -> str:
    """Say how to get a library that did not import."""
    return (
        f"this needs the Python package {package} ({error}). Install it with "
        f"`{how_to_install(package)}`, or use scripts/setup"
    )


def need_gnuradio(what: str = "this command") -> None:
    """Say how to get GNU Radio if this interpreter lacks it."""
    try:
        with redirect_stderr(io.StringIO()):
            importlib.import_module("gnuradio.stcdma")
    except Exception as error:
        raise CommandError(
            f"{what} needs GNU Radio 3.10, which {sys.executable} cannot import ({error}). "
            "Install it with `sudo apt install gnuradio` or `conda install -c conda-forge "
            "gnuradio`, then install gr-stcdma on that Python, for example in a venv made with "
            "`/usr/bin/python3 -m venv --system-site-packages`. scripts/setup does all of this, "
            "and `stcdma doctor` finds other causes"
        ) from None


@contextmanager
def progress(total: int | None, unit: str) -> Iterator[Callable[..., None]]:
    """Yield `advance(count)` for a progress bar, which shows only on a terminal.

    `advance(done, total)` sets both outright.
    """
    try:
        from tqdm import tqdm
    except ImportError:
        yield lambda *_: None
        return
    tqdm.monitor_interval = 0  # Its thread would be copied, locks and all, into forked workers.
    with tqdm(
        total=total,
        unit=unit,
        unit_scale=(total or 0) > 9999,
        leave=False,
        disable=None if total else True,
    ) as bar:

        def advance(count: int, total: int | None = None) -> None:
            if total is not None:
                bar.total, count = total, count - bar.n
            bar.update(count)

        yield advance
