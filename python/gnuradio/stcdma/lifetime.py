"""Tying a Python block to its flowgraph, so that it lives as long and can stop it.

GNU Radio holds no reference to the Python half of a block. After
`tb.connect(source, my_block(), sink)` that half is collected, and running the graph crashes.
"""

import atexit
import inspect
import threading
import weakref
from typing import Any

from gnuradio import gr

# Every block imports this module. 3.11 has no `detail()`, by which they see a stream's end.
if (gr.major_version(), gr.api_version()) != ("3", "10"):
    raise ImportError(f"gr-stcdma's blocks need GNU Radio 3.10, got {gr.version()}")

_flowgraphs: weakref.WeakSet[Any] = weakref.WeakSet()


@atexit.register
def _stop_at_exit() -> None:
    """A Python block that still runs while the interpreter ends would abort the process."""
    for top in list(_flowgraphs):
        gr.top_block.stop(top)
        gr.top_block_wait_unlocked(top._impl)  # `wait` starts a thread, too late for Python 3.12.


def anchor(block: object) -> None:
    """Make every flowgraph on the call stack hold `block`, and let `block` know of them.

    `connect` asks a block for `to_basic_block()` without saying which graph is asking, but the
    graph is the `self` of a calling frame. The block is freed with the last such graph.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_varnames[:1] == ("self",):
            owner = frame.f_locals.get("self")
            if owner is not block and isinstance(owner, (gr.top_block, gr.hier_block2)):
                vars(owner).setdefault("_stcdma_blocks", {})[id(block)] = block
                vars(block).setdefault("_stcdma_owners", {})[id(owner)] = weakref.ref(owner)
                if isinstance(owner, gr.top_block):
                    _flowgraphs.add(owner)
        frame = frame.f_back


def stop_flowgraphs(block: object) -> None:
    """Stop the flowgraphs around `block`. Branches that do not depend on it would run on."""
    for reference in vars(block).get("_stcdma_owners", {}).values():
        owner = reference()
        if isinstance(owner, gr.top_block):
            # Not from the block's own thread, which a lock() elsewhere may be waiting for.
            threading.Thread(target=owner.stop, daemon=True).start()
        elif owner is not None:
            stop_flowgraphs(owner)
