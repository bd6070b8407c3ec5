"""Make this install's blocks show and run in your ordinary GNU Radio Companion.

It copies the block definitions to Companion's folder for your own blocks, and adds a .pth file to
your user site-packages for Companion's Python. Run it again after an upgrade.
"""

import argparse
import os
import shutil
from pathlib import Path
from typing import Any

from stcdma.output import whole_file

from . import installation
from .console import CommandError, say

_NAME = "gr-stcdma"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--undo", action="store_true", help="remove what it added")


def run(arguments: argparse.Namespace) -> None:
    python = installation.companions_python()
    # Companion started from a menu has none of this shell's settings.
    plain = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "GRC_BLOCKS_PATH")}
    found = installation.probe(python, plain)
    if not found["user_blocks"]:
        raise CommandError(
            f"Companion's Python, {python}, cannot import GNU Radio: {found['gnuradio_error']}"
        )
    if arguments.undo:
        removed = _remove(found)
        say(f"Removed {', '.join(map(str, removed))}" if removed else "Nothing was registered.")
        return
    if found["user_site"] is None:
        raise CommandError(
            f"Companion's Python, {python}, ignores user site-packages (is PYTHONNOUSERSITE set?), "
            "so it cannot be shown our packages. Use `stcdma grc`, or install with CMake"
        )
    blocks, links, pth = _places(found)
    if "~" in str(blocks):
        raise CommandError(f"Companion skips any folder with a '~' in its path, as {blocks} has")
    _remove(found)
    try:
        shutil.copytree(installation.BLOCKS, blocks)
        installation.link_packages(links)
        with whole_file(pth) as file:
            file.write(f"{links.name}\n".encode())
        _verify(python, installation.probe(python, plain))
    except BaseException:
        _remove(found)
        raise
    say(f"Block definitions: {blocks}")
    say(f"Packages for {python}: {pth}")
    say("Restart Companion, and look under ST-CDMA. `stcdma register --undo` takes this back.")


def _places(found: dict[str, Any]) -> list[Path]:
    """Return the folder of block definitions, the folder of links, and the .pth file."""
    site = (
        [Path(found["user_site"]) / name for name in (f"{_NAME}-links", f"{_NAME}.pth")]
        if found["user_site"]
        else []
    )
    return [Path(found["user_blocks"]) / _NAME, *site]


def _remove(found: dict[str, Any]) -> list[Path]:
    present = [path for path in _places(found) if path.exists()]
    for path in present:
        if path.is_dir():
            shutil.rmtree(path)  # It removes links, and not what they lead to.
        else:
            path.unlink()
    return present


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
