"""The `stcdma` command."""

import sys

from .console import BROKEN

if not BROKEN:
    # The path that `stcdma.io` was released under.
    recordings = sys.modules[f"{__name__}.recordings"] = sys.modules["stcdma.io"]
