"""What our hierarchical blocks share."""

from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from .lifetime import anchor


def connect_antennas(graph: Any, antennas: int, *stages: Any) -> None:
    """Connect stages in a row, each antenna's port to the same port of the next."""
    for port in range(antennas):
        graph.connect(*((stage, port) for stage in stages))


class HierBlock(gr.hier_block2):
    """A hierarchical block with complex ports, which lives as long as its flowgraph."""

    def __init__(self, name: str, inputs: int, outputs: int, bytes_in: bool = False) -> None:
        size = gr.sizeof_gr_complex
        super().__init__(
            name,
            gr.io_signature(inputs, inputs, gr.sizeof_char if bytes_in else size),
            gr.io_signature(outputs, outputs, size),
        )

    def to_basic_block(self) -> Any:
        anchor(self)
        return self._impl.to_basic_block()

    def pass_on(self, block: Any, ports: Sequence[str]) -> None:
        """Give this block the same message outputs as a block inside it."""
        for port in ports:
            self.message_port_register_hier_out(port)
            # Not from its shell: `msg_disconnect` looks through only one hierarchical block.
            self.msg_connect(block.gateway, port, self, port)
