"""Copy the example flowgraphs, and the example scenario and receiver, to a folder."""

import argparse
import os
from pathlib import Path

from stcdma._util.output import whole_file

from .console import complain, say
from .installation import EXAMPLES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def run(arguments: argparse.Namespace) -> None:
    arguments.folder.mkdir(parents=True, exist_ok=True)
    sources = [path for path in sorted(EXAMPLES.iterdir()) if path.is_file()]
    for source in sources:
        target, content = arguments.folder / source.name, source.read_bytes()
        if not os.path.lexists(target):
            with whole_file(target) as file:
                file.write(content)
        elif not target.is_file() or target.read_bytes() != content:
            complain("warning", f"{target} differs from ours, and is left as it is")
    say(f"{len(sources)} examples are in {arguments.folder.resolve()}")
