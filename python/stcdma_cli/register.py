"""Make this install's blocks show and run in your ordinary GNU Radio Companion.

It copies the block definitions to Companion's folder for your own blocks, and adds a .pth file to
your user site-packages for Companion's Python. Run it again after an upgrade.
"""

import argparse
import os
from pathlib import Path
from typing import Any

from . import installation
from .console import CommandError, say
from .registration import Registration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--undo", action="store_true", help="remove what it added")


def run(arguments: argparse.Namespace) -> None:
    python = installation.companions_python()
    # Companion started from a menu has none of this shell's settings.
    plain = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "GRC_BLOCKS_PATH")}
    found = installation.probe(python, plain)
    if not found["user_blocks"]:
        raise CommandError(
            f"Companion's Python, {python}, has no GNU Radio 3.10: "
            f"{found['gnuradio_error'] or found['gnuradio']}"
        )
    registration = Registration(found["user_blocks"], found["user_site"])
    if arguments.undo:
        removed = registration.remove()
        say(f"Removed {removed} files and links." if removed else "Nothing was registered.")
        if os.path.lexists(registration.blocks):
            say(f"{registration.blocks} holds what we did not put there, and is left as it is.")
        return
    if found["user_site"] is None:
        raise CommandError(
            f"Companion's Python, {python}, ignores user site-packages (is PYTHONNOUSERSITE set?), "
            "so it cannot be shown our packages. Use `stcdma grc`, or install with CMake"
        )
    blocks = registration.blocks
    if "~" in str(blocks):
        raise CommandError(f"Companion skips any folder with a '~' in its path, as {blocks} has")
    registration.check()
    try:
        registration.add()
        _verify(python, installation.probe(python, plain))
    except BaseException:
        registration.remove()
        raise
    say(f"Block definitions: {blocks}")
    say(f"Packages for {python}: {registration.pth}")
    say("Restart Companion, and look under ST-CDMA. `stcdma register --undo` takes this back.")


def _verify(python: str, found: dict[str, Any]) -> None:
    if found["scipy_error"]:
        raise CommandError(
            f"Companion's Python, {python}, lacks SciPy: `sudo apt install python3-scipy`"
        )
    if found["blocks_error"]:
        raise CommandError(f"our blocks do not import on {python}: {found['blocks_error']}")
    if Path(found["blocks_path"]) != (installation.PACKAGES / "gnuradio/stcdma").resolve():
        raise CommandError(
            f"another copy, {found['blocks_path']}, comes first on {python}. Uninstall it"
        )
