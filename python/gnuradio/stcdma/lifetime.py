"""Keeping a Python block alive for as long as its flowgraph.

GNU Radio holds no reference to the Python half of a block. After
`tb.connect(source, my_block(), sink)` that half is collected, and running the graph crashes.
"""

import inspect

from gnuradio import gr


def anchor(block: object) -> None:
    """Make every flowgraph on the call stack hold `block`.

    `connect` asks a block for `to_basic_block()` without saying which graph is asking, but the
    graph is the `self` of a calling frame. The block is freed with the last such graph.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_varnames[:1] == ("self",):
            owner = frame.f_locals.get("self")
            if owner is not block and isinstance(owner, (gr.top_block, gr.hier_block2)):
                vars(owner).setdefault("_stcdma_blocks", {})[id(block)] = block
        frame = frame.f_back
